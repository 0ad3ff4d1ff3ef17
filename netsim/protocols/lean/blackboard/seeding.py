"""A constant-factor solution on a blackboard, from one site's own solution and a few batches of repairs."""

import math

import numpy as np

from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import inclusion, systematic
from netsim.engine import Node, Posts, Process
from netsim.primitives.coins import Coins
from netsim.primitives.estimates import Estimates, Schedule, announce, refresh
from netsim.primitives.points import GridCode, grid_code
from netsim.primitives.problem import Problem, add_centers
from netsim.protocols.lean.codec.centers import Rounded, code_points, round_points
from netsim.protocols.lean.local import LocalView, worst_served
from netsim.wire.arithmetic import Coder, pack, unpack

CENTER_TOLERANCE = 0.4  # a center's squared rounding error, over its site's squared distance to a center
SATISFIED = 2  # a site proposes nothing while its cost is within this factor of its own solution's
PROGRESS = 0.7  # the repairs stop when a batch leaves more than this share of the cost


def seed_centers(node: Node, coins: Coins, state: Assignment, weights: Estimates) -> Process[tuple[Array, Estimates]]:
    """The centers, and each site's cost under them."""
    problem: Problem = node.params
    space, own = grid_code(problem), LocalView(node)
    centers, costs = np.zeros((0, problem.d)), weights
    schedule = coins.draw(_first_sites, weights, problem.k, problem.n)
    for batch in range(problem.settings.batches):
        post = None
        if node.name in schedule.times:
            yield node.work(own.operations)
            points = own.solution[0]
            if batch:
                wanted = schedule.times[node.name] * (state.total() > SATISFIED * own.solution[1])
                points = state.points[worst_served(state, wanted, node.rng)]
            tolerance = CENTER_TOLERANCE * own.spread * problem.settings.coarse_centers
            proposal = round_points(points, tolerance, space, centers) if len(points) else None
            post = pack(_code_proposal, (len(points), proposal), schedule.times[node.name], space, centers)
        posts: Posts = yield node.exchange(post, schedule.speakers)
        centers, spread = posts.decode(_read_proposals, schedule, space, centers)
        if len(centers) == state.count:
            break
        yield from add_centers(node, state, centers[state.count :])
        before = costs.total
        if batch:
            costs = yield from refresh(node, state.total(), costs)
        else:
            costs = yield from announce(
                node, state.total(), typical=spread**problem.z * weights.total / len(node.sites)
            )
        if costs.total == 0 or (batch and costs.total > PROGRESS * before):
            break
        schedule = coins.draw(_repair_sites, costs, max(3, math.ceil(problem.k / 3)))
    return centers, costs


def _first_sites(rng: np.random.Generator, weights: Estimates, k: int, n: int) -> Schedule:
    """One site, by weight; or where sites hold fewer than k points, enough of them to give k."""
    wanted = math.ceil(k * len(weights.active) / n)
    return Schedule.of(weights.sites, k * systematic(inclusion(weights.values, wanted) * (1 + 1e-9), rng.random()))


def spread_draws(costs: Array, count: int, rng: np.random.Generator) -> Array:
    """Half the draws go by cost. The rest go to distinct sites, so that outliers of many sizes are met at once."""
    return systematic(count / 2 * costs / costs.sum() + inclusion(costs, count / 2), rng.random())


def _repair_sites(rng: np.random.Generator, costs: Estimates, count: int) -> Schedule:
    return Schedule.of(costs.sites, spread_draws(costs.values, count, rng))


def _code_proposal(
    coder: Coder, given: tuple[int, Rounded | None] | None, most: int, space: GridCode, known: Array
) -> Array:
    count = int(coder.uniform(given and given[0], (), most + 1))
    return code_points(coder, given and given[1], count, space, known) if count else known[:0]


def _read_proposals(posts: Posts, schedule: Schedule, space: GridCode, known: Array) -> tuple[Array, float]:
    """All the centers, and a guess at a point's distance to one: half the way between neighbors."""
    fresh = [unpack(post, _code_proposal, schedule.times[site], space, known) for site, post in posts.items()]
    centers = np.concatenate([known, *fresh])
    half = len(centers) // 2
    gaps = Assignment(centers[:half]).add(centers[half:]).squared if half else np.zeros(1)
    return centers, math.sqrt(float(np.median(gaps))) / 2 or 1.0
