"""A coreset's distortion, estimated from the coreset alone, for where nobody holds all the points."""

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.quality import Judge


def estimated_distortion(coreset: Coreset, n: int, k: int, z: float = 2, seed: int = 0) -> float:
    """The distortion between the coreset and a copy whose weights stray as far again as sampling made them.

    A sample that stands for w of the n points was kept with chance about 1/w, so its weight's relative deviation is
    √(1 − 1/w). The estimate is blind to rounding's bias, and to a cluster that no sample hit.
    """
    if len(coreset) >= n:
        return 1.0
    sizes = np.abs(coreset.weights)
    points = np.maximum(sizes * (n / abs(coreset.weights.sum())), 1)
    signs = np.random.default_rng([seed, 5]).choice([-1, 1], len(coreset))
    copy = Coreset(coreset.points, coreset.weights + signs * sizes * np.sqrt(1 - 1 / points))
    # The judge takes no negative weights on its own side, so both sides gain what would cancel them.
    lift = np.maximum(-coreset.weights, 0)
    kept = coreset.weights + lift > 0
    judge = Judge(np.ascontiguousarray(coreset.points[kept]), (coreset.weights + lift)[kept], k, z, seed)
    return judge.distortion(Coreset(copy.points, copy.weights + lift))
