"""Each cluster's weight to within a constant factor, in a few bits a cluster."""

import numpy as np

from netsim.clustering.distance import Array
from netsim.clustering.sampling import systematic
from netsim.engine import Node, Posts, Process
from netsim.protocols.lean import tuning
from netsim.protocols.lean.precision import cell_count
from netsim.wire import DecodeError, Reader, Writer
from netsim.wire.codes import decode, width_for


def census(node: Node, own: Array, total: float) -> Process[Array]:
    """Sites mark one cluster for each unit of weight, rounding at random. For those with too few marks, the unit falls.

    A cluster's estimate is its marks times the unit at which it first got enough. `total` is about the whole weight.
    """
    problem = node.params
    each = float(np.clip(cell_count(problem) / (tuning.CELLS_PER_MARK * problem.k), *tuning.MARKS_RANGE))
    sizes, unit, smallest = np.zeros(len(own)), total / (each * len(own)), float(not problem.weighted)
    enough = round(tuning.ENOUGH_MARKS * each)
    for fall in (1, *tuning.UNIT_FALLS):
        unknown, unit = np.flatnonzero(sizes == 0), max(unit / fall, smallest)
        marks = np.repeat(np.arange(len(unknown)), systematic(own[unknown] / unit, node.rng.random()))
        # At first most sites have a mark to post. Later few do, and silence is free.
        scheduled, post = fall == 1, None
        if len(marks) or (scheduled and node.site_index is not None):
            writer = Writer().rice(len(marks) - (not scheduled), 0)
            post = writer.uints(marks, width_for(len(unknown))).finish()
        posts: Posts = yield node.exchange(post, node.sites if scheduled else None)
        sizes = posts.decode(_read_marks, sizes, unit, scheduled, 1 if unit == smallest else enough)
        if sizes.all() or unit == smallest:
            break
    return np.maximum(sizes, unit / 2)


def _read_marks(posts: Posts, sizes: Array, unit: float, scheduled: bool, enough: int) -> Array:
    unknown, sizes = np.flatnonzero(sizes == 0), sizes.copy()

    def read(reader: Reader) -> Array:
        return reader.uints(reader.rice(0) + (not scheduled), width_for(len(unknown)))

    marks = np.concatenate([np.zeros(0, np.int64), *(decode(post, read) for post in posts.values())])
    if (marks >= len(unknown)).any():
        raise DecodeError("the message marks a cluster that does not exist")
    counts = np.bincount(marks, minlength=len(unknown))
    sizes[unknown] = unit * counts * (counts >= enough)
    return sizes
