"""Sensitivities from rough centers, as rates that every node can work out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import inclusion, systematic
from netsim.protocols.lean import tuning
from netsim.protocols.lean.portable import assign, fit, power, total

ROUNDED_UP = 0.7213475204444817  # 1 / (2 ln 2): a number's expected share of its next power of 2


@dataclass(frozen=True)
class RoughSolution:
    """The centers merged down to k. Spare centers would hide from the sampling what any k centers must pay for."""

    gaps: Array  # for each center, distance^z to the one it merged into
    rarity: Array  # for each center, its merged cluster's share of the draws by cluster, over that cluster's weight
    inner_cost: float  # of the points, under all the centers
    cost: float  # that, and the gaps'

    @classmethod
    def of(cls, centers: Coreset, inner_cost: float, k: int, z: float, rng: np.random.Generator) -> "RoughSolution":
        kept, cost = fit(centers, k, z, rng, 4 * tuning.FIT_STEPS)
        merged = assign(centers.points, kept, centers.weights, z)
        sizes, cost, shares = merged.by_cluster(centers.weights), cost + inner_cost, np.ones(len(kept))
        if cost and len(kept) > 1:
            # What a cluster would cost without its own center, against an average cluster's cost.
            apart = [assign(kept[[j]], np.delete(kept, j, axis=0), None, z).total() for j in range(len(kept))]
            shares = (sizes * apart * len(kept) / cost).clip(tuning.CROWDED, 1)
        rarity = shares[merged.labels] / (total(shares) * sizes[merged.labels])
        return cls(merged.costs() / centers.weights, rarity, inner_cost, cost)


@dataclass(frozen=True)
class Rates:
    """Draws for each unit of weight: `floors[cluster] + slope × distance^z`. `typical` is a cluster's mean rate."""

    floors: Array
    slope: float
    typical: Array

    @classmethod
    def plan(cls, cells: float, rough: RoughSolution, weight: float) -> "Rates":
        slope = cells * tuning.BY_COST / rough.cost if rough.cost else 0.0
        by_weight = tuning.BY_WEIGHT + tuning.BY_COST * (not slope)
        floors = cells * (by_weight / weight + tuning.BY_CLUSTER * rough.rarity) + slope * rough.gaps
        return cls(floors, slope, floors + slope * rough.inner_cost / weight)

    def draws(self, state: Assignment) -> Array:
        """For each point."""
        draws: Array = self.floors[state.labels] * state.weights + self.slope * state.costs()
        return draws


def split_into_waves(sites: int, waves: int, first: float) -> list[slice]:
    """Waves that grow geometrically, from the share `first` of the sites."""
    least = max(1, sites * first)
    ends = {round(sites * power(least / sites, wave / max(waves - 1, 1))) for wave in range(waves)}
    return [slice(start, end) for start, end in pairwise([0, *sorted(ends)])]


def spread_draws(costs: Array, count: int, rng: np.random.Generator) -> Array:
    """Half the draws go by cost. The rest go to distinct sites, so that outliers of many sizes are met at once."""
    return systematic(count / 2 * costs / total(costs) + inclusion(costs, count / 2), rng.random())
