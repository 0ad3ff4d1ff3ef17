"""`lean-blackboard`, phase by phase."""

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.engine import Node, Process
from netsim.primitives.bicriteria import announce_weights
from netsim.primitives.coins import share_coins
from netsim.primitives.problem import Problem, note_common_centers
from netsim.primitives.roster import HALF, MOST, Roster
from netsim.protocols.lean import tuning
from netsim.protocols.lean.blackboard.census import census
from netsim.protocols.lean.blackboard.seeding import seed_centers
from netsim.protocols.lean.blackboard.waves import make_plan, post_cells
from netsim.protocols.lean.decoding import decode_coreset
from netsim.protocols.lean.portable import PortableAssignment, assign, total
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
    note_common_centers(node, centers)
    if node.name != node.coordinator:
        return None
    roster = Roster.of(node)
    coreset = decode_coreset(problem, cells, node.rng, complete=not roster.shrunk)
    if roster.shrunk:
        kept = assign(coreset.points, centers, coreset.weights, problem.z)
        roster.require(total(coreset.weights), weight, MOST)
        roster.require(kept.total(), ROUNDED_UP * costs.total, HALF)
        roster.require_clusters(
            np.bincount(cells.clusters, cells.weights, len(centers)), sizes, HALF / tuning.CENSUS_DOUBT
        )
    return coreset
