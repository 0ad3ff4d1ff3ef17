"""LazySampling: exact draws in proportion to cost, from site totals that are only upper bounds."""

import numpy as np

from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import locate
from netsim.engine import Node, Posts, Process
from netsim.primitives.coins import Coins
from netsim.primitives.estimates import Estimates, draw_sites
from netsim.primitives.points import PointCode, read_points, write_points
from netsim.wire import Writer
from netsim.wire.codes import decode


def answer(state: Assignment, bound: float, requests: int, rng: np.random.Generator) -> Array:
    """A site's side: each request yields row x with probability cost(x) / bound, or else ⊥. Repeats merge."""
    cumulative = state.costs(cumulative=True)
    marks = rng.random(requests) * bound
    if not len(cumulative) or cumulative[-1] == 0:
        return np.zeros(0, np.int64)
    return np.unique(locate(cumulative, marks[marks < cumulative[-1]] / cumulative[-1]))


def lazy_sampling(
    node: Node, coins: Coins, state: Assignment, estimates: Estimates, attempts: int, code: PointCode
) -> Process[Array]:
    """One round on the blackboard: the points that `attempts` independent tries yield.

    Each `node` calls it with its `coins`, and its points' costs in `state`. `estimates` are the sites' posted bounds on
    their totals, and `code` writes a point.

    >>> import numpy as np, netsim
    >>> from netsim.clustering.distance import Assignment
    >>> from netsim.primitives.coins import share_coins
    >>> from netsim.primitives.estimates import announce
    >>> from netsim.primitives.lazy_sampling import lazy_sampling
    >>> from netsim.primitives.points import GridCode
    >>> def draw(node):
    ...     state = Assignment(np.array([[4.0 * (node.name == 2)]])).add(np.zeros((1, 1)))  # one point has any cost
    ...     coins, estimates = (yield from share_coins(node)), (yield from announce(node, state.total()))
    ...     return (yield from lazy_sampling(node, coins, state, estimates, 5, GridCode(1, 3))).tolist()
    >>> netsim.simulate(netsim.topology.generate("bus", 3), draw).outputs[0]
    [[4.0]]
    """
    schedule = coins.draw(draw_sites, estimates, attempts)
    post = None
    if node.name in schedule.times:
        rows = answer(state, estimates.of(node.name), schedule.times[node.name], node.rng)
        post = write_points(Writer(), state.points[rows], code).finish()
    posts: Posts = yield node.exchange(post, schedule.speakers)
    return posts.decode(_read_draws, code)


def _read_draws(posts: Posts, code: PointCode) -> Array:
    return np.concatenate([np.zeros((0, code.d)), *(decode(post, read_points, code) for post in posts.values())])
