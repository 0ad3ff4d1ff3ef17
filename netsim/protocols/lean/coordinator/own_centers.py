"""Sensitivities from a site's own centers, as in Balcan, Ehrlich and Liang (2013), so that none need be sent to it.

They bound the true ones whatever the other sites hold. Their sum grows with the number of sites, so they serve only
where the sites' own centers are about as few as the cells asked for.
"""

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.engine import Node
from netsim.primitives.problem import Problem
from netsim.protocols.lean import tuning
from netsim.protocols.lean.cells import Sensitivities
from netsim.protocols.lean.coordinator.messages import Report, fair_power, may_use_own_centers
from netsim.protocols.lean.coordinator.parameters import Parameters, quota
from netsim.protocols.lean.local import LocalView
from netsim.protocols.lean.portable import assign, mean, refine, total
from netsim.protocols.lean.precision import Precision


def make_report(node: Node, own: LocalView) -> Report:
    problem: Problem = node.params
    data: Coreset = node.input
    if not len(data):
        return Report(0)
    scatter = assign(data.points, mean(data.points, data.weights)[None], data.weights, problem.z).total()
    weight, scatter = fair_power(total(data.weights), node.rng), fair_power(scatter, node.rng)
    if not may_use_own_centers(problem, len(node.sites)):
        return Report(weight, scatter)
    needed = own.seeding.fewest_within(tuning.OWN_SLACK * own.seeding.costs[-1])
    return Report(weight, scatter, fair_power(own.solution.cost, node.rng), len(needed))


def own_sensitivities(node: Node, own: LocalView, parameters: Parameters, precision: Precision) -> Sensitivities:
    problem: Problem = node.params
    data: Coreset = node.input
    weight, seeding = total(data.weights), own.seeding
    enough = tuning.OWN_SLACK * max(seeding.costs[-1], parameters.least_cost * weight / parameters.weight)
    centers = refine(own.sample, seeding.fewest_within(enough), problem.z, tuning.FIT_STEPS).centers
    state = assign(data.points, centers, data.weights, problem.z)

    costs, sizes = state.costs(), state.by_cluster(data.weights)
    by_cost = tuning.BY_COST * costs / (total(costs) or 1)
    shares = tuning.BY_WEIGHT * data.weights / weight + by_cost
    shares += tuning.BY_CLUSTER * data.weights / (np.count_nonzero(sizes) * sizes[state.labels])
    earned = quota(problem, parameters, weight, own.solution.cost)
    draws = shares * (earned / total(shares))
    draws /= np.minimum(state.by_cluster(draws), 1)[state.labels]  # a cell for each cluster, at least

    # A group so far from the rest that it could hold much of a solution's cost may be at this site alone, where no
    # other's rounding would average out that of its weight, nor their sampling its own.
    groups = assign(data.points, seeding.fewest_within(precision.error * parameters.least_cost))
    shares = data.weights / groups.by_cluster(data.weights)[groups.labels]
    precise = shares * tuning.OWN_UNITS / (precision.error * tuning.UNITS)
    # Otherwise most cells count in one unit, which is cheaper to code; only those of high cost take a finer one.
    usual = earned * np.maximum(data.weights / weight, by_cost)
    return Sensitivities(state, draws, np.maximum(usual, precise), groups.labels)
