"""How much each point can matter to any solution's cost, given a rough clustering."""

import math

import numpy as np

from netsim.clustering.distance import Array, Assignment


def sensitivities(assignment: Assignment, totals: Array) -> Array:
    """The four-term score μ of Bansal, Cohen-Addad, Prabhu, Saulpic and Schwiegelshohn, for weighted points.

    `totals` holds each cluster's weight and cost, exact or approximate, over all the data. Each term adds up to 1
    over all the data, except that the terms for a cluster of cost zero are dropped.
    """
    sizes, costs = totals
    weights = 1.0 if assignment.weights is None else assignment.weights
    by_weight = _ratio(1 / len(sizes) + _ratio(costs, costs.sum()), sizes)
    by_cost = _ratio(1 / len(sizes), costs) + _ratio(1.0, costs.sum())
    scores: Array = (weights * by_weight[assignment.labels] + assignment.costs() * by_cost[assignment.labels]) / 4
    return scores


def _ratio(top: Array | float, bottom: Array | float) -> Array:
    top, bottom = np.broadcast_arrays(top, bottom)
    shares: Array = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return shares


def calibrated_samples(k: int, z: float, epsilon: float) -> int:
    """A sample count that meets ε under the search of `distortion`; see benchmarks/quality.py.

    Moving each center along its cluster's error in the mean gains about √(k / samples), which the term in k/ε² covers.
    The constant covers its spread over seeds where k is small, and the last term small, far clusters at loose ε.
    """
    return math.ceil(max(1.0, z / 2) ** 2 * ((1.5 * k + 15) / epsilon**2 + 150 * k))


def theory_samples(k: int, z: float, epsilon: float) -> int:
    """The theorem's k / min(ε⁴, ε^(2+z)), without its constant and logarithms."""
    return math.ceil(min(k / max(min(epsilon**4, epsilon ** (2 + z)), 1e-300), 2.0**50))
