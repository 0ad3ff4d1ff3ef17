"""Samples as dithered offsets from a prediction: rounded coarsely, but without bias."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.problem import Problem
from netsim.protocols.lean.sampling import Rates, Sample, Shares, code_sample
from netsim.wire.arithmetic import Coder

_COARSEST = 0.05  # beyond this ε, steps hardly grow: they would save few bits, and magnify any misjudged spread
_OTHER_POWERS = 0.3  # the decoder takes rounding's energy out exactly for z = 2, and only roughly for other powers


@dataclass(frozen=True)
class Model:
    """What both ends expect of a sample. Lengths are those of a sample of weight `unit`.

    A lighter sample matters less, so its step is coarser, by the square root of the ratio. A step of 1 is exact:
    the means are then grid points, and there is no dither.
    """

    means: Array  # for each cluster
    step: float
    unit: float
    shares: Shares
    deviations: Array | None  # by cluster, level (0 or above) and axis; None has each message learn its own chances
    curve: tuple[float, float] = (0.4, 0.75)  # the bell curve's share of heavy tails, and its scale over the deviation

    @property
    def exact(self) -> bool:
        return self.step == 1

    def stretch(self, weights: Array) -> Array:
        stretch: Array = np.sqrt(self.unit / weights).clip(0.5, 64)[:, None]
        return np.ones_like(stretch) if self.exact else stretch

    def steps(self, sample: Sample, weights: Array) -> Array:
        """Each sample's own step. One that stands for several draws is as precise as their mean would be."""
        steps: Array = self.step * self.stretch(weights / sample.times) / self._repeats(sample)
        return steps

    def _repeats(self, sample: Sample) -> Array | float:
        return 1.0 if self.exact else np.sqrt(sample.times)[:, None]

    def code_symbols(self, coder: Coder, symbols: Array | None, sample: Sample, dithers: Array) -> Array:
        if self.deviations is None:
            return coder.adaptive(symbols, dithers, False)
        heavy, scale = self.curve
        scales = self.deviations[sample.clusters, np.minimum(sample.levels, 1)] * (scale / self.step)
        return coder.bell(symbols, dithers - 0.5, scales * self._repeats(sample) + 1e-3, heavy)


@dataclass(frozen=True)
class Batch:
    """Samples as decoded: each coordinate's offset is about `symbol − dither + ½` steps."""

    sample: Sample
    weights: Array
    symbols: Array
    dithers: Array


def code_batch(
    coder: Coder,
    given: tuple[Sample, Array] | None,
    model: Model,
    rates: Rates,
    expected: tuple[float, float],
    shared: np.random.Generator,
) -> Batch:
    """A site's strata and points. `expected` is its likely count and that guess's spread; both ends hold `shared`."""
    sample = code_sample(coder, given[0] if given else None, *expected, model.shares, rates.weighted)
    weights, shape = rates.weights(sample), (len(sample), model.means.shape[1])
    dithers = np.full(shape, 0.5) if model.exact else shared.random(shape)
    symbols = None
    if given:
        offsets = given[1] - model.means[sample.clusters]
        symbols = np.floor(offsets / model.steps(sample, weights) + dithers)
    return Batch(sample, weights, model.code_symbols(coder, symbols, sample, dithers), dithers)


def step_for(deviations: Array, noise: float) -> float:
    """The step at which rounding adds `noise` to a sample's squared length; or 1, if exactness costs no more."""
    low, high = math.sqrt(12 * noise / len(deviations)), 2 * math.sqrt(12 * noise)
    for _ in range(12 if noise else 0):
        step = math.sqrt(low * high)
        # An axis that spans steps gains step² / 12. One that sits near 0 gains less, about 0.8 × deviation × step.
        spans = -np.expm1(-10 * deviations / step - 24 * (deviations / step) ** 2)
        low, high = (step, high) if step * step * spans.sum() / 12 < noise else (low, step)
    return low if low > 1.25 else 1.0


def allowed_noise(problem: Problem, spread: float, factor: float) -> float:
    """The energy that rounding may add to a point: factor × ε of `spread`, its squared distance to its center."""
    values = min(problem.samples, problem.n) * problem.d
    # Rounding errors have to average out, which takes enough values, and enough points for each center.
    loosened = min(problem.epsilon, _COARSEST * (problem.epsilon / _COARSEST) ** 0.15)
    share = min(factor * loosened, problem.epsilon**2 * values / 16)
    share *= problem.settings.coarse_samples and problem.n > 20 * problem.k
    return float(spread * share * (1 if problem.z == 2 else _OTHER_POWERS * min(1, 2 / problem.z)))
