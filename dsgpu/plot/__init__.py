"""Pictures of what a sparsifier did. Needs the `plot` extra. Each function returns its Matplotlib figure.

The graph may be implicit, and is then never formed. Beside the result, most pictures show a threshold: as many of the
graph's heaviest edges, which is what one would otherwise keep.
"""

from .figures import cuts, matrices, overview, spectra, tradeoff
from .maps import flows

__all__ = ["cuts", "flows", "matrices", "overview", "spectra", "tradeoff"]
