"""Centers at no more precision than they need."""

from dataclasses import dataclass

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.points import GridCode
from netsim.protocols.lean.portable import assign, exp2, log2, total
from netsim.wire.arithmetic import Coder, number

_HOPELESS = 100  # times the tolerance: no squared step beyond it is tried
_COARSEST_LEVEL = 128
_USUAL_LEVELS = 7, 4  # half-octaves from the grid's range down to the step, give or take


@dataclass(frozen=True)
class Rounded:
    """Points on a lattice of step 2^(level / 2), laid from the origin or from each one's known center."""

    level: int
    anchors: Array | None
    offsets: Array


def round_points(points: Array, tolerance: float, space: GridCode, known: Array) -> Rounded:
    """The shortest rounding whose mean squared error is within `tolerance`. With none, it is to the grid itself."""
    points = points.astype(np.float64).clip(space.low, space.low + 2**space.width - 1)
    options = [_coarsest(points, None, tolerance, space)]
    if len(known):
        anchors = assign(points, known).labels
        options.append(_coarsest(points - known[anchors], anchors, tolerance, space))

    def length(option: Rounded) -> float:
        code_points(coder := Coder(), option, len(points), space, known)
        return coder.information

    return min(options, key=length)


def _coarsest(offsets: Array, anchors: Array | None, tolerance: float, space: GridCode) -> Rounded:
    level = 0
    for trial in range(1, 2 * space.width + 1):
        step = _step(trial)
        errors = offsets - step * np.rint(offsets / step)
        if total(errors * errors) <= tolerance * len(offsets):
            level = trial
        elif step * step > _HOPELESS * tolerance:
            break
    return Rounded(level, anchors, np.rint(offsets / _step(level)).astype(np.int64))


def _step(level: int) -> float:
    return float(max(round(exp2(level / 2)), 1))  # whole, so that a known center is a grid point


def code_points(coder: Coder, given: Rounded | None, count: int, space: GridCode, known: Array) -> Array:
    """The points as the receiver sees them."""
    finer = number(coder, 2 * space.width - given.level if given else None, *_USUAL_LEVELS)
    level = min(max(2 * space.width - finer, 0), _COARSEST_LEVEL)
    shape, step, cells = (count, space.d), _step(level), int(2**space.width / _step(level) + 1.5)
    offsets = given.offsets if given else None
    origins: Array | float = 0
    if len(known) and coder.uniform(given.anchors is not None if given else None, (), 2):
        origins = known[coder.uniform(given.anchors if given else None, (count,), len(known))]
    elif not space.low and coder.uniform(_flat_is_shorter(given.offsets, cells) if given else None, (), 2):
        return np.asarray(origins + step * coder.uniform(offsets, shape, cells), np.float64)
    return np.asarray(origins + step * coder.adaptive(offsets, np.zeros(shape), True), np.float64)


def _flat_is_shorter(offsets: Array, cells: int) -> bool:
    (trial := Coder()).adaptive(offsets, np.zeros(offsets.shape), True)
    return offsets.size * log2(float(cells)) < trial.information
