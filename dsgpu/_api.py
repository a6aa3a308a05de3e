"""Where the names in `dsgpu.__all__` live. `as` tells type checkers that each is public."""

from .comparison.embedding import spectral_embedding as spectral_embedding
from .comparison.measurement import measure as measure
from .comparison.report import compare as compare
from .cuts.balance import balance as balance
from .cuts.edge_strengths import edge_strengths as edge_strengths
from .cuts.flow import max_flow as max_flow
from .cuts.minimum import min_cut as min_cut
from .cuts.sketch import CutSketch as CutSketch
from .cuts.sketch import sketch as sketch
from .cuts.values import cut_value as cut_value
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .graph import Graph as Graph
from .io.api import read as read
from .io.api import write as write
from .linalg.resistance import effective_resistances as effective_resistances
from .sparsifiers.driver import sparsify as sparsify
from .sparsifiers.out_of_core.chunks import sparsify_chunks as sparsify_chunks
from .walks.hitting import commute_time as commute_time
from .walks.hitting import hitting_probabilities as hitting_probabilities
from .walks.hitting import hitting_times as hitting_times
from .walks.pagerank import pagerank as pagerank
from .walks.perron import perron as perron
from .walks.solver import LaplacianSolver as LaplacianSolver
from .walks.solver import solve as solve
from .walks.stationary import stationary_distribution as stationary_distribution
