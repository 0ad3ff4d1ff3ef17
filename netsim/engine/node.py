"""All that a protocol can see and do."""

from collections.abc import Generator, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from _fastcore.messaging import Core, Phase, Port
from netsim.engine.layout import Layout
from netsim.errors import suggestion
from netsim.topology.units import quantity
from netsim.wire import Bits

T = TypeVar("T")
Process = Generator[Any, Any, T]  # a protocol, or a part of one that is called with `yield from`

FIRST_PHASE = "main"


@dataclass(slots=True)
class Compute:
    seconds: float


@dataclass(slots=True)
class Read:
    timeout: float | None


@dataclass(slots=True)
class Exchange:
    payload: Bits | None
    speakers: tuple[Hashable, ...] | None


class Host(Protocol):
    """What a node needs from the run that it is part of."""

    layout: Layout
    seed: int

    def phase(self, name: str) -> Phase: ...

    def post(self, node: "Node", payload: Bits) -> None: ...


class Node(Port):
    """One participant. `send` and `post` act at once; the other actions are requests, which the protocol yields.

    `name`, `now`, `send` and `recv` come from the compiled base class.
    """

    def __init__(self, host: Host, name: Hashable, input: Any, params: Any) -> None:
        assert isinstance(host, Core)
        super().__init__(host, name, host.layout.rank[name], host.phase(FIRST_PHASE))
        self._host, self._layout = host, host.layout
        self._compute_rate = host.layout.network.nodes[name].compute_rate
        self.input = input
        self.params = params
        self.sites: tuple[Any, ...] = host.layout.sites
        self.site_index = host.layout.site_index.get(name)

    @cached_property
    def rng(self) -> np.random.Generator:
        """This node's private random stream."""
        return np.random.default_rng(np.random.SeedSequence(self._host.seed, spawn_key=(0, self._index)))

    @cached_property
    def neighbors(self) -> tuple[Any, ...]:
        return self._layout.neighbors(self.name)

    @property
    def graph(self) -> Any:
        return self._layout.network.graph

    @property
    def coordinator(self) -> Any:
        return self._layout.coordinator

    @property
    def parent(self) -> Any:
        """The next node toward the coordinator that runs the protocol; None at the coordinator."""
        return self._layout.family[0].get(self.name)

    @property
    def children(self) -> tuple[Any, ...]:
        return self._layout.family[1][self.name]

    @property
    def current_phase(self) -> str:
        """The name under which this node's messages are counted. It can be assigned to."""
        return self._phase.name

    @current_phase.setter
    def current_phase(self, name: str) -> None:
        self._phase = self._host.phase(name)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count what is sent inside a `with` block under `name`."""
        outer, self._phase = self._phase, self._host.phase(name)
        yield  # an exception leaves the phase as it was, for the report
        self._phase = outer

    def compute(self, seconds: float | str) -> Compute:
        """Yield this to spend simulated time."""
        return Compute(quantity(seconds, "time"))

    def work(self, operations: float) -> Compute:
        """Yield this to spend `operations` at this node's compute rate. Without a rate, it takes no time."""
        if not operations >= 0:
            raise ValueError(f"work takes a count of operations that is zero or more, not {operations!r}")
        return Compute(operations / self._compute_rate if self._compute_rate else 0.0)

    def post(self, payload: Bits) -> None:
        """Write on the blackboard, outside any schedule. The post pays for its author's id."""
        _check_payload(payload)
        if self._log is not None:
            self._log.append(("post", None, payload))
        self._host.post(self, payload)

    def read(self, timeout: float | str | None = None) -> Read:
        """Yield this for the next Message that any node has posted, this one included; None after `timeout`."""
        return Read(self._check(None, timeout)[1])

    def exchange(self, payload: Bits | None = None, speakers: Iterable[Hashable] | None = None) -> Exchange:
        """Yield this to take part in the next round on the blackboard. It gives the round's Posts.

        With `speakers`, an agreed schedule, exactly those nodes post, and no ids are sent. Without it the round is
        open: any node may post and pay for its id, or pass None and stay silent for free.
        """
        if payload is not None:
            _check_payload(payload)
        return Exchange(payload, None if speakers is None else tuple(speakers))

    def _check(self, source: Hashable | None, timeout: float | str | None) -> tuple[Hashable | None, float | None]:
        if source is not None and source not in self._layout.rank:
            raise ValueError(f"there is no node {source!r} to receive from. {suggestion(source, self._layout.names)}")
        return source, None if timeout is None else quantity(timeout, "time")


def _check_payload(payload: object) -> None:
    if not isinstance(payload, Bits):
        raise TypeError(f"a post must be netsim.Bits, not {type(payload).__name__}; see netsim.wire.Writer")
