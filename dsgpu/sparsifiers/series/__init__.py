"""Several tables, sparsified to the same arcs."""
