"""Graph files: `formats` picks the format, and each has a file of its own."""
