"""A coreset on a blackboard in as few bits as we know how: the paper's plan, with every message engineered."""

import numpy as np
from pydantic import Field

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array
from netsim.clustering.solvers import fit
from netsim.engine import Node, Process
from netsim.primitives.bicriteria import announce_weights
from netsim.primitives.coins import share_coins
from netsim.primitives.problem import Problem, start_assignment
from netsim.protocols.base import LeanSettings, Protocol, lean_oversampling
from netsim.protocols.lean.blackboard.audit import audit
from netsim.protocols.lean.blackboard.census import census
from netsim.protocols.lean.blackboard.seeding import seed_centers
from netsim.protocols.lean.blackboard.waves import make_plan, post_samples
from netsim.protocols.lean.codec.decoded import Wave
from netsim.protocols.lean.decoding import Decoded
from netsim.protocols.lean.sampling import ROUNDED_UP


class LeanBlackboardSettings(LeanSettings):
    waves: int = Field(7, ge=1, le=100)
    """Rounds of samples, each coded with what the earlier ones taught. Fewer waves cost more bits."""
    audit: bool = True
    """Spend a round on the true cost of a solution fitted to the samples, and match the coreset to it."""


def lean_blackboard(node: Node) -> Process[Coreset | None]:
    problem: Problem = node.params
    state = start_assignment(node)
    with node.phase("centers"):
        coins = yield from share_coins(node)
        weights = yield from announce_weights(node, state)
        centers, costs = yield from seed_centers(node, coins, state, weights)
    with node.phase("cluster sizes"):
        weight = ROUNDED_UP * weights.total if problem.weighted else problem.n
        sizes = yield from census(node, state.by_cluster(state.weights), weight)
    with node.phase("samples"):
        plan = coins.draw(make_plan, problem, Coreset(centers, sizes), weight, weights, costs)
        waves = yield from post_samples(node, plan, state)
        draft, solution, cost = coins.draw(_draft, problem, waves, Coreset(centers, sizes))
    del state
    true = None
    if problem.settings.audit and cost and (draft.chance.any() or not waves[-1].model.exact):
        with node.phase("audit"):
            true = yield from audit(node, plan, solution, cost)
    if node.name != node.coordinator:
        return None
    gap, widening = draft.overfit(problem)
    return draft.rescaled(solution, problem.z, (cost if true is None else true * (1 - gap)) * (1 + widening))


def _draft(
    rng: np.random.Generator, problem: Problem, waves: list[Wave], centers: Coreset
) -> tuple[Decoded, Array, float]:
    """The coreset but for its spread, a solution fitted to it, and that solution's cost on it."""
    draft = Decoded.of(problem, waves, centers)
    if problem.settings.restore:
        draft = draft.denoised(waves, [np.concatenate([wave.batch.sample.clusters for wave in waves])])
    return draft, *fit(draft.coreset, problem.k, problem.z, rng)


PROTOCOL = Protocol(
    "A coreset on a blackboard, with every message engineered.",
    lean_blackboard,
    LeanBlackboardSettings,
    oversampling=lean_oversampling,
)
