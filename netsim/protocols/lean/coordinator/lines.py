"""Each end's record of what has passed between the coordinator and one site."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.hub import Hub
from netsim.primitives.points import GridCode, grid_code
from netsim.primitives.problem import Problem
from netsim.primitives.projection import shared_gaussian
from netsim.protocols.lean import tuning
from netsim.protocols.lean.coordinator.messages import Head, Report, Request, code_head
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

    def ask(self, site: int, request: Request, format: Callable[..., T], value: Any, *arguments: Any) -> T:
        """Send a request, with `value` in that format. Returns the value as the site will read it."""
        coder, record = Coder(), self.records[site]
        record.seed = code_head(coder, Head(request, self.seed), record.seed).seed
        seen = format(coder, value, *arguments)
        self.hub.send(site, coder.finish())
        return seen

    def values(self, read: Callable[[SiteRecord], float]) -> Array:
        return np.array([read(record) for record in self.records.values()])

    def costs(self) -> Array:
        return self.values(lambda record: record.cost)
