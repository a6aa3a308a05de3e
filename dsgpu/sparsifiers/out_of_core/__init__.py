"""Graphs that are never held: summaries drawn in sweeps, and the single pass."""
