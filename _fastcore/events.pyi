from collections.abc import Callable
from typing import Any

class TooManyEvents(BaseException): ...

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
    propagation: float
    transmission: float
    queueing: float
    computing: float
    window: float
    lag: float
    phase: Phase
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

class Alarm:
    time: float
    action: Callable[[], object] | None

class Clock:
    events: int
    now: float
    end: float
    estimate: float
    latest: Trail
    rounds: int
    def __init__(self, environment: Any, max_events: int, max_held: int, report: Callable[[], object]) -> None: ...
    def at(self, time: float, action: Callable[[], object]) -> Alarm: ...
    def reach(self, trail: Trail) -> None: ...
    def pack(
        self,
        origin: Trail,
        route: object,
        size: int,
        round: int,
        then: Callable[[Parcel], object],
        contents: object = None,
    ) -> Parcel: ...
    def land_at(self, time: float, parcel: Parcel) -> int: ...
