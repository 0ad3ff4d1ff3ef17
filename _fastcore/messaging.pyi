from collections.abc import Callable, Generator, Hashable, Sequence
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

class Activity:
    node: Endpoint
    generator: Generator[Any, Any, Any] | None
    waiting: Any
    trail: Trail
    phase: Phase
    withdraw: Callable[[], object] | None
    joiners: list[Activity] | None
    def __init__(self, node: Endpoint, generator: Generator[Any, Any, Any], trail: Trail, phase: Phase) -> None: ...
    def set_alarm(self, delay: float, action: Callable[[], object]) -> None: ...
    def listen(self) -> int: ...
    def stop(self) -> Generator[Any, Any, Any] | None: ...
    def take(self, request: Receive) -> object: ...
    def resume(self, value: object = None) -> int: ...

class Endpoint:
    name: Any
    rank: int
    round: int
    expires: float
    running: bool
    current: Activity
    phase_name: str
    transcript: Transcript
    routes: dict[Hashable, tuple[Endpoint, Route]]
    edges: dict[Hashable, tuple[Endpoint, Route]]
    def __init__(
        self, host: object, clock: Clock, hasher: Hasher, carry: Callable[[Parcel], object], name: Hashable, rank: int
    ) -> None: ...
    @property
    def now(self) -> float: ...
    def send(self, target: Hashable, payload: Bits, direct: bool = False, kind: str | None = None) -> None: ...
    def multicast(self, targets: Sequence[Hashable], payload: Bits, kind: str | None = None) -> None: ...
    def post(self, payload: Bits, kind: str | None = None) -> None: ...
    def record(self, name: str, value: float) -> None: ...
    def spawn(self, generator: Generator[Any, Any, Any]) -> Activity: ...
    def cancel(self, activity: Activity) -> None: ...
    def pack(
        self,
        target: int,
        payload: Bits,
        kind: str | None,
        route: object,
        then: Callable[[Parcel], object] | None,
        contents: object = None,
    ) -> Parcel: ...
    def deliver(self, parcel: Parcel) -> None: ...
    def stop(self) -> None: ...
