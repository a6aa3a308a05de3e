"""Users' objects in and out: matrices, frames, NetworkX, igraph and PyTorch Geometric."""
