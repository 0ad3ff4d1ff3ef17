"""All that a protocol can see and do."""

from collections.abc import Generator, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from _fastcore.messaging import Receive
from netsim.engine.layout import Layout
from netsim.errors import suggestion
from netsim.topology.units import quantity
from netsim.wire import Bits

T = TypeVar("T")
Process = Generator[Any, Any, T]  # a protocol, or a part of one that is called with `yield from`

FIRST_PHASE = "main"
_ANY_MESSAGE = Receive()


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


class Outlet(Protocol):
    """What a runtime gives one node, for all that takes no waiting."""

    phase_name: str

    @property
    def now(self) -> float: ...

    def send(self, target: Hashable, payload: Bits) -> None: ...

    def post(self, payload: Bits) -> None: ...


class Node:
    """One participant. `send` and `post` act at once; the other actions are requests, which the protocol yields."""

    def __init__(self, outlet: Outlet, layout: Layout, seed: int, name: Hashable, input: Any, params: Any) -> None:
        self._outlet, self._layout, self._seed = outlet, layout, seed
        self.name: Any = name
        self.input = input
        self.params = params
        self.sites: tuple[Any, ...] = layout.sites
        self.site_index = layout.site_index.get(name)

    @property
    def now(self) -> float:
        """Simulated time, in seconds."""
        return self._outlet.now

    @cached_property
    def rng(self) -> np.random.Generator:
        """This node's private random stream."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(0, self._layout.rank[self.name])))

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
        return self._outlet.phase_name

    @current_phase.setter
    def current_phase(self, name: str) -> None:
        self._outlet.phase_name = name

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count what is sent inside a `with` block under `name`."""
        outer, self.current_phase = self.current_phase, name
        yield  # an exception leaves the phase as it was, for the report
        self.current_phase = outer

    def send(self, target: Hashable, payload: Bits) -> None:
        """Send Bits to any node. Never blocks. A message to oneself is free."""
        if type(payload) is not Bits:
            raise _not_bits("message", payload)
        self._outlet.send(target, payload)

    def recv(self, source: Hashable | None = None, timeout: float | str | None = None) -> Receive:
        """Yield this for the next Message, from `source` if given. After `timeout` seconds it gives None."""
        if source is None and timeout is None:
            return _ANY_MESSAGE
        if source is not None and source not in self._layout.rank:
            raise ValueError(f"there is no node {source!r} to receive from. {suggestion(source, self._layout.names)}")
        return Receive(source, _seconds(timeout))

    def compute(self, seconds: float | str) -> Compute:
        """Yield this to spend simulated time."""
        return Compute(quantity(seconds, "time"))

    def work(self, operations: float) -> Compute:
        """Yield this to spend `operations` at this node's compute rate. Without a rate, it takes no time."""
        if not operations >= 0:
            raise ValueError(f"work takes a count of operations that is zero or more, not {operations!r}")
        rate = self._layout.network.nodes[self.name].compute_rate
        return Compute(operations / rate if rate else 0.0)

    def post(self, payload: Bits) -> None:
        """Write on the blackboard, outside any schedule. The post pays for its author's id."""
        if type(payload) is not Bits:
            raise _not_bits("post", payload)
        self._outlet.post(payload)

    def read(self, timeout: float | str | None = None) -> Read:
        """Yield this for the next Message that any node has posted, this one included; None after `timeout`."""
        return Read(_seconds(timeout))

    def exchange(self, payload: Bits | None = None, speakers: Iterable[Hashable] | None = None) -> Exchange:
        """Yield this to take part in the next round on the blackboard. It gives the round's Posts.

        With `speakers`, an agreed schedule, exactly those nodes post, and no ids are sent. Without it the round is
        open: any node may post and pay for its id, or pass None and stay silent for free.
        """
        if payload is not None and type(payload) is not Bits:
            raise _not_bits("post", payload)
        return Exchange(payload, None if speakers is None else tuple(speakers))


def _seconds(timeout: float | str | None) -> float | None:
    return None if timeout is None else quantity(timeout, "time")


def _not_bits(kind: str, payload: object) -> TypeError:
    return TypeError(f"a {kind} must be netsim.Bits, not {type(payload).__name__}; see netsim.wire.Writer")
