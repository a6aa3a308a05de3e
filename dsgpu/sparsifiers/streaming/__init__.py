"""Single-pass summaries of chunks, and their merges."""
