"""Krylov methods, on blocks of shape (n, columns)."""
