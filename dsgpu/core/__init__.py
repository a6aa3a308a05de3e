"""What the algorithms stand on: the device, rows, adjacency, components, sampling and labels."""
