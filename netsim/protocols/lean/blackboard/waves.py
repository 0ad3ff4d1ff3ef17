"""Samples on a blackboard, in waves. Each wave is coded under a model learnt from those before it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Assignment
from netsim.engine import Node, Posts, Process
from netsim.primitives.estimates import Estimates
from netsim.primitives.problem import Problem
from netsim.protocols.lean.blackboard.modelling import first_model, next_model
from netsim.protocols.lean.codec.decoded import Wave, join, split_into_waves
from netsim.protocols.lean.codec.samples import Model, code_batch
from netsim.protocols.lean.sampling import BY_COST, ROUNDED_UP, Rates, RoughSolution, Shares
from netsim.wire.arithmetic import pack, unpack

_FIRST_WAVE = 1 / 64  # of the sites; the waves grow geometrically from there


@dataclass(frozen=True)
class Progress:
    model: Model
    waves: list[Wave]
    ratio: float = 1.0  # of the sites' counts to those expected
    scatter: float = 0.3  # of a count about that, as a share of it


@dataclass(frozen=True)
class Plan:
    """What every node knows once the centers are fixed."""

    problem: Problem
    rates: Rates
    first: Model
    spread: float
    seed: int
    sites: tuple[Any, ...]  # those that hold points
    waves: list[tuple[Any, ...]]
    turns: dict[Any, tuple[int, int]]  # each site's wave, and its place in the order
    shares: dict[Any, float]  # each site's expected share of the samples

    def arguments(self, site: Any, progress: Progress) -> tuple[Any, ...]:
        """Those of `code_batch`, after the coder and the value."""
        expected = self.expected(site) * progress.ratio
        shared = np.random.default_rng([self.seed, self.turns[site][1]])
        return progress.model, self.rates, (expected, 0.5 + progress.scatter * expected), shared

    def expected(self, site: Any) -> float:
        return self.shares[site] * min(self.problem.samples, self.problem.n)


def make_plan(
    rng: np.random.Generator, problem: Problem, centers: Coreset, weight: float, weights: Estimates, costs: Estimates
) -> Plan:
    """`centers` carries the clusters' sizes, and `weight` is about their total."""
    rough = RoughSolution.of(centers, ROUNDED_UP * costs.total, problem.k, problem.z, rng)
    rates = Rates.plan(problem.samples, rough, weight, problem.weighted)
    spread = (rough.cost / weight) ** (2 / problem.z) if costs.total else 0.0
    strata = Shares.guess((centers.weights + centers.weights.mean() / 2) * rates.bases)
    first = first_model(problem, centers.points, spread, weight / min(problem.samples, problem.n), strata)

    order = [weights.active[index] for index in rng.permutation(len(weights.active))]
    waves = split_into_waves(order, problem.settings.waves, _FIRST_WAVE)
    places = {site: place for place, site in enumerate(order)}
    turns = {site: (turn, places[site]) for turn, wave in enumerate(waves) for site in wave}
    by_cost = BY_COST / costs.total if costs.total else 0.0
    shares = {
        site: by_cost * costs.of(site) + (1 - by_cost * costs.total) * weights.of(site) / weights.total
        for site in order
    }
    return Plan(problem, rates, first, spread, int(rng.integers(2**63)), weights.active, waves, turns, shares)


def post_samples(node: Node, plan: Plan, state: Assignment) -> Process[list[Wave]]:
    progress, own_turn = Progress(plan.first, []), plan.turns.get(node.name, (None,))[0]
    for turn, speakers in enumerate(plan.waves):
        post = None
        if turn == own_turn:
            yield node.work(state.points.size)
            rows, sample = plan.rates.draw(state, node.rng, plan.problem.settings.systematic)
            post = pack(code_batch, (sample, state.points[rows]), *plan.arguments(node.name, progress))
        posts: Posts = yield node.exchange(post, speakers)
        progress = posts.decode(_read_wave, plan, progress)
    return progress.waves


def _read_wave(posts: Posts, plan: Plan, progress: Progress) -> Progress:
    batches = [unpack(post, code_batch, *plan.arguments(site, progress)) for site, post in posts.items()]
    waves = [*progress.waves, Wave.of(progress.model, join(batches))]
    if len(waves) == len(plan.waves):
        return replace(progress, waves=waves)
    counts, expected = (
        np.array([len(batch.sample) for batch in batches]),
        np.array([plan.expected(site) for site in posts]),
    )
    ratio = (counts.sum() + 2) / (expected.sum() + 2)
    scatter = (np.abs(counts - ratio * expected).sum() + 0.3 * expected.mean()) / (
        ratio * expected.sum() + expected.mean()
    )
    return Progress(next_model(plan.problem, plan.first, waves, plan.spread, batches), waves, ratio, scatter)
