from collections.abc import Callable
from typing import Any

from _fastcore.journal import Journal, Waypoint

LOSS: str
OUTAGE: str
BUFFER: str
CRASH: str
RECEIVER_DOWN: str

class TooManyEvents(BaseException): ...

class Tally:
    bits: int
    messages: int
    dropped: int
    rounds: int
    def mark(self, round: int) -> int: ...

class Phase(Tally):
    name: str
    start: float
    end: float
    def __init__(self, name: str) -> None: ...

class Trail:
    propagation: float
    transmission: float
    queueing: float
    computing: float
    window: float
    waiting: float
    lag: float
    phase: Phase
    leg: int
    waypoint: Waypoint | None
    def total(self) -> float: ...
    def copy(self) -> Trail: ...
    def follow(self, other: Trail) -> None: ...
    def meet(self, other: Trail) -> None: ...
    def parts(self) -> tuple[float, ...]: ...
    def by_phase(self) -> dict[str, tuple[float, ...]]: ...
    def enter(self, phase: Phase) -> int: ...

class Parcel:
    trail: Trail
    size: int
    round: int
    route: Any
    contents: Any
    sent: float
    expires: float
    counted: bool
    kind: Phase | None
    on_loss: Callable[[Parcel, str], object] | None

class Alarm:
    time: float
    action: Callable[[], object] | None

class Clock:
    events: int
    held: int
    empty: int
    duplicated: int
    until: float
    now: float
    end: float
    estimate: float
    latest: Trail
    journal: Journal | None
    rounds: int
    def __init__(
        self,
        environment: Any,
        max_events: int,
        max_held: int,
        report: Callable[[], object],
        report_loss: Callable[[Parcel, str], object],
        until: float = ...,
    ) -> None: ...
    def pending(self, besides: Alarm | None = None) -> bool: ...
    def at(self, time: float, action: Callable[[], object]) -> Alarm: ...
    def reach(self, trail: Trail) -> None: ...
    def pack(
        self,
        origin: Trail,
        route: object,
        size: int,
        round: int,
        then: Callable[[Parcel], object] | None,
        contents: object = None,
    ) -> Parcel: ...
    def land_at(self, time: float, parcel: Parcel) -> int: ...
    def lose(self, parcel: Parcel, cause: str, link: Tally | None) -> int: ...
    def advance(self, time: float) -> None: ...
    def release(self) -> None: ...
