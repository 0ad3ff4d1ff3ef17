"""The paper's two ways to pick O(k) centers on a blackboard, at a constant factor of the best cost."""

import math

import numpy as np

from netsim.clustering.distance import Array, Assignment
from netsim.engine import Node, Process
from netsim.primitives.coins import Coins
from netsim.primitives.estimates import Estimates, announce, refresh
from netsim.primitives.l1_sampling import l1_sampling
from netsim.primitives.lazy_sampling import lazy_sampling
from netsim.primitives.points import PointCode
from netsim.primitives.problem import add_centers
from netsim.primitives.roster import StartOver

_FRESH_YIELD = 0.7  # the share of tries that succeed just after a refresh: a cost over its next power of 2


def announce_weights(node: Node, state: Assignment) -> Process[Estimates]:
    weights = yield from announce(node, state.total(), typical=node.params.n / len(node.sites))
    if not weights.total:
        raise StartOver  # all the data was at sites that are lost
    return weights


def _initialize(
    node: Node, coins: Coins, state: Assignment, weights: Estimates, code: PointCode
) -> Process[tuple[list[Array], Estimates]]:
    """One center, uniform over all the points' weight, and each site's cost under it."""
    first = np.zeros((0, code.d))
    while not len(first):
        first = yield from lazy_sampling(node, coins, state, weights, 1, code)
    yield from add_centers(node, state, first)
    typical = weights.total / len(node.sites) * 2 ** ((node.params.width - 2) * node.params.z)
    return [first], (yield from announce(node, state.total(), typical=typical))


def lazy_bicriteria(
    node: Node, coins: Coins, state: Assignment, weights: Estimates, count: int, code: PointCode
) -> Process[tuple[Array, Estimates]]:
    """One center at a time, in O(k) rounds. After each, the sites whose rounded cost has changed say so.

    Each `node` calls it with its `coins`, its points' `state`, and the `weights` of `announce_weights`. It returns
    about `count` centers, which `code` writes, and the sites' costs under them.

    >>> import netsim
    >>> from netsim.primitives.bicriteria import announce_weights, lazy_bicriteria
    >>> from netsim.primitives.coins import share_coins
    >>> from netsim.primitives.points import GridCode
    >>> from netsim.primitives.problem import start_assignment
    >>> def seed(node):
    ...     coins, state, code = (yield from share_coins(node)), start_assignment(node), GridCode(64, node.params.width)
    ...     weights = yield from announce_weights(node, state)
    ...     centers, _ = yield from lazy_bicriteria(node, coins, state, weights, 6, code)
    ...     return len(centers) >= 6
    >>> netsim.run({"data": {"builtin": "digits"}}, seed).outputs[0]
    True
    """
    centers, costs = yield from _initialize(node, coins, state, weights, code)
    while state.count < count and costs.total > 0:
        drawn = yield from lazy_sampling(node, coins, state, costs, 1, code)
        if len(drawn):
            centers.append(drawn)
            yield from add_centers(node, state, drawn)
            costs = yield from refresh(node, state.total(), costs, only_changes=True)
    return coins.draw(_join, centers), costs


def batched_bicriteria(
    node: Node, coins: Coins, state: Assignment, weights: Estimates, count: int, code: PointCode
) -> Process[tuple[Array, Estimates]]:
    """Doubling batches, in O(log n log k) rounds. Costs are posted again only when L1Sampling finds them stale.

    `node`, `coins`, `state`, `weights`, `count` and `code` are as for `lazy_bicriteria`.

    >>> import netsim
    >>> from netsim.primitives.bicriteria import announce_weights, batched_bicriteria
    >>> from netsim.primitives.coins import share_coins
    >>> from netsim.primitives.points import GridCode
    >>> from netsim.primitives.problem import start_assignment
    >>> def seed(node):
    ...     coins, state, code = (yield from share_coins(node)), start_assignment(node), GridCode(64, node.params.width)
    ...     weights = yield from announce_weights(node, state)
    ...     centers, _ = yield from batched_bicriteria(node, coins, state, weights, 6, code)
    ...     return len(centers) >= 6
    >>> netsim.run({"data": {"builtin": "digits"}}, seed).outputs[0]
    True
    """
    centers, costs = yield from _initialize(node, coins, state, weights, code)
    delta = 1 / math.log2(max(node.params.n, 4)) ** 2
    valid, batch, ratio = 1, 2, 1.0
    while valid < count and costs.total > 0:
        # No more tries than are likely to yield the centers still wanted.
        attempts = min(batch, math.ceil((count - valid) / (_FRESH_YIELD * ratio)))
        drawn = yield from lazy_sampling(node, coins, state, costs, attempts, code)
        centers.append(drawn)
        yield from add_centers(node, state, drawn)
        cost = state.total()
        stale, ratio = yield from l1_sampling(node, coins, cost, costs, delta)
        if stale:
            # Only the batch's first point is sure to have been drawn from sound estimates.
            valid, batch, ratio = valid + min(len(drawn), 1), 2, 1.0
            costs = yield from refresh(node, cost, costs)
        else:
            valid, batch = valid + len(drawn), 2 * batch
    return coins.draw(_join, centers), costs


def _join(_: np.random.Generator, batches: list[Array]) -> Array:
    """One array of the centers for all nodes, in place of a copy each."""
    return np.concatenate(batches)
