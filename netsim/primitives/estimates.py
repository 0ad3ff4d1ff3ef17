"""Each site's cost on the blackboard, rounded up to a power: the paper's D̃."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netsim.clustering.distance import Array
from netsim.clustering.sampling import draw_counts
from netsim.engine import Node, Posts, Process
from netsim.primitives.power_approx import power_approx, power_value, read_power, write_power
from netsim.primitives.roster import Roster
from netsim.wire import Writer
from netsim.wire.codes import decode


@dataclass(frozen=True)
class Estimates:
    sites: tuple[Any, ...]
    exponents: dict[Any, int | None]
    base: float

    @cached_property
    def values(self) -> Array:
        return np.array([power_value(self.exponents[site], self.base) for site in self.sites])

    @cached_property
    def total(self) -> float:
        return math.fsum(self.values)

    @cached_property
    def active(self) -> tuple[Any, ...]:
        """The sites whose cost is not zero. A cost never rises, so the others need not speak again."""
        return tuple(site for site in self.sites if self.exponents[site] is not None)

    def of(self, site: Any) -> float:
        return power_value(self.exponents.get(site), self.base)


@dataclass(frozen=True)
class Schedule:
    """The sites that were drawn, and how often."""

    speakers: tuple[Any, ...]
    times: dict[Any, int]

    @classmethod
    def of(cls, sites: Sequence[Any], counts: Array) -> "Schedule":
        times = {sites[index]: int(counts[index]) for index in np.flatnonzero(counts).tolist()}
        return cls(tuple(times), times)


def draw_sites(rng: np.random.Generator, estimates: Estimates, count: int) -> Schedule:
    """`count` independent draws in proportion to the estimates."""
    return Schedule.of(estimates.sites, draw_counts(estimates.values, count, rng))


def announce(node: Node, value: float, base: float = 2, typical: float = 1.0) -> Process[Estimates]:
    """One round, in which every site posts its value. Values near the public `typical` take the fewest bits."""
    near = power_approx(typical, base)
    post = None if node.site_index is None else write_power(Writer(), power_approx(value, base), near).finish()
    posts: Posts = yield node.exchange(post, node.sites)
    return posts.decode(_read_first, node.sites, base, near)


def refresh(node: Node, value: float, estimates: Estimates, only_changes: bool = False) -> Process[Estimates]:
    """One round, in which each active site posts its change; or, in an open round, only those that have one."""
    old, new = estimates.exponents.get(node.name), power_approx(value, estimates.base)
    speaks = old is not None and not (only_changes and new == old)
    post = write_power(Writer(), new, old).finish() if speaks else None
    posts: Posts = yield node.exchange(post, None if only_changes else estimates.active)
    return posts.decode(_read_changes, estimates, Roster.of(node).lost)


def _read_first(posts: Posts, sites: tuple[Any, ...], base: float, near: int | None) -> Estimates:
    return Estimates(
        sites, dict.fromkeys(sites) | {site: decode(post, read_power, near) for site, post in posts.items()}, base
    )


def _read_changes(posts: Posts, old: Estimates, lost: frozenset[Any]) -> Estimates:
    changes = {site: decode(post, read_power, old.exponents[site]) for site, post in posts.items()}
    changes |= dict.fromkeys(site for site in lost if old.exponents.get(site) is not None)
    return Estimates(old.sites, old.exponents | changes, old.base) if changes else old
