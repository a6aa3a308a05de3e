"""Graphs on points of few dimensions, whose sums and samples take nearly linear time."""
