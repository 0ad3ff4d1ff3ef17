"""The compact encoding: a point as its nearest center and an offset, each coordinate rounded to a power."""

from functools import lru_cache

import numpy as np

from netsim.clustering.distance import Array
from netsim.wire import DecodeError, Reader, Writer
from netsim.wire.codes import read_counts, width_for, write_counts


@lru_cache(maxsize=16)
def ladder(accuracy: float, width: int) -> Array:
    """Whole offsets, symmetric about 0, such that any integer x up to ±2^width is within accuracy × |x| of one.

    They are the powers of 1 + 2 × accuracy, rounded down; where those lie closer than 1, every integer.

    >>> ladder(0.25, 3).tolist()
    [-9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9]
    """
    rungs = [0]
    while rungs[-1] < 1 << width:
        rungs.append(rungs[-1] + max(1, int(2 * accuracy * rungs[-1])))
    offsets = np.array([-rung for rung in rungs[:0:-1]] + rungs, np.int64)
    offsets.flags.writeable = False
    return offsets


def write_compact(writer: Writer, points: Array, labels: Array, centers: Array, offsets: Array) -> Writer:
    """Grid `points` to a `writer`, against the `centers` that `labels` names. The count is not recorded.

    `offsets` is a `ladder`.

    >>> import numpy as np
    >>> from netsim.primitives.compact_encoding import ladder, read_compact, write_compact
    >>> from netsim.wire import Reader, Writer
    >>> centers, offsets = np.array([[0, 0], [500, 500]]), ladder(0.25, 10)
    >>> message = write_compact(Writer(), np.array([[503, 600]]), np.array([1]), centers, offsets).finish()
    >>> read_compact(Reader(message), 1, centers, offsets).tolist()
    [[503, 594]]
    """
    residuals = points.astype(np.int64) - centers[labels].astype(np.int64)
    upward = offsets[len(offsets) // 2 :]
    rungs = np.searchsorted(upward[:-1] + upward[1:], 2 * np.abs(residuals))
    return write_counts(writer.uints(labels, width_for(len(centers))), 2 * rungs - (residuals < 0))


def read_compact(reader: Reader, count: int, centers: Array, offsets: Array) -> Array:
    labels = reader.uints(count, width_for(len(centers)))
    symbols = read_counts(reader, count * centers.shape[1]).reshape(count, centers.shape[1])
    if (labels >= len(centers)).any() or (symbols >= len(offsets)).any():
        raise DecodeError("the message names a center or an offset that does not exist")
    points: Array = centers[labels] + offsets[len(offsets) // 2 + (symbols >> 1 ^ -(symbols & 1))]
    return points
