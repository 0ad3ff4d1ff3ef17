"""What both ends of a message of cells expect of it, and the scales that it is rounded to."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.problem import Problem
from netsim.protocols.lean import tuning
from netsim.protocols.lean.precision import Precision

LEVELS = 24  # of rate within a cluster; enough for any count of points
RUNGS = 32  # of residual; a cell has at most its site's, and so never reaches the last
_FINEST_STEP = 1 / 256  # of the grid's own
_UNKNOWN = 1 / 8  # of the grid's range: the deviation of a point of which nothing is known
_FLOAT_BITS = 50  # a step divides the grid's range into no more bits than float64 holds with room to spare


def geometric(ratio: float, count: int) -> Array:
    return np.cumprod(np.append(1.0, np.full(count - 1, ratio)))


@dataclass(frozen=True)
class Shares:
    """What a decoder expects of a site's strata: their shares, and how closely a site keeps to them."""

    clusters: Array
    levels: Array
    sharpness: float = 1.0
    level_sharpness: float = 1.0

    @classmethod
    def guess(cls, clusters: Array, sharpness: float = 1.0) -> "Shares":
        levels = np.tile(geometric(tuning.LEVEL_FALL, LEVELS) + tuning.LEVEL_FLOOR, (len(clusters), 1))
        return cls(clusters, levels, sharpness, tuning.LEVEL_SHARPNESS)


@dataclass(frozen=True)
class PointModel:
    """Where centroids lie. One row of `means` serves all clusters, if there is only one."""

    means: Array  # for each cluster
    deviations: Array  # for each cluster and axis, a typical cell's mean distance from its prediction
    regression: Array  # for each axis, the coefficients of the offsets just before it, the nearest first
    top: float  # of the grid
    unknown: float = 0  # if `means` are no guide, the deviation to expect of the first point

    @classmethod
    def isotropic(cls, problem: Problem, means: Array | None, distance: float) -> "PointModel":
        """Centroids about `distance` from their means; or with no means, from one another."""
        top, rows = float((1 << problem.width) - 1), np.zeros((1, problem.d)) if means is None else means
        deviations = np.full(rows.shape, tuning.DEVIATION * distance / math.sqrt(problem.d) + _FINEST_STEP)
        return cls(
            np.ascontiguousarray(rows), deviations, np.zeros((problem.d, 0)), top, top * _UNKNOWN * (means is None)
        )


@dataclass(frozen=True)
class Model:
    z: float
    step: float  # for a cell of this `weight`
    weight: float
    finest_step: float
    rates: Array  # for each cluster, at level 0
    exact_rate: float  # at which a weight's unit is one point; infinite for weighted data
    ladder: Array  # of residuals, from zero; all zero if nothing is merged
    shares: Shares
    unit_tallies: Array
    rung_tallies: Array
    points: PointModel
    adaptation: tuning.Adaptation

    @classmethod
    def guess(
        cls, problem: Problem, precision: Precision, step: float, rates: Array, shares: Shares, points: PointModel
    ) -> "Model":
        """Before any cell has been seen."""
        lowest = tuning.RADIUS_FLOOR * precision.residual
        return cls(
            z=problem.z,
            step=step,
            weight=precision.weight,
            finest_step=max(_FINEST_STEP, math.ldexp(1, problem.width - _FLOAT_BITS)),
            rates=rates,
            exact_rate=math.inf if problem.weighted else math.sqrt(tuning.LEVEL_BASE) / tuning.UNITS,
            ladder=np.append(0, lowest * geometric(tuning.RADIUS_BASE, RUNGS - 1)),
            shares=shares,
            unit_tallies=np.array(tuning.UNIT_TALLIES),
            rung_tallies=np.array(tuning.RUNG_TALLIES),
            points=points,
            adaptation=tuning.WITHOUT_MODEL if points.unknown else tuning.WITH_CENTERS,
        )

    def unit(self, clusters: Array, levels: Array) -> Array:
        """The weight that a stratum counts in."""
        units: Array = 1 / (tuning.UNITS * self.rates[clusters] * geometric(tuning.LEVEL_BASE, LEVELS)[levels])
        return units if math.isinf(self.exact_rate) else np.maximum(units, 1)

    def unit_contexts(self, levels: Array) -> Array:
        return np.minimum(levels, len(self.unit_tallies) - 1)

    def rung_contexts(self, units: Array) -> Array:
        return np.minimum(units, len(self.rung_tallies)) - 1
