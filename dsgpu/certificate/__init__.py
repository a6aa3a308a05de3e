"""Measure the error of one graph against another, and certify a bound on it."""
