"""Improve on a sample: reweight it against its error, and thin it."""
