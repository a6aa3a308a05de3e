"""Decompositions of a graph: weight classes, strengths, expanders, short cycles and resistance balls."""
