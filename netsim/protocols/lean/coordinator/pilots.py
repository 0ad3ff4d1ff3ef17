"""What a coordinator learns from small pilot samples: about what k centers cost, and the fewest that come close."""

from collections.abc import Callable

import numpy as np

from netsim.clustering.coreset import Coreset, union
from netsim.clustering.distance import Array, assign
from netsim.clustering.solvers import fit
from netsim.primitives.problem import Problem

_OVERFIT = 4  # k centers fitted to m points cost about 1 + 4k/m times as much on unseen ones
_LIGHT = 8  # a center is for a few far points if its weight is this many times below an equal share


class Pool:
    """All the pilots' points, in the sites' space, weighted as one sample from their combined rates."""

    def __init__(self, problem: Problem, weight: float, rng: np.random.Generator) -> None:
        self.problem, self.weight, self.rng = problem, weight, rng
        self.originals = np.zeros((0, problem.d))
        self.parts: list[Coreset] = []
        self.rates: list[Callable[[Array], Array]] = []  # each pilot's draws for a unit of weight at a point

    def add(self, originals: Array, drawn: Coreset, centers: Array, cost: float) -> None:
        """`drawn` has the points in the sites' space, and how often each came up, by its `cost` under `centers`.

        With no centers yet, half the draws went by weight and half by cost about the sites' own means.
        """
        draws, by_weight = drawn.weights.sum(), 0.0
        if not len(centers):
            centers, by_weight = np.median(drawn.points, axis=0)[None], 0.5 if cost else 1.0
        slope = (1 - by_weight) / (cost or 1)
        self.rates.append(lambda points: draws * (by_weight / self.weight + slope * self._costs(points, centers, None)))
        self.originals = np.concatenate([self.originals, originals])
        self.parts.append(drawn)
        pooled = union(self.parts)
        weights = pooled.weights / np.sum([rate(pooled.points) for rate in self.rates], axis=0)
        weights = weights if self.problem.weighted else np.maximum(weights, 1)
        self.sample = Coreset(pooled.points, weights * max(self.weight / weights.sum(), 1))
        self.best, least = min((self._fit(self.problem.k) for _ in range(3)), key=lambda found: found[1])
        self.least_cost = least * (1 + _OVERFIT * self.problem.k / len(pooled))

    @property
    def bulk_spread(self) -> float:
        """The squared distance to a center that most of the weight is within. A stray point cannot inflate it."""
        squared = assign(self.sample.points, self.best).squared
        return float(np.quantile(squared, 0.8, weights=self.sample.weights, method="inverted_cdf"))

    def _costs(self, points: Array, centers: Array, weights: Array | None) -> Array:
        return assign(points, centers, weights, self.problem.z).costs()

    def _fit(self, k: int) -> tuple[Array, float]:
        return fit(self.sample, k, self.problem.z, self.rng, 10)

    def few_centers(self, known: Array, allowed: float) -> tuple[Array, float]:
        """At least one more center, and no more than bring the pool's cost down to `allowed`; and the weight they take.

        The first centers go to every site, so those for a few far points wait until it is known who holds them.
        """
        points, weights, k = self.sample.points, self.sample.weights, self.problem.k
        if not len(known):
            for count in np.unique(np.rint(np.geomspace(1, k, 10)).astype(int)).tolist():
                centers, cost = self._fit(count) if count < k else (self.best, 0)
                if cost * (1 + _OVERFIT * count / len(points)) <= allowed:
                    break
            masses = assign(points, centers).by_cluster(weights)
            return centers[masses * _LIGHT * k >= masses.sum()], self.weight
        costs = before = self._costs(points, known, weights)
        options = np.array([self._costs(points, center[None], weights) for center in self.best])
        chosen: list[int] = []
        while not chosen or (costs.sum() > allowed and len(chosen) < len(options)):
            totals = np.minimum(options, costs).sum(axis=1)
            if chosen and totals.min() >= costs.sum():
                break
            chosen.append(int(totals.argmin()))
            costs = np.minimum(costs, options[chosen[-1]])
        return self.best[chosen], float(weights[costs < before].sum()) or self.weight
