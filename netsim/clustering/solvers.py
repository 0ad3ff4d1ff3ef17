"""Weighted (k,z)-clustering by alternation: Lloyd's steps at z = 2, and Weiszfeld's for other powers."""

import numpy as np
from numpy.typing import ArrayLike

from netsim.clustering.coreset import Coreset, reduce
from netsim.clustering.distance import Array, Assignment, as_points, as_weights, assign, check_power, require_finite
from netsim.clustering.seeding import greedy_rows
from netsim.errors import InputError

RESTARTS = 8
STEPS = 100
TOLERANCE = 1e-5  # stop when a step gains less than this share of the cost
_SEARCH_POINTS = 10_000  # a larger input is searched through a sample, and only the winner is refined on all of it
_HALVINGS = 4


def solve(
    points: ArrayLike,
    k: int,
    z: float = 2,
    seed: int = 0,
    *,
    weights: ArrayLike | None = None,
    restarts: int = RESTARTS,
) -> Array:
    """`k` centers: the best local optimum from `restarts` seedings, which `seed` fixes.

    `points` has a row for each point, and `weights` a number for each. `z` is the power of the distance. Weights may be
    negative. With fewer than k distinct points, centers repeat.

    >>> from netsim.clustering import solve
    >>> sorted(solve([[0], [1], [2], [10]], 2).ravel().tolist())
    [1.0, 10.0]
    """
    rows = as_points(points)
    check_power(z)
    given = as_weights(weights, len(rows), signed=True)
    whole = Coreset(rows, np.ones(len(rows)) if given is None else given)
    if k < 1 or restarts < 1 or not (whole.weights > 0).any():
        raise InputError("solving needs k ≥ 1, restarts ≥ 1, and a point of positive weight.")
    require_finite(float(rows.max()) - float(rows.min()))
    rng = np.random.default_rng(seed)
    sample = reduce(whole, k, max(_SEARCH_POINTS, 100 * k), z, rng) if (whole.weights >= 0).all() else whole
    centers, _ = min((fit(sample, k, z, rng) for _ in range(restarts)), key=lambda found: found[1])
    if sample is not whole:
        centers, _ = refine(whole, centers, z)
    return centers[np.arange(k) % len(centers)]


def fit(data: Coreset, k: int, z: float, rng: np.random.Generator, steps: int = STEPS) -> tuple[Array, float]:
    """One seeding and its refinement: at most k centers, and their cost."""
    seeds = greedy_rows(data.points, np.maximum(data.weights, 0), k, z, rng)
    return refine(data, data.points[seeds].astype(np.float64), z, steps)


def refine(
    data: Coreset, centers: Array, z: float, steps: int = STEPS, tolerance: float = TOLERANCE
) -> tuple[Array, float]:
    """Descend from `centers`. A step that raises the cost is halved, so the result is never worse than the start."""
    state = assign(data.points, centers, data.weights, z)
    total = state.total()
    for _ in range(steps):
        move = _move(state, centers, data.weights)
        for _ in range(_HALVINGS):
            state = assign(data.points, centers + move, data.weights, z)
            if (lower := state.total()) <= total:
                break
            move /= 2
        else:
            break
        centers, gain, total = centers + move, total - lower, lower
        if gain <= tolerance * abs(total):
            break
    return centers, total


def pulls(state: Assignment, centers: Array, weights: Array) -> tuple[Array, Array]:
    """Each cluster's summed offsets and mass, with points weighted by distance^(z − 2). Their ratio is a step."""
    z = state.z
    if z != 2:
        scale = np.power(state.squared, z / 2 - 1, out=np.zeros(len(weights)), where=state.squared > 0, dtype=float)
        weights = weights * scale
    # Above z = 2, the cost's curvature lies between 1 and z − 1 times the mass.
    return state.residual_sums(centers, weights), state.by_cluster(weights) * max(1, z / 2)


def _move(state: Assignment, centers: Array, weights: Array) -> Array:
    """One step for each center. A cluster whose weight is not positive stays put."""
    z, damping = state.z, np.ones(len(centers))
    sums, masses = pulls(state, centers, weights)
    if z < 2:
        # Points right at a center would pull without bound. They hold it back instead (Vardi and Zhang, 2000).
        held, force = np.maximum(state.by_cluster(weights * (state.squared == 0)), 0), np.sqrt((sums**2).sum(axis=1))
        share = np.divide(held, force, out=np.ones(len(centers)), where=force > 0)
        damping = np.maximum(1 - share, 0) if z == 1 else 1 / (1 + _resistance(held, force, masses, z))
    move: Array = sums * np.divide(damping, masses, out=np.zeros(len(centers)), where=masses > 0)[:, None]
    return move


def _resistance(held: Array, force: Array, masses: Array, z: float) -> Array:
    """For 1 < z < 2: the held weight's pull, over the others', where it alone would balance their force."""
    resistance = np.zeros(len(held))
    stuck = (held > 0) & (force > 0) & (masses > 0)
    exponent = np.clip((z - 2) / (z - 1) * np.log(force[stuck] / held[stuck]), -200, 200)
    resistance[stuck] = held[stuck] * np.exp(exponent) / masses[stuck]
    return resistance
