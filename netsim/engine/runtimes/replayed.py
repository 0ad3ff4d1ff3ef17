"""The replayed runtime: a node alone, given what a recording says that it was given, and held to what it did."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from hashlib import blake2b
from typing import Any

import numpy as np

from netsim.engine.layout import Layout
from netsim.engine.node import FIRST_PHASE, Exchange, Node, Outlet
from netsim.engine.runtime import Program, Runtime, begin
from netsim.engine.runtimes.simulated import Simulation
from netsim.errors import ReplayError
from netsim.wire import Bits

Log = list[tuple[Any, ...]]


@dataclass
class _Logging:
    """An outlet that notes what passes through it. With none behind it, messages go only to the log."""

    log: Log
    inner: Outlet | None = None
    recorded_time: float = 0.0
    own_phase: str = FIRST_PHASE

    @property
    def now(self) -> float:
        return self.inner.now if self.inner else self.recorded_time

    @property
    def phase_name(self) -> str:
        return self.own_phase

    @phase_name.setter
    def phase_name(self, name: str) -> None:
        self.own_phase = name
        if self.inner:
            self.inner.phase_name = name

    def send(self, target: Hashable, payload: Bits) -> None:
        if self.inner:
            self.inner.send(target, payload)
        self.log.append(("send", target, payload))

    def post(self, payload: Bits) -> None:
        if self.inner:
            self.inner.post(payload)
        self.log.append(("post", None, payload))


def _logged(protocol: Program, logs: Mapping[Hashable, Log], node: Node) -> Any:
    """The protocol, with each answer that it gets, each request that it yields, and its output, added to its log."""
    log, generator, answer = logs[node.name], begin(protocol, node), None
    while True:
        log.append(("resume", node.now, answer))
        try:
            request = generator.send(answer)
        except StopIteration as stop:
            log.append(("output", None, _digest(stop.value)))
            return stop.value
        if isinstance(request, Exchange):
            log.append(("exchange", _digest(request.speakers), request.payload))
        else:
            details = [getattr(request, field, None) for field in ("source", "timeout", "seconds")]
            log.append((type(request).__name__.lower(), None, details))
        answer = yield request


class Recording(Runtime[dict[Hashable, Log]]):
    """A simulation that gives each node's log."""

    def __init__(self, layout: Layout, seed: int, max_events: int, transport: str, handshake: bool) -> None:
        super().__init__(layout, seed)
        self.simulation = Simulation(layout, seed, max_events, None, transport, handshake)

    def run(self, protocol: Program, inputs: Mapping[Any, Any], params: Any) -> dict[Hashable, Log]:
        logs: dict[Hashable, Log] = {name: [] for name in self.layout.running}

        def watched(node: Node) -> Any:
            outlet = _Logging(logs[node.name], self.simulation.endpoints[node.name])
            return _logged(protocol, logs, self.make_node(outlet, node.name, inputs, params))

        self.simulation.run(watched, inputs, params)
        return logs


class Replay(Runtime[None]):
    """Runs each node that has a log, and raises ReplayError at the first thing that it does otherwise."""

    def __init__(self, layout: Layout, seed: int, logs: Mapping[Hashable, Log]) -> None:
        super().__init__(layout, seed)
        self.logs = logs

    def run(self, protocol: Program, inputs: Mapping[Any, Any], params: Any) -> None:
        for name, log in self.logs.items():
            outlet = _Logging([])
            generator = _logged(protocol, {name: outlet.log}, self.make_node(outlet, name, inputs, params))
            problem = f"node {name!r} does not replay, so it used something besides its input, seed and inbox"
            for step, entry in enumerate(log):
                if entry[0] == "resume" and len(outlet.log) == step:
                    outlet.recorded_time = entry[1]
                    try:
                        generator.send(copy.copy(entry[2]))  # a copy of Posts holds nobody else's decoding
                    except StopIteration:
                        pass
                    except Exception as error:
                        raise ReplayError(f"{problem}: alone, it raised {type(error).__name__}: {error}") from None
                elif step >= len(outlet.log) or outlet.log[step] != entry:
                    found = outlet.log[step] if step < len(outlet.log) else "nothing"
                    raise ReplayError(
                        f"{problem}: at time {outlet.now:g} s it did {entry!r:.200}; alone, {found!r:.200}"
                    )


def _digest(value: Any) -> str:
    """A hash of the contents of an output, which need be neither comparable nor picklable."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        parts = [str(value.shape), str(value.dtype), blake2b(value.tobytes()).hexdigest()]
    elif isinstance(value, Mapping):
        parts = sorted(_digest(item) for item in value.items())
    elif isinstance(value, set | frozenset):
        parts = sorted(map(_digest, value))
    elif isinstance(value, list | tuple | np.ndarray):
        parts = list(map(_digest, value))
    elif is_dataclass(value):
        parts = [_digest(getattr(value, field.name)) for field in fields(value)]
    elif " at 0x" in repr(value) and not isinstance(value, str | bytes | Bits):
        parts = [_digest(getattr(value, "__dict__", None))]
    else:
        parts = [repr(value)]
    return blake2b(repr((type(value).__name__, parts)).encode(), digest_size=8).hexdigest()
