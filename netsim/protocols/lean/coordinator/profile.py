"""Where the cells so far lie along each axis, for a site that would otherwise have to learn it from its own few."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.clustering.distance import Array
from netsim.protocols.lean import tuning
from netsim.protocols.lean.codec.cells import Batch
from netsim.protocols.lean.codec.model import PointModel
from netsim.protocols.lean.portable import log2, mean
from netsim.wire.arithmetic import Coder, number

_OCTAVE_TALLIES = np.full((1, 10), 0.3)


@dataclass(frozen=True)
class Profile:
    """An axis's deviation is 2^(lowest + its octaves), and its mean is so many of its spacings."""

    lowest: int
    octaves: Array
    means: Array

    @classmethod
    def of(cls, cells: Batch, deviations: Array, step: float) -> "Profile | None":
        """None if it is long, so that a site's bits do not grow with d."""
        lowest = round(log2(step)) - tuning.FLAT_OCTAVES
        octaves = np.maximum(np.rint(log2(deviations)) - lowest, 0).astype(np.int64)
        profile = cls(lowest, octaves, np.zeros(0))
        profile = replace(profile, means=np.rint(mean(cells.centroids, cells.weights) / profile._spacings))
        code_profile(coder := Coder(), profile, len(deviations), step)
        return profile if coder.information <= tuning.LONGEST_PROFILE else None

    def applied_to(self, points: PointModel) -> PointModel:
        deviations = np.ldexp(1.0, self.lowest + self.octaves)
        return replace(points, means=(self.means * self._spacings)[None], deviations=deviations[None], unknown=0)

    @property
    def _spacings(self) -> Array:
        """Twice the deviation, or half a step if that is more."""
        spacings: Array = np.ldexp(2.0, self.lowest + np.maximum(self.octaves, tuning.FLAT_OCTAVES - 2))
        return spacings


def code_profile(coder: Coder, given: Profile | None, d: int, step: float) -> Profile:
    lowest = number(coder, given.lowest if given else None, log2(step) - tuning.FLAT_OCTAVES, 0.3)
    octaves = coder.tallied(given.octaves if given else None, np.zeros(d, np.int64), _OCTAVE_TALLIES)
    return Profile(lowest, octaves, coder.adaptive(given.means[None] if given else None, np.zeros((1, d)), False)[0])
