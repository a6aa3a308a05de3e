"""Goals beyond the spectrum: cuts, the walk, and the slowest modes."""
