"""The replay check: each node, run alone from its input, seed and recorded inbox, must do what it did before.

The recording and each replay run in separate forks of this process, so that what one node leaves in a global, a
closure or a shared object is not there for another to find.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from netsim import limits
from netsim.engine.layout import arrange
from netsim.engine.runtime import Program
from netsim.engine.runtimes.replayed import Recording, Replay
from netsim.errors import ReplayError
from netsim.network import DEFAULT_TRANSPORT

T = TypeVar("T")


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
    transport: str = DEFAULT_TRANSPORT,
    handshake: bool = False,
) -> None:
    """Raise ReplayError unless every node, or each of `nodes`, replays. The other arguments are `simulate`'s."""
    layout, inputs = arrange(graph, coordinator, links), inputs or {}
    chosen = layout.running if nodes is None else [layout.network.find(name, "nodes") for name in nodes]
    logs = _in_fork(lambda: Recording(layout, seed, max_events, transport, handshake).run(protocol, inputs, params))
    for name in chosen:
        if name in logs:
            _in_fork(partial(Replay(layout, seed, {name: logs[name]}).run, protocol, inputs, params))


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
