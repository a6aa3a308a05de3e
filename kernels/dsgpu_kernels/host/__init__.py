"""Sequential routines, compiled for the CPU. Callers transfer their arguments explicitly."""
