from collections.abc import Callable, Generator, Hashable
from typing import Any

from _fastcore.packing import Bits

PENDING: object

class TooManyEvents(BaseException): ...

class Message:
    def __init__(self, source: Hashable, payload: Bits) -> None: ...
    @property
    def source(self) -> Any: ...
    @property
    def payload(self) -> Bits: ...

class Receive:
    source: Hashable | None
    timeout: float | None

class Tally:
    bits: int
    messages: int
    rounds: int
    def mark(self, round: int) -> int: ...

class Phase(Tally):
    name: str
    start: float
    end: float
    def __init__(self, name: str) -> None: ...

class Trail:
    _propagation: float
    _transmission: float
    _queueing: float
    _computing: float
    _trail_phase: Phase
    def _follow(self, other: Trail) -> None: ...
    def _by_phase(self) -> dict[str, tuple[float, float, float, float]]: ...
    def _enter(self, phase: Phase) -> int: ...

class Link(Tally):
    source: Hashable
    target: Hashable
    latency: float
    bandwidth: float
    busy: float
    def __init__(
        self,
        source: Hashable,
        target: Hashable,
        latency: float,
        bandwidth: float,
        header: int,
        faults: Callable[[float, int], tuple[int, float, float, float]] | None,
    ) -> None: ...

class Packet(Trail):
    size: int
    round: int

class Alarm: ...

class Core:
    events: int
    now: float
    time: float
    latest: Trail
    rounds: int
    trace: Any
    def __init__(self, environment: Any, max_events: int, max_held: int) -> None: ...
    def reach(self, trail: Trail) -> None: ...
    def at(self, time: float, action: Callable[[], object]) -> Alarm: ...
    def carry(
        self, origin: Trail, route: tuple[Link, ...], size: int, round: int, then: Callable[[Packet], object]
    ) -> None: ...

class Port(Trail):
    name: Any
    _waiting: Any
    _index: int
    _clock: int
    _phase: Phase
    _log: list[tuple[Any, ...]] | None
    _generator: Generator[Any, Any, Any] | None
    def __init__(self, core: Core, name: Hashable, index: int, phase: Phase) -> None: ...
    @property
    def now(self) -> float: ...
    def send(self, target: Hashable, payload: Bits) -> None: ...
    def recv(self, source: Hashable | None = None, timeout: float | str | None = None) -> Receive: ...
    def _account(self, target: int, payload: Bits) -> int: ...
    def _fingerprint(self) -> bytes: ...
    def _start(self, generator: Generator[Any, Any, Any]) -> None: ...
    def _stop(self) -> Generator[Any, Any, Any] | None: ...
    def _set_alarm(self, delay: float, action: Callable[[], object]) -> None: ...
    def _resume(self, value: object) -> int: ...
