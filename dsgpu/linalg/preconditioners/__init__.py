"""Linear maps that invert a Laplacian, roughly or exactly."""
