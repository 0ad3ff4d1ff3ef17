"""Decoded samples as unbiased estimates of their points, with the noise that rounding left in them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array
from netsim.clustering.solvers import fit
from netsim.primitives.problem import Problem
from netsim.protocols.lean.codec.samples import Batch, Model
from netsim.protocols.lean.sampling import Sample

T = TypeVar("T")


def join(batches: list[Batch]) -> Batch:
    def column(parts: list[object], name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    samples: list[object] = [batch.sample for batch in batches]
    sample = Sample(*(column(samples, name) for name in ("clusters", "levels", "times")))
    return Batch(sample, *(column(list(batches), name) for name in ("weights", "symbols", "dithers")))


@dataclass(frozen=True)
class Wave:
    """The samples that were coded under one model."""

    model: Model
    batch: Batch
    points: Array
    noise: Array  # the rounding's variance in each coordinate of each point

    @classmethod
    def of(cls, model: Model, batch: Batch) -> "Wave":
        """Taking the dither off again halves the noise of an axis that spans steps, but adds noise to one that sits
        at 0. Any share of it leaves the estimate unbiased; the best is 6 E[f(1 − f)], for the fraction f of a step.
        """
        symbols, dithers, count = batch.symbols.astype(np.float64), batch.dithers - 0.5, max(len(batch.weights), 1)
        # Over the dither v, 2qv averages to f(1 − f); and where offsets are small, so does the share of nonzero q.
        moved = (symbols != 0).sum(axis=0) / count
        blend = -np.expm1(-6 * moved - 20 * moved**2) * (not model.exact)
        noise = blend**2 / 12 + (1 - blend) * (2 * (symbols.clip(-1, 1) * dithers).sum(axis=0) / count).clip(0, 0.25)
        steps = model.steps(batch.sample, batch.weights)
        return cls(
            model, batch, model.means[batch.sample.clusters] + steps * (symbols - blend * dithers), steps**2 * noise
        )


def group_sums(groups: Array, values: Array, count: int) -> Array:
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, groups, values)
    return sums


def group_variances(groups: Array, squares: Array, count: int, pooled: Array, trust: float) -> Array:
    """Each group's variance along each axis: its size and its shape, each pulled toward the pooled one."""
    members, sums = np.bincount(groups, minlength=count)[:, None], np.maximum(group_sums(groups, squares, count), 0)
    sizes = (sums.sum(axis=1, keepdims=True) + trust * pooled.sum()) / (members + trust)
    variances: Array = (sums + 4 * trust * sizes * pooled / (pooled.sum() or 1)) / (members + 4 * trust)
    return variances


def spread_of(problem: Problem, waves: list[Wave]) -> float:
    """The squared distance to a center under a good solution, as far as these samples tell; infinite if too few."""
    weights = np.concatenate([wave.batch.weights for wave in waves])
    if len(weights) < 5 * problem.k:
        return np.inf
    sample = Coreset(np.concatenate([wave.points for wave in waves]), weights)
    cost = fit(sample, problem.k, problem.z, np.random.default_rng(0), 5)[1]
    return float((cost / weights.sum() * (1 + 3 * problem.k / len(weights))) ** (2 / problem.z))


def split_into_waves(order: list[T], waves: int, first: float) -> list[tuple[T, ...]]:
    """Waves that grow geometrically, from the share `first` of the sites."""
    ends = np.unique(np.rint(np.geomspace(len(order), max(1, len(order) * first), waves))).astype(int).tolist()
    return [tuple(order[start:end]) for start, end in pairwise([0, *ends])]
