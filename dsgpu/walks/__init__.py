"""Laplacian solves and random walks."""
