"""Sensitivity sampling at public rates, so that a sample's stratum tells the decoder its weight."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, Assignment, assign
from netsim.clustering.sampling import round_fairly, systematic
from netsim.clustering.solvers import fit
from netsim.protocols.lean.local import nearby_order
from netsim.wire.arithmetic import Coder, number

# Shares of the samples: by cost, by cluster, and by weight. The first two terms bound a point's sensitivity.
BY_COST, BY_CLUSTER, BY_WEIGHT = 0.35, 0.35, 0.3
LEVELS = 32  # a point's rate is its cluster's, times the nearest of this many powers of 2
ROUNDED_UP = 1 / (2 * math.log(2))  # a number's expected share of its next power of 2
_LEVEL_ZERO_COST = 0.8  # the cost, over the mean, that a cluster's own rate is set for
_CROWDED = 0.25  # the part of its equal share that a cluster keeps when another center could serve it for free


@dataclass(frozen=True)
class Sample:
    """Sampled points in stratum order. Each stands for `times` draws; that is 1 unless the data has weights."""

    clusters: Array
    levels: Array
    times: Array

    def __len__(self) -> int:
        return len(self.clusters)


@dataclass(frozen=True)
class RoughSolution:
    """The centers merged down to k. Spare centers would hide from the sampling what any k centers must pay for."""

    gaps: Array  # for each center, distance^z to the one it merged into
    rarity: Array  # for each center, its merged cluster's share of the draws by cluster, over that cluster's weight
    inner_cost: float  # of the points, under all the centers
    cost: float  # that, and the gaps'

    @classmethod
    def of(cls, centers: Coreset, inner_cost: float, k: int, z: float, rng: np.random.Generator) -> "RoughSolution":
        kept, cost = fit(centers, k, z, rng)
        merged = assign(centers.points, kept, centers.weights, z)
        sizes, cost = merged.by_cluster(centers.weights), cost + inner_cost
        apart = [assign(kept[[j]], np.delete(kept, j, axis=0), None, z).total() for j in range(len(kept))]
        # What a cluster would cost without its own center, against an average cluster's cost.
        shares = (sizes * apart * len(kept) / cost).clip(_CROWDED, 1) if cost and len(kept) > 1 else np.ones(len(kept))
        rarity = shares[merged.labels] / (shares.sum() * sizes[merged.labels])
        return cls(merged.costs() / centers.weights, rarity, inner_cost, cost)


@dataclass(frozen=True)
class Rates:
    """Draws for each unit of weight: `floors[cluster] + slope × distance^z`, rounded to a level."""

    floors: Array
    slope: float
    bases: Array
    weighted: bool

    @classmethod
    def plan(cls, samples: float, rough: RoughSolution, weight: float, weighted: bool) -> "Rates":
        slope = samples * BY_COST / rough.cost if rough.cost else 0.0
        floors = samples * (BY_WEIGHT / weight + BY_CLUSTER * rough.rarity) + slope * rough.gaps
        bases = floors + (slope * rough.inner_cost * _LEVEL_ZERO_COST if slope else samples * BY_COST) / weight
        return cls(floors, slope, bases, weighted)

    def of(self, clusters: Array, levels: Array) -> Array:
        rates: Array = np.ldexp(self.bases[clusters], levels)
        return rates if self.weighted else np.minimum(rates, 1)

    def weights(self, sample: Sample) -> Array:
        weights: Array = sample.times / self.of(sample.clusters, sample.levels)
        return weights

    def levels(self, state: Assignment) -> Array:
        """Within √2 of the exact rate. Unweighted points stop at the level that makes them certain."""
        exact = state.costs() / state.weights if self.weighted else state.costs()
        exact = self.floors[state.labels] + self.slope * exact
        if not self.weighted:
            np.minimum(exact, math.sqrt(2), out=exact)
        levels: Array = np.frexp(exact / (self.bases * math.sqrt(2))[state.labels])[1].clip(0, LEVELS - 1)
        return levels

    def draw(self, state: Assignment, rng: np.random.Generator, evenly: bool) -> tuple[Array, Sample]:
        """Rows and their strata: at even steps through the site's points, or else independently."""
        levels = self.levels(state)
        expected = self.of(state.labels, levels) * (1 if state.weights is None else state.weights)
        if evenly:
            order = nearby_order(state, rng)
            times = systematic(expected[order], rng.random())
        else:
            order, times = np.arange(len(levels)), round_fairly(expected, rng)
        rows, times = order[times > 0], times[times > 0]
        order = np.lexsort((levels[rows], state.labels[rows]))
        rows = rows[order]
        return rows, Sample(state.labels[rows].astype(np.int64), levels[rows].astype(np.int64), times[order])


@dataclass(frozen=True)
class Shares:
    """What a decoder expects of a site's strata: their shares, and how closely a site keeps to them."""

    clusters: Array
    levels: Array
    sharpness: float = 1.0

    @classmethod
    def guess(cls, clusters: Array, sharpness: float = 1.0) -> "Shares":
        return cls(clusters, np.tile(0.3 ** np.arange(LEVELS) + 1e-4, (len(clusters), 1)), sharpness)


def code_sample(
    coder: Coder, given: Sample | None, expected: float, spread: float, shares: Shares, weighted: bool
) -> Sample:
    """How many samples each stratum has. Their order within the site carries nothing, and is not paid for."""
    counts = None
    if given is not None:
        counts = np.bincount(given.clusters * LEVELS + given.levels, minlength=shares.levels.size).reshape(-1, LEVELS)
    total = max(number(coder, None if given is None else len(given), expected, spread), 0)
    by_cluster = coder.split(
        None if counts is None else counts.sum(axis=1)[None], np.array([total]), shares.clusters[None], shares.sharpness
    )
    counts = coder.split(counts, by_cluster[0], shares.levels, 1.0)
    clusters, levels = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), LEVELS)
    times = np.ones(total, np.int64)
    if weighted:
        times += np.abs(
            coder.adaptive(None if given is None else given.times[None] - 1, np.zeros((1, total)), False)[0]
        )
    return Sample(clusters, levels, times)
