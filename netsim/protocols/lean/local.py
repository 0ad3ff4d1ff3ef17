"""What a site works out from its own points alone."""

from functools import cached_property

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, Assignment, assign
from netsim.clustering.sampling import draw, inclusion
from netsim.clustering.solvers import fit
from netsim.engine import Node
from netsim.primitives.problem import Problem

_FIT_POINTS = 2000  # a site's own solution is fitted to at most this many points, or 20 for each center
_FIT_STEPS = 5
_PROBE_POINTS = 128


class LocalView:
    """A site's own k centers. Over all sites, their costs add up to about the least that any k centers can cost."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.problem: Problem = node.params

    @cached_property
    def sample(self) -> Coreset:
        data: Coreset = self.node.input
        size = max(_FIT_POINTS, 20 * self.problem.k)
        rows = np.arange(len(data))
        chances = np.ones(len(data))
        if len(data) > size:
            chances = inclusion(data.weights, size)
            rows = rows[self.node.rng.random(len(data)) < chances]
        return Coreset(data.points[rows].astype(np.float64), data.weights[rows] / chances[rows])

    @cached_property
    def solution(self) -> tuple[Array, float]:
        """The centers, and their cost."""
        return fit(self.sample, self.problem.k, self.problem.z, self.node.rng, _FIT_STEPS)

    @property
    def spread(self) -> float:
        """The typical squared distance from a point to its center."""
        return float((self.solution[1] / self.sample.weights.sum()) ** (2 / self.problem.z))

    @property
    def operations(self) -> int:
        return self.sample.points.size * self.problem.k * _FIT_STEPS


def worst_served(state: Assignment, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` rows by adaptive sampling, going on from the centers that `state` has."""
    costs, rows = state.costs(), list[int]()
    while len(rows) < count and costs.any():
        rows.append(int(draw(costs, 1, rng)[0]))
        costs = np.minimum(costs, assign(state.points, state.points[rows[-1:]], state.weights, state.z).costs())
    return np.array(rows, np.int64)


def nearby_order(state: Assignment, rng: np.random.Generator) -> Array:
    """The rows cluster by cluster, and within each along the direction in which the site's points spread most."""
    probe = state.points[rng.integers(len(state.points), size=_PROBE_POINTS)].astype(np.float64)
    mean, axis = probe.mean(axis=0), rng.normal(size=probe.shape[1])
    for _ in range(3):
        axis = (probe - mean).T @ ((probe - mean) @ axis)
        axis /= np.abs(axis).max() or 1
    along = state.points @ axis
    return np.argsort(state.labels + (along - along.min()) / (2 * np.ptp(along) or 1), kind="stable")
