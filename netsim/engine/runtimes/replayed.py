"""The replay check: each node, run alone from its input, seed and recorded inbox, must do what it did before.

The recording and each replay run in separate forks of this process, so that what one node leaves in a global, a
closure or a shared object is not there for another to find.
"""

import copy
import os
import pickle
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np

from netsim import limits
from netsim.engine.layout import Layout
from netsim.engine.node import Exchange, Node
from netsim.engine.runtimes.simulated import Program, Simulation, arrange, begin
from netsim.errors import ReplayError
from netsim.wire import Bits

T = TypeVar("T")
Log = list[tuple[Any, ...]]


def check_replay(
    graph: Any,
    protocol: Program,
    seed: int = 0,
    *,
    inputs: Mapping[Any, Any] | None = None,
    params: Any = None,
    coordinator: Hashable | None = None,
    links: Mapping[str, Any] | None = None,
    max_events: int = limits.EVENTS,
    nodes: Iterable[Hashable] | None = None,
) -> None:
    """Raise ReplayError unless every node, or each of `nodes`, replays. The other arguments are `simulate`'s."""
    layout, inputs = arrange(graph, coordinator, links), inputs or {}
    chosen = layout.running if nodes is None else [layout.network.find(name, "nodes") for name in nodes]
    logs = _in_fork(partial(_record, layout, protocol, seed, inputs, params, max_events))
    for name in chosen:
        if name in logs:
            _in_fork(partial(_replay, layout, protocol, seed, name, inputs.get(name), params, logs[name]))


def _logged(protocol: Program, node: Node) -> Any:
    """The protocol, with each request that it yields, and its output, added to the node's log."""
    assert node._log is not None
    generator, answer = begin(protocol, node), None
    while True:
        try:
            request = generator.send(answer)
        except StopIteration as stop:
            node._log.append(("output", None, _digest(stop.value)))
            return stop.value
        if isinstance(request, Exchange):
            node._log.append(("exchange", _digest(request.speakers), request.payload))
        else:
            details = [getattr(request, field, None) for field in ("source", "timeout", "seconds")]
            node._log.append((type(request).__name__.lower(), None, details))
        answer = yield request


def _record(
    layout: Layout, protocol: Program, seed: int, inputs: Mapping[Any, Any], params: Any, max_events: int
) -> dict[Hashable, Log]:
    simulation = Simulation(layout, seed, max_events)
    simulation.run(partial(_logged, protocol), inputs, params, record=True)
    return {name: node._log or [] for name, node in simulation.nodes.items()}


class _LoneNode(Node):
    """A node whose messages go only to its log, and whose clock is the recording's."""

    recorded_time = 0.0

    @property
    def now(self) -> float:
        return self.recorded_time

    def send(self, target: Hashable, payload: Bits) -> None:
        assert self._log is not None
        self._log.append(("send", target, payload))

    def post(self, payload: Bits) -> None:
        assert self._log is not None
        self._log.append(("post", None, payload))


def _replay(layout: Layout, protocol: Program, seed: int, name: Hashable, input: Any, params: Any, log: Log) -> None:
    node = _LoneNode(Simulation(layout, seed, limits.EVENTS), name, input, params)
    again: Log = []
    node._log = again
    generator = _logged(protocol, node)
    problem = f"node {name!r} does not replay, so it used something besides its input, seed and inbox"
    for step, entry in enumerate(log):
        if entry[0] == "resume" and len(again) == step:
            node.recorded_time = entry[1]
            again.append(entry)
            try:
                generator.send(copy.copy(entry[2]))  # a copy of Posts holds nobody else's decoding
            except StopIteration:
                pass
            except Exception as error:
                raise ReplayError(f"{problem}: alone, it raised {type(error).__name__}: {error}") from None
        if step >= len(again) or again[step] != entry:
            found = again[step] if step < len(again) else "nothing"
            raise ReplayError(f"{problem}: at time {node.now:g} s it did {entry!r:.200}; alone, {found!r:.200}")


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


def _in_fork(task: Callable[[], T]) -> T:
    if not hasattr(os, "fork"):
        return task()
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # numpy's BLAS has threads, and handles a fork itself
        child = os.fork()
    if child == 0:
        try:
            with os.fdopen(writing, "wb") as pipe:
                try:
                    pipe.write(pickle.dumps((task(), None)))
                except Exception as error:
                    pipe.write(pickle.dumps((None, error)))
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as source:
        reply = source.read()
    os.waitpid(child, 0)
    if not reply:
        raise ReplayError("the process that ran the protocol ended without a result")
    result: T
    result, failure = pickle.loads(reply)  # written by our own child, never read from a file
    if failure:
        raise failure
    return result
