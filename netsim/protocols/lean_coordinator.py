"""A coreset through a coordinator in as few bits as we know how, and none a site that grow with d."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, assign
from netsim.clustering.solvers import fit
from netsim.engine import Node, Process
from netsim.primitives.hub import Hub, Spoke, coordinate
from netsim.primitives.power_approx import read_powers, write_powers
from netsim.primitives.problem import Problem
from netsim.protocols.base import LeanSettings, Protocol, lean_oversampling
from netsim.protocols.lean.codec.decoded import Wave, join, split_into_waves, spread_of
from netsim.protocols.lean.codec.samples import allowed_noise, code_batch, step_for
from netsim.protocols.lean.coordinator import centers as tutoring
from netsim.protocols.lean.coordinator.centers import BRIEFING, SIZES, Lesson, Pupil, Space, order, read_order
from netsim.protocols.lean.coordinator.parameters import Briefing, Common, code_briefing, derive, octaves
from netsim.protocols.lean.decoding import Draft
from netsim.protocols.lean.sampling import ROUNDED_UP
from netsim.wire import Reader, Writer
from netsim.wire.arithmetic import pack, unpack
from netsim.wire.codes import decode

NOISE_FACTOR = 2.5  # rounding adds 2.5ε of the cost: less than on a blackboard, where an audit corrects the spread
_SMALL = 4  # a cluster is measured if the pilots put it this many times below an equal share
_FIRST_WAVE = 1 / 8  # of the sites
_PILOT_DOUBT = 3  # the pilots' estimate of the best cost can be this many times too high on heavy-tailed data
_FAR = 3  # times a point's distance to its center


class LeanCoordinatorSettings(LeanSettings):
    waves: int = Field(3, ge=1, le=100)
    """Groups in which the sites sample, at two rounds each. With fewer, steps are finer and cost more bits."""
    few_centers: bool = True
    """Tell sites only as many centers as a constant factor needs, and not all k of each batch."""
    projection: bool = True
    """Above 16 dimensions, tell sites the centers in a projection."""


def coordinator(node: Node, hub: Hub) -> Process[Coreset]:
    with node.phase("centers"):
        lesson = yield from tutoring.teach(node, hub)
    with node.phase("cluster sizes"):
        small, own_sizes = yield from measure_small_clusters(hub, lesson)
    with node.phase("samples"):
        waves = yield from collect_samples(node, hub, lesson, small, own_sizes)
    return _restore(node, lesson, waves)


def site(node: Node, spoke: Spoke) -> Process[None]:
    with node.phase("centers"):
        learnt = yield from tutoring.learn(node, spoke)
    if learnt is None:
        return
    seed, space, pupil, state, kind, body = learnt
    small, sizes = np.zeros(state.count, bool), state.by_cluster(state.weights)
    if kind == SIZES:
        with node.phase("cluster sizes"):
            small = decode(body, Reader.uints, state.count, 1) == 1
            spoke.send(write_powers(Writer(), sizes[small], 2).finish())
            _, body = read_order((yield from spoke.recv()))
    with node.phase("samples"):
        common = _common(node, space, pupil, small, sizes)
        model, rates, expected = derive(unpack(body, code_briefing, common), common)
        yield node.work(node.input.points.size)
        rows, sample = rates.draw(state, node.rng, node.params.settings.systematic)
        shared = np.random.default_rng([seed, node.site_index or 0])
        spoke.send(pack(code_batch, (sample, node.input.points[rows]), model, rates, expected, shared))


def measure_small_clusters(hub: Hub, lesson: Lesson) -> Process[tuple[Array, dict[int, Array]]]:
    """Which clusters may be small, and each site's rounded weight in those. The others count as an equal share."""
    pool = lesson.pool.sample
    state = assign(pool.points, lesson.centers, pool.weights)
    small = state.by_cluster(pool.weights) * _SMALL * lesson.pool.problem.k < lesson.pool.weight
    if len(lesson.centers) > 1:
        # A cluster that the pilots hardly saw may be tiny. That matters only if it lies far from the others.
        gaps = np.sort(((lesson.centers[:, None] - lesson.centers) ** 2).sum(axis=2), axis=1)[:, 1]
        small |= (state.by_cluster(None) < 3) & (
            gaps > _FAR**2 * (lesson.cost / lesson.pool.weight) ** (2 / lesson.pool.problem.z)
        )
    asked = {site: mask for site, pupil in lesson.pupils.items() if (mask := small[pupil.numbers]).any()}
    for site, mask in asked.items():
        hub.send(site, order(SIZES, Writer().uints(mask, 1).finish()))
    sizes = {site: np.zeros(len(pupil.numbers)) for site, pupil in lesson.pupils.items()}
    for site, report in (yield from hub.gather(asked)).items():
        sizes[site][asked[site]] = decode(report, read_powers, int(asked[site].sum()), 2)
    return small, sizes


def collect_samples(
    node: Node, hub: Hub, lesson: Lesson, small: Array, own_sizes: dict[int, Array]
) -> Process[list[Wave]]:
    """Sites are briefed in waves, since the early samples tell better than the pilots how coarse a step may be."""
    problem: Problem = node.params
    sizes, waves = np.zeros(len(small)), list[Wave]()
    for index, pupil in lesson.pupils.items():
        sizes[pupil.numbers] += ROUNDED_UP * own_sizes[index]
    means = np.zeros((len(small), problem.d)) if lesson.space.projected else lesson.centers
    for group in split_into_waves(
        node.rng.permutation(list(lesson.pupils)).tolist(), problem.settings.waves, _FIRST_WAVE
    ):
        briefing, codes, batches = _briefing(problem, lesson, waves), {}, []
        for index in group:
            pupil = lesson.pupils[index]
            common = _common(node, lesson.space, pupil, small[pupil.numbers], own_sizes[index])
            own = replace(briefing, sizes=np.rint(np.log2(sizes[pupil.numbers][common.small])))
            hub.send(index, order(BRIEFING, pack(code_briefing, own, common)))
            codes[index] = derive(own, common)
        for index, message in (yield from hub.gather(group)).items():
            batch = unpack(message, code_batch, *codes[index], np.random.default_rng([lesson.seed, index]))
            numbers = np.array(lesson.pupils[index].numbers)[batch.sample.clusters]
            batches.append(replace(batch, sample=replace(batch.sample, clusters=numbers)))
        waves.append(Wave.of(replace(codes[group[0]][0], means=means), join(batches)))
    return waves


def _common(node: Node, space: Space, pupil: Pupil, small: Array, sizes: Array) -> Common:
    present, absent = small & (sizes > 0), small & (sizes == 0)
    return Common(
        node.params, len(node.sites), pupil.centers, space.projected, pupil.weight, pupil.cost, present, absent
    )


def _briefing(problem: Problem, lesson: Lesson, waves: list[Wave]) -> Briefing:
    pool, projected = lesson.pool, lesson.space.projected
    spread = (min(pool.least_cost, lesson.cost) / pool.weight) ** (2 / problem.z)
    seen = spread_of(problem, waves) if waves else np.inf
    spread = min(seen, spread) if seen < np.inf else min(spread / _PILOT_DOUBT, pool.bulk_spread)
    offsets = pool.originals
    if not projected:
        offsets = offsets - lesson.centers[assign(offsets, lesson.centers).labels]
    deviations = np.sqrt(np.average(offsets**2, axis=0, weights=pool.sample.weights))
    step = round(2 * math.log2(step_for(deviations, allowed_noise(problem, spread, NOISE_FACTOR))))
    profile = np.zeros(0) if projected else np.rint(np.log2(np.maximum(deviations / 2 ** (step / 2), 1 / 8)))
    return Briefing(octaves(pool.weight), octaves(lesson.cost) if lesson.cost else None, step, profile, np.zeros(0))


def _restore(node: Node, lesson: Lesson, waves: list[Wave]) -> Coreset:
    problem: Problem = node.params
    draft = Draft.of(problem, waves, Coreset(lesson.pool.originals, lesson.pool.sample.weights))
    if problem.settings.restore and any(len(wave.points) and not wave.model.exact for wave in waves):
        # The sites' few centers are too coarse to shrink toward, and any one fit would leave its own seams.
        share, labelings = draft.felt_share(waves, problem.k, node.rng)
        draft = draft.denoised(waves, labelings, share)
    solution, cost = fit(draft.coreset, problem.k, problem.z, node.rng, 20)
    return draft.rescaled(solution, problem.z, cost * (1 + draft.overfit(problem)[1]))


PROTOCOL = Protocol(
    "A coreset through a coordinator, with every message engineered.",
    lambda node: coordinate(node, coordinator, site),
    LeanCoordinatorSettings,
    oversampling=lambda sites: max(2, lean_oversampling(sites)),
)
