"""The true cost of one solution, summed over a blackboard in a few bits a site."""

import math

from netsim.clustering.distance import Array
from netsim.engine import Node, Posts, Process
from netsim.primitives.problem import Problem, add_centers, start_assignment
from netsim.protocols.lean.blackboard.waves import Plan
from netsim.wire.arithmetic import number, pack, unpack

_PRECISION = 0.1  # the sum's standard error, over ε


def audit(node: Node, plan: Plan, centers: Array, guess: float) -> Process[float]:
    """Every node knows `centers` and `guess`, their cost on the coreset. Sites round their own cost without bias."""
    problem: Problem = node.params
    step = _PRECISION * problem.epsilon * guess * math.sqrt(6 / len(plan.turns))
    post = None
    if node.name in plan.turns:
        state = start_assignment(node)
        yield from add_centers(node, state, centers)
        steps = math.floor(min(state.total() / step, 2**50) + node.rng.random())
        post = pack(number, steps, *_expectation(plan.shares[node.name] * guess / step))
    posts: Posts = yield node.exchange(post, plan.sites)
    return step * posts.decode(_add_steps, plan, guess / step)


def _expectation(steps: float) -> tuple[float, float]:
    return steps, 0.3 + steps / 4


def _add_steps(posts: Posts, plan: Plan, steps: float) -> int:
    return sum(unpack(post, number, *_expectation(plan.shares[site] * steps)) for site, post in posts.items())
