"""Blackboard steps shared by the protocols whose summary is a set of weighted centers."""

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, Assignment, assign
from netsim.engine import Node, Posts, Process
from netsim.primitives.coins import Coins
from netsim.primitives.estimates import Estimates
from netsim.primitives.lazy_sampling import lazy_sampling
from netsim.primitives.points import grid_code, read_sizes, write_sizes
from netsim.primitives.problem import add_centers, note_common_centers
from netsim.wire import Writer
from netsim.wire.codes import decode

_PASSES = 4  # each pass fills at least half of what is missing, on average


def sample_remaining(
    node: Node, coins: Coins, state: Assignment, remaining: Array, weights: Estimates, count: int
) -> Process[tuple[Array, Array]]:
    """Up to `count` points, uniform over the weight that `remaining` leaves each point, and added to `state`.

    Returns them, and each local point's squared distance to the nearest of them.
    """
    code = grid_code(node.params)
    pool = Assignment(state.points, remaining.copy())
    drawn, passes = np.zeros((0, code.d)), 0
    while len(drawn) < count and (passes < _PASSES or not len(drawn)):
        more = yield from lazy_sampling(node, coins, pool, weights, count - len(drawn), code)
        drawn, passes = np.concatenate([drawn, more]), passes + 1
        if len(more):
            pool.weights = remaining * (assign(state.points, drawn).squared > 0)
    yield from add_centers(node, state, drawn)
    return drawn, assign(state.points, drawn).squared


def weigh_centers(node: Node, state: Assignment, centers: Array) -> Process[Coreset | None]:
    """One round, in which each site posts its weight at each center. The coordinator returns the summary."""
    weighted = node.params.weighted
    note_common_centers(node, centers)
    sizes = state.by_cluster(state.weights)
    post = write_sizes(Writer(), sizes, weighted).finish()
    posts: Posts = yield node.exchange(None if node.site_index is None else post, node.sites)
    if node.name != node.coordinator:
        return None
    return Coreset(
        centers, np.sum([decode(post, read_sizes, len(centers), weighted) for post in posts.values()], axis=0)
    )
