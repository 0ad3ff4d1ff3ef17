"""A site's share of a sensitivity sample, in either model."""

import numpy as np

from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import draw_counts, draw_evenly, systematic
from netsim.clustering.sensitivity import sensitivities
from netsim.primitives.power_approx import read_powers, write_powers
from netsim.primitives.problem import Problem
from netsim.wire import Reader, Writer

TOTALS_BASE = 2**0.5  # cluster totals need only a constant factor; this one keeps scores within about 20%
SCORES_BASE = 2**0.25  # a site's rounded score sets its share of the draws, and rounding more coarsely adds variance


def write_totals(writer: Writer, totals: Array) -> Writer:
    """Each cluster's weight, then each cluster's cost, rounded up."""
    return write_powers(write_powers(writer, totals[0], TOTALS_BASE), totals[1], TOTALS_BASE)


def read_totals(reader: Reader, clusters: int) -> Array:
    return np.array([read_powers(reader, clusters, TOTALS_BASE) for _ in range(2)])


def local_scores(state: Assignment, totals: Array) -> Array:
    """Sensitivities from estimated totals. A site knows that no total is below its own part of it."""
    return sensitivities(state, np.maximum(totals, state.totals()))


def share_draws(rng: np.random.Generator, scores: Array, samples: int, independent: bool) -> tuple[Array, Array]:
    """Each site's number of draws, and what the receiver must divide that site's weights by to make them unbiased."""
    expected = scores * (samples / scores.sum())
    if independent:
        return draw_counts(scores, samples, rng), expected
    return systematic(expected, rng.random()), np.minimum(expected, 1)


def draw_samples(
    state: Assignment, scores: Array, count: int, rng: np.random.Generator, independent: bool
) -> tuple[Array, Array]:
    """A site's rows, and each one's weight over its chance at this site. Independent draws that repeat are merged."""
    weights = np.ones(len(scores)) if state.weights is None else state.weights
    if independent:
        times = draw_counts(scores, count, rng)
        rows = times.nonzero()[0]
        return rows, times[rows] * weights[rows] * (scores.sum() / scores[rows])
    rows, chances = draw_evenly(scores, state.labels, count, rng)
    return rows, weights[rows] / chances


def weight_base(problem: Problem) -> float:
    """Sample weights are rounded to powers of this, as in the paper, but without bias."""
    return 1 + problem.epsilon / 2


def offset_accuracy(problem: Problem) -> float:
    """The paper's ε′. A point that moves by this share of its distance changes its cost by about ε/2 at most."""
    return problem.epsilon / (2 * problem.z)
