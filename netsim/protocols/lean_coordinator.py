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
from netsim.protocols.lean.coordinator.centers import (
    SAMPLE,
    SIZES,
    Bicriteria,
    SiteRecord,
    Space,
    order,
    read_order,
    receive_centers,
    send_centers,
)
from netsim.protocols.lean.coordinator.parameters import Common, Parameters, code_parameters, derive, octaves
from netsim.protocols.lean.decoding import Decoded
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
        bicriteria = yield from send_centers(node, hub)
    with node.phase("cluster sizes"):
        small, own_sizes = yield from measure_small_clusters(hub, bicriteria)
    with node.phase("samples"):
        waves = yield from collect_samples(node, hub, bicriteria, small, own_sizes)
    return _restore(node, bicriteria, waves)


def site(node: Node, spoke: Spoke) -> Process[None]:
    with node.phase("centers"):
        learnt = yield from receive_centers(node, spoke)
    if learnt is None:
        return
    seed, space, record, state = learnt.seed, learnt.space, learnt.record, learnt.assignment
    kind, body = learnt.kind, learnt.body
    small, sizes = np.zeros(state.count, bool), state.by_cluster(state.weights)
    if kind == SIZES:
        with node.phase("cluster sizes"):
            small = decode(body, Reader.uints, state.count, 1) == 1
            spoke.send(write_powers(Writer(), sizes[small], 2).finish())
            _, body = read_order((yield from spoke.recv()))
    with node.phase("samples"):
        common = _common(node, space, record, small, sizes)
        model, rates, expected = derive(unpack(body, code_parameters, common), common)
        yield node.work(node.input.points.size)
        rows, sample = rates.draw(state, node.rng, node.params.settings.systematic)
        shared = np.random.default_rng([seed, node.site_index or 0])
        spoke.send(pack(code_batch, (sample, node.input.points[rows]), model, rates, expected, shared))


def measure_small_clusters(hub: Hub, bicriteria: Bicriteria) -> Process[tuple[Array, dict[int, Array]]]:
    """Which clusters may be small, and each site's rounded weight in those. The others count as an equal share."""
    pool = bicriteria.pool.sample
    state = assign(pool.points, bicriteria.centers, pool.weights)
    small = state.by_cluster(pool.weights) * _SMALL * bicriteria.pool.problem.k < bicriteria.pool.weight
    if len(bicriteria.centers) > 1:
        # A cluster that the pilots hardly saw may be tiny. That matters only if it lies far from the others.
        gaps = np.sort(((bicriteria.centers[:, None] - bicriteria.centers) ** 2).sum(axis=2), axis=1)[:, 1]
        small |= (state.by_cluster(None) < 3) & (
            gaps > _FAR**2 * (bicriteria.cost / bicriteria.pool.weight) ** (2 / bicriteria.pool.problem.z)
        )
    asked = {site: mask for site, record in bicriteria.records.items() if (mask := small[record.numbers]).any()}
    for site, mask in asked.items():
        hub.send(site, order(SIZES, Writer().uints(mask, 1).finish()))
    sizes = {site: np.zeros(len(record.numbers)) for site, record in bicriteria.records.items()}
    for site, report in (yield from hub.gather(asked)).items():
        sizes[site][asked[site]] = decode(report, read_powers, int(asked[site].sum()), 2)
    return small, sizes


def collect_samples(
    node: Node, hub: Hub, bicriteria: Bicriteria, small: Array, own_sizes: dict[int, Array]
) -> Process[list[Wave]]:
    """Sites are briefed in waves, since the early samples tell better than the pilots how coarse a step may be."""
    problem: Problem = node.params
    sizes, waves = np.zeros(len(small)), list[Wave]()
    for index, record in bicriteria.records.items():
        sizes[record.numbers] += ROUNDED_UP * own_sizes[index]
    means = np.zeros((len(small), problem.d)) if bicriteria.space.projected else bicriteria.centers
    for group in split_into_waves(
        node.rng.permutation(list(bicriteria.records)).tolist(), problem.settings.waves, _FIRST_WAVE
    ):
        parameters, codes, batches = _parameters(problem, bicriteria, waves), {}, []
        for index in group:
            record = bicriteria.records[index]
            common = _common(node, bicriteria.space, record, small[record.numbers], own_sizes[index])
            own = replace(parameters, sizes=np.rint(np.log2(sizes[record.numbers][common.small])))
            hub.send(index, order(SAMPLE, pack(code_parameters, own, common)))
            codes[index] = derive(own, common)
        for index, message in (yield from hub.gather(group)).items():
            batch = unpack(message, code_batch, *codes[index], np.random.default_rng([bicriteria.seed, index]))
            numbers = np.array(bicriteria.records[index].numbers)[batch.sample.clusters]
            batches.append(replace(batch, sample=replace(batch.sample, clusters=numbers)))
        waves.append(Wave.of(replace(codes[group[0]][0], means=means), join(batches)))
    return waves


def _common(node: Node, space: Space, record: SiteRecord, small: Array, sizes: Array) -> Common:
    present, absent = small & (sizes > 0), small & (sizes == 0)
    return Common(
        node.params, len(node.sites), record.centers, space.projected, record.weight, record.cost, present, absent
    )


def _parameters(problem: Problem, bicriteria: Bicriteria, waves: list[Wave]) -> Parameters:
    pool, projected = bicriteria.pool, bicriteria.space.projected
    spread = (min(pool.least_cost, bicriteria.cost) / pool.weight) ** (2 / problem.z)
    seen = spread_of(problem, waves) if waves else np.inf
    spread = min(seen, spread) if seen < np.inf else min(spread / _PILOT_DOUBT, pool.bulk_spread)
    offsets = pool.originals
    if not projected:
        offsets = offsets - bicriteria.centers[assign(offsets, bicriteria.centers).labels]
    deviations = np.sqrt(np.average(offsets**2, axis=0, weights=pool.sample.weights))
    step = round(2 * math.log2(step_for(deviations, allowed_noise(problem, spread, NOISE_FACTOR))))
    profile = np.zeros(0) if projected else np.rint(np.log2(np.maximum(deviations / 2 ** (step / 2), 1 / 8)))
    return Parameters(
        octaves(pool.weight), octaves(bicriteria.cost) if bicriteria.cost else None, step, profile, np.zeros(0)
    )


def _restore(node: Node, bicriteria: Bicriteria, waves: list[Wave]) -> Coreset:
    problem: Problem = node.params
    draft = Decoded.of(problem, waves, Coreset(bicriteria.pool.originals, bicriteria.pool.sample.weights))
    if problem.settings.restore and any(len(wave.points) and not wave.model.exact for wave in waves):
        # The sites' few centers are too coarse to shrink toward, and any one fit would leave its own seams.
        share, labelings = draft.cost_share_of_noise(waves, problem.k, node.rng)
        draft = draft.denoised(waves, labelings, share)
    solution, cost = fit(draft.coreset, problem.k, problem.z, node.rng, 20)
    return draft.rescaled(solution, problem.z, cost * (1 + draft.overfit(problem)[1]))


PROTOCOL = Protocol(
    "A coreset through a coordinator, with every message engineered.",
    lambda node: coordinate(node, coordinator, site),
    LeanCoordinatorSettings,
    oversampling=lambda sites: max(2, lean_oversampling(sites)),
)
