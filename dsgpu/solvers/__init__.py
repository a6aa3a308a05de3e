"""One Laplacian system, which every solve and walk is a case of."""
