"""Telling sites about the centers: only as many as a constant factor needs, and only to the sites that need them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import systematic
from netsim.engine import Node, Process
from netsim.primitives.hub import Hub, Spoke
from netsim.primitives.points import GridCode, grid_code
from netsim.primitives.power_approx import power_approx, power_value, read_power, write_power
from netsim.primitives.problem import Problem, add_centers
from netsim.primitives.projection import shared_gaussian
from netsim.protocols.lean.blackboard.seeding import PROGRESS, spread_draws
from netsim.protocols.lean.codec.centers import Rounded, code_points, round_points
from netsim.protocols.lean.coordinator.pilots import Pool
from netsim.protocols.lean.local import LocalView
from netsim.protocols.lean.sampling import ROUNDED_UP
from netsim.wire import Bits, Reader, Writer
from netsim.wire.arithmetic import Coder, number, pack, unpack
from netsim.wire.codes import decode

SEED_BITS = 8  # every site pays for it. It picks the dithers and the projection, which need not fool an adversary.
WIDEST_UNPROJECTED = 16  # up to here, centers in full pay for themselves: samples are coded against them
PROJECTED_DIMENSION = 8
SLACK = 6  # the centers may cost this many times what the best k do
PILOT_SIZE = 3  # times k
_HOT, _HOT_SHARE = 3, 0.3  # within SLACK, sites at 3 times the usual cost get more centers if they hold 30% of it
_CLOSE = 2  # and those centers aim at this many times the best cost
_TOLERANCE = 0.3  # a point's squared rounding error, over the squared distance that matters for it

SAMPLE, CENTERS, PILOT, SIZES = range(4)  # what the coordinator asks of a site


@dataclass(frozen=True)
class Space:
    """Where sites compare their points with centers."""

    code: GridCode
    project: Callable[[Array], Array]
    projected: bool

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "Space":
        if problem.d <= WIDEST_UNPROJECTED or not problem.settings.projection:
            return cls(grid_code(problem), np.asarray, False)
        projection = shared_gaussian(seed, problem.d, PROJECTED_DIMENSION)
        return cls(projection.image(problem.width), projection, True)


@dataclass
class SiteRecord:
    """What both ends know of one site: its reported exponents, and the centers that it has been told."""

    weight: int
    centers: Array
    cost: int | None = None
    numbers: list[int] = field(default_factory=list)  # of those centers among all; kept by the coordinator alone


@dataclass(frozen=True)
class Bicriteria:
    """The coordinator's state when the centers are good enough."""

    seed: int
    space: Space
    records: dict[int, SiteRecord]
    centers: Array
    pool: Pool

    @property
    def cost(self) -> float:
        return ROUNDED_UP * sum(power_value(record.cost) for record in self.records.values())


@dataclass(frozen=True)
class SiteState:
    """What a site holds when the centers end, and the coordinator's next request."""

    seed: int
    space: Space
    record: SiteRecord
    assignment: Assignment
    kind: int
    body: Bits


def order(kind: int, body: Bits) -> Bits:
    return Writer().uint(kind, 2).bits(body).finish()


def read_order(payload: Bits) -> tuple[int, Bits]:
    """The body runs to the message's end, which its own code then has to find."""
    reader = Reader(payload)
    return reader.uint(2), reader.bits(len(payload) - 2)


def send_centers(node: Node, hub: Hub) -> Process[Bicriteria]:
    """Pilot samples show how cheap k centers can be. Centers go out until the sites' costs are within SLACK of that."""
    problem: Problem = node.params
    seed = int(node.rng.integers(1 << SEED_BITS))
    space = Space.of(problem, seed)
    centers = np.zeros((0, space.code.d))
    hub.broadcast(Writer().uint(seed, SEED_BITS).finish())
    reports = yield from hub.read(_read_introduction, problem, len(node.sites))
    records = {
        site: SiteRecord(weight, centers, cost) for site, (weight, cost) in enumerate(reports) if weight is not None
    }
    sites, weights = np.array(list(records)), np.array([power_value(record.weight) for record in records.values()])
    pool = Pool(problem, ROUNDED_UP * weights.sum() if problem.weighted else problem.n, node.rng)
    costs = np.array([power_value(record.cost) for record in records.values()])
    size = max(16, PILOT_SIZE * problem.k)

    for batch in range(problem.settings.batches):
        # The first pilot goes half by weight, and half by cost about each site's own mean.
        shares = costs if batch else weights / weights.sum() + costs / (costs.sum() or 1)
        draws = (
            spread_draws(shares, size, node.rng)
            if batch
            else systematic(size * shares / shares.sum(), node.rng.random())
        )
        originals, times = yield from _pilot(
            problem, hub, dict(zip(sites[draws > 0].tolist(), draws[draws > 0], strict=True))
        )
        pool.add(originals, Coreset(space.project(originals), times), centers, ROUNDED_UP * costs.sum())

        allowed = SLACK * pool.least_cost
        costly = sites[_costly_sites(ROUNDED_UP * costs, weights, pool.least_cost)] if batch else sites
        if not len(costly):
            break
        if ROUNDED_UP * costs.sum() <= allowed and batch:
            allowed = _CLOSE * pool.least_cost
        everything = batch + 1 == problem.settings.batches or not problem.settings.few_centers
        fresh, mass = (pool.best, pool.weight) if everything else pool.few_centers(centers, allowed / 2)
        tolerance = _TOLERANCE * ((pool.least_cost if everything else allowed / 2) / mass) ** (2 / problem.z)
        rounded = round_points(fresh, tolerance * problem.settings.coarse_centers, space.code, centers[:1])
        message = pack(_code_centers, rounded, problem.k, space.code, centers[:1])
        fresh = unpack(message, _code_centers, problem.k, space.code, centers[:1])
        hub.broadcast(order(CENTERS, message), costly.tolist())
        for site, report in (yield from hub.gather(costly.tolist())).items():
            record = records[site]
            record.cost = decode(report, read_power, record.cost)
            record.centers = np.concatenate([record.centers, fresh])
            record.numbers += range(len(centers), len(centers) + len(fresh))
        centers, before = np.concatenate([centers, fresh]), costs.sum()
        costs = np.array([power_value(record.cost) for record in records.values()])
        if not _costly_sites(ROUNDED_UP * costs, weights, pool.least_cost).any() or (
            batch and costs.sum() > PROGRESS * before
        ):
            break
    return Bicriteria(seed, space, records, centers, pool)


def _costly_sites(costs: Array, weights: Array, least: float) -> Array:
    """The sites that should get more centers: enough to come within SLACK, or else a few that hold much of the cost."""
    if costs.sum() > SLACK * least:
        cheapest = np.argsort(costs, kind="stable")
        return np.isin(np.arange(len(costs)), cheapest[costs[cheapest].cumsum() > SLACK * least / 2])
    hot: Array = costs > _HOT * max(least, np.median(costs / weights) * weights.sum()) * weights / weights.sum()
    return hot & bool(costs[hot].sum() > _HOT_SHARE * max(costs.sum(), _CLOSE * least))


def receive_centers(node: Node, spoke: Spoke) -> Process[SiteState | None]:
    """A site's side. It ends at the first order that is not about centers, which it returns last."""
    problem: Problem = node.params
    data, own = node.input, LocalView(node)
    weight = power_approx(float(data.weights.sum()))
    introduction = write_power(Writer(), weight, power_approx(problem.n / len(node.sites)))
    seed = yield from spoke.read(Reader.uint, SEED_BITS)
    if weight is None:
        spoke.send(introduction.finish())
        return None
    space = Space.of(problem, seed)
    state = Assignment(space.project(data.points), data.weights, problem.z)
    scatter = Assignment(state.points, data.weights, problem.z).add(
        (data.weights @ state.points / data.weights.sum())[None]
    )
    record = SiteRecord(weight, np.zeros((0, space.code.d)), power_approx(scatter.total()))
    spoke.send(write_power(introduction, record.cost, _likely_scatter(problem, weight)).finish())
    while True:
        kind, body = read_order((yield from spoke.recv()))
        if kind == PILOT:
            yield node.work(own.operations)
            shares = (
                state.costs()
                if state.count
                else state.costs() / state.total() + scatter.costs() / (scatter.total() or 1)
            )
            draws, shuffled = decode(body, Reader.gamma) + 1, node.rng.permutation(len(data))
            times = systematic(shares[shuffled] * (draws * (1 + 1e-12) / shares.sum()), node.rng.random())
            points, tolerance = (
                data.points[shuffled[times > 0]],
                _TOLERANCE * own.spread * problem.settings.coarse_centers,
            )
            rounded = round_points(points, tolerance, grid_code(problem), points[:0])
            spoke.send(pack(_code_pilot, (rounded, times[times > 0]), draws, problem))
        elif kind == CENTERS:
            fresh = unpack(body, _code_centers, problem.k, space.code, record.centers[:1])
            yield from add_centers(node, state, fresh)
            near, record.cost = record.cost, power_approx(state.total())
            record.centers = np.concatenate([record.centers, fresh])
            spoke.send(write_power(Writer(), record.cost, near).finish())
        else:
            return SiteState(seed, space, record, state, kind, body)


def _read_introduction(reader: Reader, problem: Problem, sites: int) -> tuple[int | None, int | None]:
    """A site's weight, and its cost about its own mean."""
    weight = read_power(reader, power_approx(problem.n / sites))
    return weight, None if weight is None else read_power(reader, _likely_scatter(problem, weight))


def _likely_scatter(problem: Problem, weight: int) -> int:
    return weight + round(problem.z * (problem.width - 2))


def _pilot(problem: Problem, hub: Hub, draws: dict[int, int]) -> Process[tuple[Array, Array]]:
    for site, count in draws.items():
        hub.send(site, order(PILOT, Writer().gamma(count - 1).finish()))
    replies = [
        unpack(reply, _code_pilot, int(draws[site]), problem) for site, reply in (yield from hub.gather(draws)).items()
    ]
    return np.concatenate([points for points, _ in replies]), np.concatenate([times for _, times in replies])


def _code_pilot(coder: Coder, given: tuple[Rounded, Array] | None, draws: int, problem: Problem) -> tuple[Array, Array]:
    """Distinct points, and how often each was drawn."""
    count = max(number(coder, len(given[1]) if given else None, draws, 0.2), 1) if draws > 1 else 1
    times = np.ones(count)
    if count < draws:
        times += coder.uniform(given[1] - 1 if given else None, (count,), draws)
    return code_points(coder, given[0] if given else None, count, grid_code(problem), np.zeros((0, problem.d))), times


def _code_centers(coder: Coder, given: Rounded | None, most: int, space: GridCode, first: Array) -> Array:
    """Later centers may be coded against the `first`, which every site has."""
    count = int(coder.uniform(len(given.offsets) - 1 if given else None, (), most)) + 1
    return code_points(coder, given, count, space, first)
