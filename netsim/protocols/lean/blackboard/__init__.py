"""`lean-blackboard`, phase by phase."""

from netsim.clustering.coreset import Coreset
from netsim.engine import Node, Process
from netsim.primitives.bicriteria import announce_weights
from netsim.primitives.coins import share_coins
from netsim.primitives.problem import Problem
from netsim.protocols.lean.blackboard.census import census
from netsim.protocols.lean.blackboard.seeding import seed_centers
from netsim.protocols.lean.blackboard.waves import make_plan, post_cells
from netsim.protocols.lean.decoding import decode_coreset
from netsim.protocols.lean.portable import PortableAssignment
from netsim.protocols.lean.sampling import ROUNDED_UP


def lean_blackboard(node: Node) -> Process[Coreset | None]:
    problem: Problem = node.params
    state = PortableAssignment(node.input.points, node.input.weights, problem.z)
    with node.phase("centers"):
        coins = yield from share_coins(node)
        weights = yield from announce_weights(node, state)
        centers, costs = yield from seed_centers(node, coins, state, weights)
    with node.phase("cluster sizes"):
        weight = ROUNDED_UP * weights.total if problem.weighted else problem.n
        sizes = yield from census(node, state.by_cluster(state.weights), weight)
    with node.phase("samples"):
        plan = coins.draw(make_plan, problem, Coreset(centers, sizes), weight, weights, costs)
        cells = yield from post_cells(node, plan, state)
    return decode_coreset(problem, cells, node.rng) if node.name == node.coordinator else None
