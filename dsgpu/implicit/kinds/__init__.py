"""The kinds of implicit graph."""
