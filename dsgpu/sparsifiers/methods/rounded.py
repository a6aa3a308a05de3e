"""Round each sample before it is certified, so that the certificate is for the weights that the user gets."""

from collections.abc import Callable

from ...certificate.certify import Directions
from ...core.sampling import Sample
from ..planner import Forecast
from .method import Core, Method

Rounding = Callable[[Sample], Sample | None]


class Rounded(Method):
    def __init__(self, inner: Method, rounding: Rounding) -> None:
        super().__init__(inner.graph, inner.rng)
        self.inner = inner
        self.rounding = rounding
        self.obstacle = inner.obstacle
        self.remedy = inner.remedy

    def _rounded(self, sample: Sample | None) -> Sample | None:
        return None if sample is None else self.rounding(sample)

    @property
    def core(self) -> Core | None:
        return self.inner.core

    def completed(self, sample: Sample) -> Sample | None:
        return self._rounded(self.inner.completed(sample))

    def forecast(self, eps: float) -> Forecast:
        return self.inner.forecast(eps)

    def draw(self, budget: int) -> Sample | None:
        return self._rounded(self.inner.sample(budget))

    def squeeze(self, budget: int) -> Sample | None:
        return self._rounded(self.inner.squeeze(budget))

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        return self._rounded(self.inner.reweighted(sample, worst, aim))


def as_stored(unit: float) -> Rounding:
    """Back in the user's units, a subnormal weight has few digits, and may not become 0."""

    def rounding(sample: Sample) -> Sample:
        return sample.with_weight((sample.graph.weight * unit).clip(5e-324, None) / unit)

    return rounding
