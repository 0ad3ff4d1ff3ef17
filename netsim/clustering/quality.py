"""How far a coreset's costs stray from the data's."""

import numpy as np
from numpy.typing import ArrayLike

from netsim.clustering.coreset import Coreset, reduce
from netsim.clustering.distance import Array, as_points, as_weights, assign, check_power
from netsim.clustering.sampling import draw
from netsim.clustering.seeding import spread_rows
from netsim.clustering.solvers import refine
from netsim.errors import InputError

FITTED, SEEDED, RANDOM = 3, 3, 2  # candidates: fitted to each of coreset and data; seedings; of each random kind
WORST = 1e9  # the distortion reported when one cost is zero or negative and the other is not
_FIT_POINTS = 8_000
_FIT_TOLERANCE = 3e-4


class Judge:
    """Holds candidate solutions drawn from the data, with their true costs, to judge many coresets by."""

    def __init__(self, points: Array, weights: Array | None, k: int, z: float, seed: int = 0) -> None:
        self.points, self.weights, self.k, self.z, self.seed = points, weights, k, z, seed
        rng = np.random.default_rng(seed)
        whole = Coreset(points, np.ones(len(points)) if weights is None else weights)
        # A sensitivity sample keeps the outliers, which the hardest candidates leave out or chase.
        sample = reduce(whole, k, max(_FIT_POINTS, 50 * k), z, rng)
        low, high = sample.points.min(axis=0), sample.points.max(axis=0)
        candidates = [
            *(self._fit(sample, rng) for _ in range(FITTED)),
            *(self._seed(sample, rng) for _ in range(SEEDED)),
            *(sample.points[draw(sample.weights, k, rng)] for _ in range(RANDOM)),
            *(rng.uniform(low, high, (k, points.shape[1])) for _ in range(RANDOM)),
        ]
        self.candidates = [centers.astype(points.dtype) for centers in candidates]
        self.costs = [self.cost(centers) for centers in self.candidates]
        # Below this, a cost is floating-point noise about zero.
        reach = float(np.abs([low, high]).max())
        self.floor = max(whole.weights.sum() * (reach * points.shape[1] ** 0.5 * 2.0**-47) ** z, 1e-300)

    def cost(self, centers: Array) -> float:
        return assign(self.points, centers, self.weights, self.z).total()

    def distortion(self, coreset: Coreset, solutions: tuple[Array, ...] = ()) -> float:
        """The largest ratio either way up, over the candidates, solutions fitted to the coreset, and `solutions`."""
        rng = np.random.default_rng([self.seed, 1])
        fitted = [self._fit(coreset, rng).astype(self.points.dtype) for _ in range(FITTED)] + list(solutions)
        true = np.maximum(self.costs + [self.cost(centers) for centers in fitted], self.floor)
        seen = [
            assign(coreset.points, centers, coreset.weights, self.z).total() for centers in self.candidates + fitted
        ]
        ratios = np.clip(np.maximum(seen, self.floor), true / WORST, None) / true
        return float(min(max(ratios.max(), 1 / ratios.min()), WORST))

    def _seed(self, data: Coreset, rng: np.random.Generator) -> Array:
        rows = spread_rows(data.points, np.maximum(data.weights, 0), self.k, self.z, rng)
        return data.points[rows].astype(np.float64)

    def _fit(self, data: Coreset, rng: np.random.Generator) -> Array:
        if (data.weights > 0).all():
            data = reduce(data, self.k, max(4 * _FIT_POINTS, 50 * self.k), self.z, rng)
        return refine(data, self._seed(data, rng), self.z, tolerance=_FIT_TOLERANCE)[0]


def distortion(
    points: ArrayLike, coreset: Coreset, k: int, z: float = 2, seed: int = 0, *, weights: ArrayLike | None = None
) -> float:
    """The largest ratio, either way up, between the coreset's cost and the data's, over candidate solutions.

    The candidates are finitely many, so this is a lower bound on the true distortion.
    """
    rows, kept = as_points(points), as_points(coreset.points, "the coreset's points")
    check_power(z)
    masses = as_weights(coreset.weights, len(kept), signed=True)
    if k < 1 or not len(rows) or kept.shape[1] != rows.shape[1] or masses is None or not (masses > 0).any():
        raise InputError("distortion needs k ≥ 1, points, and a coreset of their dimension with a positive weight.")
    return Judge(rows, as_weights(weights, len(rows)), k, z, seed).distortion(Coreset(kept, masses))
