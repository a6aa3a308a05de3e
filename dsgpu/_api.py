"""Where the names in `dsgpu.__all__` live."""

from .comparison.embedding import spectral_embedding
from .comparison.measurement import measure
from .comparison.report import compare
from .cuts.balance import balance
from .cuts.edge_strengths import edge_strengths
from .cuts.flow import max_flow
from .cuts.minimum import min_cut
from .cuts.sketch import CutSketch, sketch
from .cuts.values import cut_value
from .errors import ConvergenceError, InputError
from .graph import Graph
from .io.api import read, write
from .linalg.resistance import effective_resistances
from .sparsifiers.driver import sparsify
from .sparsifiers.streaming.chunks import sparsify_chunks
from .walks.hitting import commute_time, hitting_probabilities, hitting_times
from .walks.pagerank import pagerank
from .walks.perron import perron
from .walks.solver import LaplacianSolver, solve
from .walks.stationary import stationary_distribution
