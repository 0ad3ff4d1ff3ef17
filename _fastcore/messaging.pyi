from collections.abc import Callable, Generator, Hashable
from typing import Any

from _fastcore.events import Clock, Parcel, Phase, Trail
from _fastcore.hashing import Hasher, Transcript
from _fastcore.links import Route
from _fastcore.packing import Bits

PENDING: object

class Message:
    def __init__(self, source: Hashable, payload: Bits) -> None: ...
    @property
    def source(self) -> Any: ...
    @property
    def payload(self) -> Bits: ...

class Receive:
    source: Hashable | None
    timeout: float | None
    def __init__(self, source: Hashable | None = None, timeout: float | None = None) -> None: ...

class Endpoint:
    name: Any
    rank: int
    round: int
    phase: Phase
    phase_name: str
    trail: Trail
    transcript: Transcript
    routes: dict[Hashable, tuple[Endpoint, Route]]
    waiting: Any
    generator: Generator[Any, Any, Any] | None
    def __init__(
        self,
        host: object,
        clock: Clock,
        hasher: Hasher,
        carry: Callable[[Parcel], object],
        name: Hashable,
        rank: int,
        phase: Phase,
    ) -> None: ...
    @property
    def now(self) -> float: ...
    def send(self, target: Hashable, payload: Bits) -> None: ...
    def post(self, payload: Bits) -> None: ...
    def account(self, target: int, payload: Bits) -> int: ...
    def start(self, generator: Generator[Any, Any, Any]) -> None: ...
    def stop(self) -> Generator[Any, Any, Any] | None: ...
    def set_alarm(self, delay: float, action: Callable[[], object]) -> None: ...
    def resume(self, value: object) -> int: ...
