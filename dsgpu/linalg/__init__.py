"""Laplacian solvers, effective resistances and the certificate."""
