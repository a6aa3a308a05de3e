"""`sparsify`: the driver and the search are here, and the stages that they call are in the folders."""
