"""Reweight a sample so that it keeps the sums of the graph: degrees, and totals between groups."""
