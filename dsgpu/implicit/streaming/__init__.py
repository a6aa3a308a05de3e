"""Sweeps over edges that pass by in pieces, on threads or on a cluster."""
