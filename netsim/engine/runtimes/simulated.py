"""The simulated runtime: every node in one process, on SimPy's queue, over a transport."""

import gc
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from hashlib import blake2b
from typing import Any

import simpy

from _fastcore.distance import threads_in_use
from _fastcore.events import Clock, Phase, TooManyEvents
from _fastcore.hashing import Hasher
from _fastcore.links import Route
from _fastcore.messaging import PENDING, Endpoint
from netsim import limits
from netsim.engine import diagnosis
from netsim.engine.board import Board
from netsim.engine.layout import Layout
from netsim.engine.ledger import ALL_PARTS, PARTS, Record, Run
from netsim.engine.node import FIRST_PHASE, Compute, Exchange, Node, Read
from netsim.engine.runtime import Program, Runtime, begin
from netsim.engine.trace import Trace
from netsim.errors import DeadlockError, InputError, LimitError, ProtocolError, suggestion
from netsim.network import DEFAULT_TRANSPORT, TRANSPORTS
from netsim.topology.units import spell
from netsim.wire import Bits

Progress = Callable[[str], None]

_ROUTE_ROOM = 1 << 24  # words of remembered routes, so that all-to-all traffic builds no all-pairs table
_ROUTE_WORDS = 32  # that one takes beside its links


class Simulation(Runtime[Run]):
    def __init__(
        self,
        layout: Layout,
        seed: int,
        max_events: int,
        progress: Progress | None = None,
        transport: str = DEFAULT_TRANSPORT,
        handshake: bool = False,
        trace: Trace | None = None,
    ) -> None:
        super().__init__(layout, seed)
        if not isinstance(transport, str) or transport not in TRANSPORTS:
            raise InputError(f"transport: there is no transport {transport!r}. {suggestion(transport, TRANSPORTS)}")
        self.max_events, self.progress, self.transport_name, self.trace = max_events, progress, transport, trace
        self.environment = simpy.Environment()
        self.clock = Clock(self.environment, min(max_events, 2**62), limits.HELD_MESSAGES, self._report)
        self.transport = TRANSPORTS[transport](layout.network, self.clock, seed, handshake, trace)
        self.route_room = _ROUTE_ROOM
        self.phases: dict[str, Phase] = {}
        self.hasher, first = Hasher(threads_in_use() > 1), self.phase(FIRST_PHASE)
        self.endpoints = {
            name: Endpoint(self, self.clock, self.hasher, self.transport.carry, name, layout.rank[name], first)
            for name in layout.running
        }
        self.live = dict(self.endpoints)
        self.outputs: dict[Hashable, Any] = {}
        self.crashed: dict[Hashable, float] = {}
        self._board: Board | None = None
        self._remains: list[object] = []  # crashed nodes' generators, whose `finally` blocks must not run and send

    def run(self, protocol: Program, inputs: Mapping[Any, Any], params: Any) -> Run:
        for name in inputs.keys() - self.endpoints.keys():
            raise InputError(f"inputs: no node {name!r} runs the protocol. {suggestion(name, self.layout.running)}")
        for name, endpoint in self.endpoints.items():
            if (crash := self.layout.network.nodes[name].crash) is not None:
                self.clock.at(crash, partial(self._crash, endpoint))
        try:
            with _rare_collections(), closing(self.hasher):
                for name, endpoint in self.endpoints.items():
                    node = self.make_node(endpoint, name, inputs, params)
                    self.clock.at(0.0, partial(self._start, protocol, node, endpoint))
                self.environment.run()
        except TooManyEvents as limit:
            cause = (
                f"more than {self.max_events:,} events. If the protocol does end, raise max_events"
                if limit.args == ("events",)
                else f"more than {limits.HELD_MESSAGES:,} messages in flight or unread, which is the limit"
            )
            report = f"the run was stopped at time {spell(self.clock.now, 'time')}, after {cause}."
            raise LimitError(f"{report}\n{self._waiting()}") from None
        if self.live:
            raise DeadlockError(f"deadlock at time {spell(self.clock.now, 'time')}:\n{self._waiting()}")
        return self._summary()

    @property
    def board(self) -> Board:
        """Made on first use, since it needs the coordinator, which can take long to find."""
        self._board = self._board or Board(self.layout, self.clock, self.transport, self.live)
        return self._board

    # Endpoints call the methods from here to `fail`.

    def phase(self, name: str) -> Phase:
        if name not in self.phases:
            self.phases[name] = Phase(name)
        return self.phases[name]

    def route(self, node: Endpoint, target: Hashable) -> tuple[Endpoint, Route]:
        if target not in self.endpoints:
            why = "is a router, and runs no protocol" if target in self.layout.rank else "does not exist"
            raise ValueError(f"node {target!r} {why}. {suggestion(target, self.endpoints)}")
        other = self.endpoints[target]
        if other is node or self.layout.network.bus:
            path = [node.rank] if other is node else [node.rank, other.rank]
        else:
            path = self.layout.router.route(node.rank, other.rank)
        found = other, self.transport.fabric.along(path)
        if self.route_room > 0:
            node.routes[target] = found
            self.route_room -= _ROUTE_WORDS + len(path)
        return found

    def serve(self, node: Endpoint, request: object) -> object:
        try:
            if isinstance(request, Exchange):
                return self.board.exchange(node, request)
            if isinstance(request, Compute):
                return self._compute(node, request.seconds) if request.seconds else None
            if isinstance(request, Read):
                answer = self.board.read(node)
                if answer is PENDING and request.timeout is not None:
                    self.time_out(node, request.timeout)
                return answer
            hint = "Call a subroutine with `yield from`." if inspect.isgenerator(request) else ""
            raise TypeError(f"yield node.recv(), read(), exchange(), compute() or work(), not {request!r}. {hint}")
        except (TypeError, ValueError) as error:
            self.fail(node, error)
            raise

    def post(self, node: Endpoint, payload: Bits) -> None:
        self.board.post(node, payload)

    def time_out(self, node: Endpoint, seconds: float) -> None:
        def expire() -> None:
            if isinstance(node.waiting, Read):
                self.board.give_up(node)
            node.trail.enter(node.phase)
            node.trail.queueing += seconds
            node.resume(None)

        # A message due at the very deadline is still in time: the alarm goes to the back of that instant's queue.
        node.set_alarm(seconds, partial(node.set_alarm, 0.0, expire))

    def finish(self, node: Endpoint, output: Any) -> None:
        self.outputs[node.name] = output
        self.clock.reach(node.trail)
        self._retire(node)

    def fail(self, node: Endpoint, error: Exception) -> None:
        raise ProtocolError(diagnosis.exception_report(node, error)) from error

    def _start(self, protocol: Program, node: Node, endpoint: Endpoint) -> None:
        if node.name in self.live:
            try:
                generator = begin(protocol, node)
            except TypeError as error:
                self.fail(endpoint, error)
            endpoint.start(generator)

    def _report(self) -> None:
        if self.progress and self.live:
            bits = sum(phase.bits for phase in self.phases.values())
            phase, clock = next(iter(self.live.values())).phase_name, self.clock
            self.progress(f"{phase}: round {clock.rounds:,}, {spell(bits, 'size')}, {spell(clock.now, 'time')}")

    def _waiting(self) -> str:
        return diagnosis.waiting_report(
            self.live.values(), self.crashed, self.outputs, lambda name: self.board.missing(name)
        )

    def _compute(self, node: Endpoint, seconds: float) -> object:
        node.trail.enter(node.phase)
        if self.trace:
            self.trace.computation(node.name, node.now, node.now + seconds, node.phase_name)
        node.phase.start = min(node.phase.start, node.now)

        def done() -> None:
            node.trail.computing += seconds
            node.phase.end = node.now
            node.resume(None)

        node.set_alarm(seconds, done)
        return PENDING

    def _crash(self, node: Endpoint) -> None:
        if node.name in self.live:
            self.crashed[node.name], trail = node.now, node.trail
            trail.queueing = node.now - trail.propagation - trail.transmission - trail.computing - trail.window
            self._remains.append(self._retire(node))

    def _retire(self, node: Endpoint) -> object:
        del self.live[node.name]
        generator = node.stop()
        if self._board:
            self._board.leave(node)
        return generator

    def _summary(self) -> Run:
        def named(seconds: tuple[float, ...]) -> Record:
            parts = zip(ALL_PARTS, seconds, strict=True)
            return {part: value for part, value in parts if part in PARTS or part in self.transport.parts}

        edges = list(self.transport.fabric.edge_loads())
        shares = self.clock.latest.by_phase()
        phases: list[Record] = []
        for phase in self.phases.values():
            share = shares.get(phase.name, (0.0,) * len(ALL_PARTS))
            if phase.rounds or phase.end or any(share):
                counts = {"phase": phase.name, "bits": phase.bits, "messages": phase.messages, "rounds": phase.rounds}
                phases.append(counts | {"start": min(phase.start, phase.end), "end": phase.end} | named(share))
        digest = blake2b(b"".join(node.transcript.digest() for node in self.endpoints.values()), digest_size=16)
        return Run(
            bits=sum(phase["bits"] for phase in phases),
            link_bits=sum(edge["bits"] for edge in edges),
            rounds=self.clock.rounds,
            messages=sum(phase["messages"] for phase in phases),
            time=self.clock.end,
            fingerprint=digest.hexdigest(),
            critical_path=named(self.clock.latest.parts()),
            outputs={name: self.outputs[name] for name in self.endpoints if name in self.outputs},
            crashed=self.crashed,
            edge_records=edges,
            phase_records=sorted(phases, key=lambda phase: phase["start"]),
            port_records=list(self.transport.fabric.port_loads()),
            transport=self.transport_name,
            warnings=self.transport.warnings(),
        )


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Messages in flight are many and form no cycles; at its usual pace the collector would rescan them all."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
