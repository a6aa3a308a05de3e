"""How much each edge matters, and how many edges an error will take."""
