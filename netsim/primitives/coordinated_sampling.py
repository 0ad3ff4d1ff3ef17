"""Adaptive sampling through a coordinator. How a center reaches the sites is the caller's choice."""

from collections.abc import Callable

import numpy as np

from netsim.clustering.distance import Array, Assignment
from netsim.clustering.sampling import draw
from netsim.engine import Node, Process
from netsim.primitives.dialogue import Dialogue
from netsim.primitives.hub import Hub, Spoke
from netsim.primitives.lazy_sampling import answer
from netsim.primitives.points import PointCode, read_points, write_points
from netsim.primitives.power_approx import power_approx, power_value, read_power, write_power
from netsim.primitives.problem import add_centers
from netsim.wire import Reader, Writer
from netsim.wire.codes import decode

CENTER, REQUEST, DONE = range(3)  # what the coordinator tells a site, the commonest first


def lead(
    node: Node, hub: Hub, count: int, code: PointCode, tell: Callable[[int, Array], Dialogue[None]]
) -> Process[Array]:
    """The coordinator's side. Returns up to `count` centers; `tell(site, center)` passes one on."""
    exponents = yield from hub.read(read_power)
    holders = [site for site in hub.sites if exponents[site] is not None]
    centers: list[Array] = []
    while len(centers) < count and (estimates := np.array([power_value(power) for power in exponents])).any():
        site = int(draw(estimates, 1, node.rng)[0])
        hub.send(site, Writer().gamma(REQUEST).finish())
        (center,) = yield from hub.read(read_points, code, sites=[site])
        if len(center):
            centers.append(center)
            yield from hub.converse({site: tell(site, center) for site in holders}, Writer().gamma(CENTER).finish())
            for site, report in (yield from hub.gather(holders)).items():
                exponents[site] = decode(report, read_power, exponents[site])
    hub.broadcast(Writer().gamma(DONE).finish(), holders)
    return np.concatenate(centers)


def follow(
    node: Node, spoke: Spoke, state: Assignment, originals: Array, code: PointCode, learn: Callable[[], Dialogue[Array]]
) -> Process[None]:
    """A site's side. `state` may be over projected points; it is `originals` that are sent when drawn."""
    exponent = power_approx(state.total())
    spoke.send(write_power(Writer(), exponent).finish())
    while len(originals) and (order := (yield from spoke.read(Reader.gamma))) != DONE:
        if order == REQUEST:
            rows = answer(state, power_value(exponent), 1, node.rng)
            spoke.send(write_points(Writer(), originals[rows], code).finish())
        else:
            yield from add_centers(node, state, (yield from spoke.converse(learn())))
            before, exponent = exponent, power_approx(state.total())
            spoke.send(write_power(Writer(), exponent, before).finish())


def say_points(points: Array, code: PointCode) -> Dialogue[None]:
    """The simplest way to pass points on: in the clear."""
    yield code.write(Writer(), points).finish()


def hear_points(count: int, code: PointCode) -> Dialogue[Array]:
    return decode((yield None), code.read, count)
