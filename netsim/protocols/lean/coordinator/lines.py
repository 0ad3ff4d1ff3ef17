"""Each end's record of what has passed between the coordinator and one site."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from netsim.clustering.distance import Array
from netsim.engine import Process
from netsim.primitives.hub import Hub
from netsim.primitives.points import GridCode, grid_code
from netsim.primitives.problem import Problem
from netsim.primitives.projection import shared_gaussian
from netsim.primitives.roster import nobody_left
from netsim.protocols.lean import tuning
from netsim.protocols.lean.coordinator.messages import Head, Report, Request, code_head
from netsim.wire import Bits
from netsim.wire.arithmetic import Coder

T = TypeVar("T")


@dataclass(frozen=True)
class Space:
    """Where sites compare their points with the coordinator's centers."""

    code: GridCode
    project: Callable[[Array], Array]
    projected: bool

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "Space":
        if problem.d <= tuning.WIDEST_UNPROJECTED or not problem.settings.projection:
            return cls(grid_code(problem), np.asarray, False)
        projection = shared_gaussian(seed, problem.d, tuning.PROJECTED_DIMENSION)
        return cls(projection.image(problem.width), projection, True)


@dataclass
class SiteRecord:
    """What both ends know of one site."""

    report: Report
    cost: float  # as last reported, under `centers`
    seed: int | None = None  # once it has been sent
    centers: Array = field(default_factory=lambda: np.zeros((0, 0)))  # those that it was told, in the Space
    small: Array = field(default_factory=lambda: np.zeros(0, bool))  # which of them may have small clusters
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # and its reported weight in those
    numbers: list[int] = field(default_factory=list)  # of its centers among all; kept by the coordinator alone

    def add_centers(self, fresh: Array) -> None:
        self.centers = np.concatenate([self.centers, fresh]) if len(self.centers) else fresh
        self.small, self.sizes = np.zeros(len(self.centers), bool), np.zeros(len(self.centers))


@dataclass(frozen=True)
class Lines:
    """The coordinator's side, for the sites that hold points."""

    problem: Problem
    hub: Hub
    seed: int
    records: dict[int, SiteRecord]
    lost: list[SiteRecord] = field(default_factory=list)

    def ask(self, site: int, request: Request, format: Callable[..., T], value: Any, *arguments: Any) -> T:
        """Send a request, with `value` in that format. Returns the value as the site will read it."""
        return self.ask_all([site], request, format, value, *arguments)

    def ask_all(self, sites: list[int], request: Request, format: Callable[..., T], value: Any, *arguments: Any) -> T:
        """The same for several sites. Those that have had the seed get one payload, and the others another."""
        for seed in dict.fromkeys(self.records[site].seed for site in sites):
            code_head(coder := Coder(), Head(request, self.seed), seed)
            seen = format(coder, value, *arguments)
            self.hub.broadcast(coder.finish(), [site for site in sites if self.records[site].seed == seed])
        for site in sites:
            self.records[site].seed = self.seed
        return seen

    def gather(self, sites: Collection[int]) -> Process[dict[int, Bits]]:
        """The replies that came. The other sites are lost, and leave `records`."""
        replies = yield from self.hub.gather(sites)
        self.lost.extend(self.records.pop(site) for site in list(sites) if site not in replies)
        if not self.records:
            raise nobody_left()
        return replies

    def values(self, read: Callable[[SiteRecord], float]) -> Array:
        return np.array([read(record) for record in self.records.values()])

    def sites(self) -> Array:
        return np.array(list(self.records))

    def weights(self) -> Array:
        return self.values(lambda record: record.report.weight)

    def costs(self) -> Array:
        return self.values(lambda record: record.cost)
