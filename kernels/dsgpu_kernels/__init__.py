"""Array-in, array-out kernels for dsgpu. Nothing here is public, and nothing here imports dsgpu.

The modules at this level hold per-element bodies that run on either device. `host` holds the sequential routines.
"""
