"""The papers' building blocks: expanders, short cycles and balls of small resistance.

Each forgets directions, as in (A + A^T) / 2, ignores self-loops, and runs on the host. Arrays come back on the graph's
device.
"""

from .public import expanders, resistance_balls, short_cycles

__all__ = ["expanders", "resistance_balls", "short_cycles"]
