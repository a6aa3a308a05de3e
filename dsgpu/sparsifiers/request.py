"""The arguments of `sparsify`, and their checks."""

from typing import Any, NamedTuple

import numpy as np

from ..certificate.certify import failure_shares
from ..core.arrays import Mask
from ..core.backend import as_array
from ..core.progress import Progress
from ..errors import InputError, check_beta, check_choice, check_count, check_fraction
from ..graph import Graph
from ..hints import Groups
from ..implicit.graph import ImplicitGraph
from .goal import Goal, Outcome
from .methods.balanced import Balanced
from .methods.colouring import Colouring
from .methods.cycles import CycleToggling
from .methods.electrical import Electrical
from .methods.expander import Expander
from .methods.method import Method
from .methods.resistance import Resistance
from .optimise.effort import reach_with_effort
from .out_of_core.memory import edges_within
from .preserve.cuts import CUT_METHODS
from .search import reach

SPECTRAL_METHODS: dict[str, type[Method]] = {
    "balanced": Balanced,
    "resistance": Resistance,
    "expander": Expander,
    "cycles": CycleToggling,
    "electrical": Electrical,
    "colouring": Colouring,
}
METHODS = {"spectrum": tuple(SPECTRAL_METHODS), "cuts": CUT_METHODS, "walk": ("balanced",)}


class Request(NamedTuple):
    eps: float | None
    edges: int | None
    preserve: str
    method: str
    beta: float | None
    groups: Groups | None
    modes: int | None
    effort: str
    certify: bool
    pin: Any = None  # a count, or a mask
    integer: bool = False
    max_memory: int | str | None = None

    @property
    def method_name(self) -> str:
        return "balanced" if self.method == "auto" else self.method

    @property
    def is_default(self) -> bool:
        return self.preserve == "spectrum" and self.method_name == "balanced"

    def search(self, method: Method, goal: Goal) -> Outcome:
        return reach_with_effort(method, goal) if self.effort == "high" else reach(method, goal)

    def checked(self) -> "Request":
        """With each number as a plain one."""
        if (self.eps is None) == (self.edges is None):
            raise InputError("give exactly one of eps (the error to allow) and edges (the number of edges to keep)")
        eps = None if self.eps is None else check_fraction("eps", self.eps)
        edges = None if self.edges is None else check_count("edges", self.edges)
        modes = None if self.modes is None else check_count("modes", self.modes, 1)
        check_choice("effort", self.effort, ("normal", "high"))
        check_choice("preserve", self.preserve, METHODS)
        check_choice(f"with preserve={self.preserve!r}, method", self.method, ("auto", *METHODS[self.preserve]))
        if self.beta is not None:
            if self.preserve != "cuts":
                raise InputError("beta applies only to preserve='cuts'")
            check_beta(self.beta)
        extras = {
            "groups": self.groups is not None,
            "modes": modes is not None,
            "effort='high'": self.effort == "high",
            "pin": self.pin is not None,
            "integer": self.integer,
        }
        asked = [name for name, is_given in extras.items() if is_given]
        if asked and not self.is_default:
            raise InputError(f"{' and '.join(asked)} can be had only with preserve='spectrum' and the default method")
        if self.effort == "high" and not self.certify:
            raise InputError("effort='high' optimises against the error, so it cannot go with certify=False")
        if self.effort == "high" and (self.pin is not None or self.integer):
            raise InputError("effort='high' moves every weight freely, so it cannot go with pin or integer")
        if not isinstance(self.integer, bool | np.bool_):
            raise InputError(f"integer must be True or False, not {self.integer!r}")
        if self.max_memory is not None:
            edges_within(self.max_memory)
        return self._replace(
            eps=eps, edges=edges, modes=modes, certify=bool(self.certify), pin=self._checked_pin(edges)
        )

    def _checked_pin(self, edges: int | None) -> int | Mask | None:
        if self.pin is None:
            return None
        pin = check_count("pin", self.pin) if np.isscalar(self.pin) else as_array(self.pin, "pin")
        if not isinstance(pin, int) and (pin.dtype != bool or pin.ndim != 1):
            raise InputError(
                f"pin must be a count of heaviest edges, or a mask of dtype bool, not {pin.dtype} of shape {pin.shape}"
            )
        count = pin if isinstance(pin, int) else int(pin.sum())
        if edges is not None and count > edges:
            raise InputError(f"{count:,} edges are pinned, which is more than the budget of {edges:,}")
        return pin

    @property
    def has_mask(self) -> bool:
        return self.pin is not None and not isinstance(self.pin, int)

    def check_against(self, g: Graph | ImplicitGraph) -> None:
        if isinstance(g, ImplicitGraph) and not self.is_default:
            raise InputError(
                "an implicit graph takes only preserve='spectrum' and the default method: sparsify it first"
            )
        if self.has_mask and isinstance(g, ImplicitGraph):
            raise InputError("an implicit graph has no list of edges for a mask to mark: give pin a count")
        if self.has_mask and isinstance(g, Graph) and len(self.pin) != g.m:
            raise InputError(
                f"the mask for pin must have length {g.m:,}, an entry for each edge as g.src lists them, not "
                f"{len(self.pin):,}"
            )
        if g.directed and self.method in SPECTRAL_METHODS and SPECTRAL_METHODS[self.method].undirected_only:
            others = ", ".join(name for name, kind in SPECTRAL_METHODS.items() if not kind.undirected_only)
            raise InputError(f"method {self.method!r} is for undirected graphs: directed ones are covered by {others}")
        if self.modes is not None and self.modes > g.n:
            raise InputError(f"modes must be at most the number of vertices, {g.n}, not {self.modes}")

    def goal(self, loops: int, progress: Progress) -> Goal:
        edges = 0 if self.edges is None else self.edges - loops
        return Goal(self.eps, edges, self.certify, progress, failure_shares(), loops)
