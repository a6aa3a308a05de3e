"""How far one graph is from another: in the norm, in its slowest modes, and in what people compute."""
