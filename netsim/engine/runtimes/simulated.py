"""One run of a protocol on a network."""

import gc
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from hashlib import blake2b
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import simpy

from _fastcore.messaging import PENDING, Core, Link, Phase, TooManyEvents
from netsim import limits
from netsim.engine import diagnosis
from netsim.engine.board import Board
from netsim.engine.layout import Layout
from netsim.engine.ledger import EDGE_COLUMNS, PARTS, PHASE_COLUMNS, Record, Run
from netsim.engine.node import Compute, Exchange, Node, Read
from netsim.engine.trace import Trace
from netsim.errors import DeadlockError, InputError, LimitError, ProtocolError, suggestion
from netsim.files.output import staged
from netsim.network.faults import Faults
from netsim.topology import Network
from netsim.topology.links import LinkSpec
from netsim.topology.units import spell
from netsim.wire import Bits

Program = Callable[[Node], Any]
Progress = Callable[[str], None]


def simulate(
    graph: Any,
    protocol: Program,
    seed: int = 0,
    *,
    inputs: Mapping[Any, Any] | None = None,
    params: Any = None,
    coordinator: Hashable | None = None,
    links: Mapping[str, Any] | None = None,
    max_events: int = limits.EVENTS,
    trace: str | Path | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run the generator function `protocol` at every node of a connected networkx graph, routers aside.

    `inputs` maps a node's name to its private `node.input`; `params` is every node's `node.params`. `links` holds
    attributes for the links that do not state their own, such as {"latency": "5 ms", "loss": 0.01}. `trace` names a
    file for Perfetto, and `progress` is called now and then with a line of status.
    """
    simulation = Simulation(arrange(graph, coordinator, links), seed, max_events, progress)
    with ExitStack() as stack:
        if trace is not None:
            stage = stack.enter_context(staged(Path(trace).parent))
            simulation.trace = Trace(stack.enter_context((stage / Path(trace).name).open("w", encoding="utf-8")))
            stack.callback(simulation.trace.close)
        return simulation.run(protocol, inputs or {}, params)


def arrange(graph: Any, coordinator: Hashable | None, links: Mapping[str, Any] | None) -> Layout:
    if isinstance(graph, Layout):
        return graph
    if isinstance(graph, Network):
        if links:
            raise InputError("links: a Network's values are already settled. Pass a networkx graph instead.")
        network = graph
    else:
        network = Network.of(graph, links)
        coordinator = graph.graph.get("coordinator") if coordinator is None else coordinator
    network.require_connected()
    return Layout(network, coordinator)


def begin(protocol: Program, node: Node) -> Any:
    """The protocol as a generator, even if it never waits."""
    if inspect.isgeneratorfunction(protocol):
        return protocol(node)

    def wrapped() -> Any:
        result = protocol(node)
        if inspect.iscoroutine(result):
            result.close()
            raise TypeError("a protocol is a plain `def` that uses `yield`, not an `async def`")
        return (yield from result) if inspect.isgenerator(result) else result

    return wrapped()


class Simulation(Core):
    def __init__(self, layout: Layout, seed: int, max_events: int, progress: Progress | None = None) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed: {seed!r} must be a whole number, zero or more.")
        self.environment = simpy.Environment()
        super().__init__(self.environment, min(max_events, 2**62), limits.HELD_MESSAGES)
        self.layout, self.seed, self.max_events, self.progress = layout, seed, max_events, progress
        self.phases: dict[str, Phase] = {}
        self.links: dict[tuple[int, int], Link] = {}
        bus = layout.network.bus
        self.bus = (self._make_link("bus", "bus", bus, ()),) if bus else ()
        self.nodes: dict[Hashable, Node] = {}
        self.live: dict[Hashable, Node] = {}
        self.outputs: dict[Hashable, Any] = {}
        self.crashed: dict[Hashable, float] = {}

    def run(self, protocol: Program, inputs: Mapping[Any, Any], params: Any, record: bool = False) -> Run:
        for name in inputs.keys() - set(self.layout.running):
            raise InputError(f"inputs: no node {name!r} runs the protocol. {suggestion(name, self.layout.running)}")
        self.nodes = {name: Node(self, name, inputs.get(name), params) for name in self.layout.running}
        self.live = dict(self.nodes)
        for name, node in self.nodes.items():
            node._log = [] if record else None
            if (crash := self.layout.network.nodes[name].crash) is not None:
                self.at(crash, partial(self._crash, node))
        try:
            with _rare_collections():
                for node in self.nodes.values():
                    self.at(0.0, partial(self._start, protocol, node))
                self.environment.run()
        except TooManyEvents as limit:
            cause = (
                f"more than {self.max_events:,} events. If the protocol does end, raise max_events"
                if limit.args == ("events",)
                else f"more than {limits.HELD_MESSAGES:,} messages in flight or unread, which is the limit"
            )
            report = f"the run was stopped at time {spell(self.now, 'time')}, after {cause}."
            raise LimitError(f"{report}\n{diagnosis.waiting_report(self)}") from None
        if self.live:
            raise DeadlockError(f"deadlock at time {spell(self.now, 'time')}:\n{diagnosis.waiting_report(self)}")
        return self._summary()

    def _start(self, protocol: Program, node: Node) -> None:
        if node.name in self.live:
            try:
                generator = begin(protocol, node)
            except TypeError as error:
                self.fail(node, error)
            node._start(generator)

    @cached_property
    def board(self) -> Board:
        return Board(self)

    def phase(self, name: str) -> Phase:
        if name not in self.phases:
            self.phases[name] = Phase(name)
        return self.phases[name]

    def link(self, start: int, end: int) -> Link:
        if (start, end) not in self.links:
            source, target = self.layout.names[start], self.layout.names[end]
            spec = self.layout.network.links[source][target]
            self.links[start, end] = self._make_link(source, target, spec, (start, end))
        return self.links[start, end]

    def _make_link(self, source: Hashable, target: Hashable, spec: LinkSpec, key: tuple[int, ...]) -> Link:
        # Faults have a stream of their own, so that they cannot change what the nodes draw.
        stream = np.random.SeedSequence(self.seed, spawn_key=(1, *key)) if spec.faulty else None
        faults = Faults(spec, np.random.default_rng(stream)) if stream else None
        return Link(source, target, spec.latency, spec.bandwidth, spec.header, faults)

    # The compiled core calls the methods from here to `report`.

    def route(self, node: Node, target: Hashable) -> tuple[Node, tuple[Link, ...]]:
        if target not in self.nodes:
            why = "is a router, and runs no protocol" if target in self.layout.rank else "does not exist"
            raise ValueError(f"node {target!r} {why}. {suggestion(target, self.nodes)}")
        other = self.nodes[target]
        if other is node or self.bus:
            return other, () if other is node else self.bus
        return other, tuple(self.link(*hop) for hop in pairwise(self.layout.router.route(node._index, other._index)))

    def serve(self, node: Node, request: object) -> object:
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

    def post(self, node: Node, payload: Bits) -> None:
        self.board.post(node, payload)

    def time_out(self, node: Node, seconds: float) -> None:
        def expire() -> None:
            if isinstance(node._waiting, Read):
                self.board.give_up(node)
            node._enter(node._phase)
            node._queueing += seconds
            node._resume(None)

        # A message due at the very deadline is still in time: the alarm goes to the back of that instant's queue.
        node._set_alarm(seconds, partial(node._set_alarm, 0.0, expire))

    def finish(self, node: Node, output: Any) -> None:
        self.outputs[node.name] = output
        self.reach(node)
        self._retire(node)

    def fail(self, node: Node, error: Exception) -> None:
        raise ProtocolError(diagnosis.exception_report(node, error)) from error

    def report(self) -> None:
        if self.progress and self.live:
            bits = sum(phase.bits for phase in self.phases.values())
            phase = next(iter(self.live.values())).current_phase
            self.progress(f"{phase}: round {self.rounds:,}, {spell(bits, 'size')}, {spell(self.now, 'time')}")

    def _compute(self, node: Node, seconds: float) -> object:
        node._enter(node._phase)
        if self.trace:
            self.trace.computation(node.name, self.now, self.now + seconds, node.current_phase)
        node._phase.start = min(node._phase.start, self.now)

        def done() -> None:
            node._computing += seconds
            node._phase.end = self.now
            node._resume(None)

        node._set_alarm(seconds, done)
        return PENDING

    def _crash(self, node: Node) -> None:
        if node.name in self.live:
            self.crashed[node.name] = self.now
            node._queueing = self.now - node._propagation - node._transmission - node._computing
            self._retire(node)

    def _retire(self, node: Node) -> None:
        del self.live[node.name]
        # A crashed node's generator is kept, or its `finally` blocks would run now and could still send.
        node.__dict__["_remains"] = node._stop()
        if "board" in self.__dict__:
            self.board.leave(node)

    def _summary(self) -> Run:
        rank = self.layout.rank
        edges: list[Record] = [
            dict(zip(EDGE_COLUMNS, ("bus", "bus", *_load(link)), strict=True)) for link in self.bus
        ] + [
            dict(zip(EDGE_COLUMNS, (start, end, *_load(self.links.get((rank[start], rank[end])))), strict=True))
            for start, out in self.layout.network.links.items()
            for end in out
        ]
        shares = self.latest._by_phase()
        phases: list[Record] = []
        for phase in self.phases.values():
            share = shares.get(phase.name, (0.0,) * len(PARTS))
            if phase.rounds or phase.end or any(share):
                row = phase.name, phase.bits, phase.messages, phase.rounds, min(phase.start, phase.end), phase.end
                phases.append(dict(zip(PHASE_COLUMNS, (*row, *share), strict=True)))
        digest = blake2b(b"".join(node._fingerprint() for node in self.nodes.values()), digest_size=16)
        return Run(
            bits=sum(phase["bits"] for phase in phases),
            link_bits=sum(edge["bits"] for edge in edges),
            rounds=self.rounds,
            messages=sum(phase["messages"] for phase in phases),
            time=self.time,
            fingerprint=digest.hexdigest(),
            critical_path={part: getattr(self.latest, f"_{part}") for part in PARTS},
            outputs={name: self.outputs[name] for name in self.nodes if name in self.outputs},
            crashed=self.crashed,
            edge_records=edges,
            phase_records=sorted(phases, key=lambda phase: phase["start"]),
        )


def _load(link: Link | None) -> tuple[int, int, int, float]:
    return (link.bits, link.messages, link.rounds, link.busy) if link else (0, 0, 0, 0.0)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Messages in flight are many and form no cycles; at its usual pace the collector would rescan them all."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
