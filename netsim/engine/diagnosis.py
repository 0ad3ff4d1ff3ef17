"""Reports of why a run could not finish."""

import linecache
import sysconfig
import traceback
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

from _fastcore.messaging import Endpoint, Receive
from netsim.engine.node import Exchange, Read
from netsim.errors import listing
from netsim.topology.units import spell

_SHOWN = 12
_ENGINE = str(Path(__file__).parent)
_LIBRARIES = (str(Path(__file__).parents[1]), *(sysconfig.get_path(name) for name in ("stdlib", "purelib")))


def users_line(frames: list[tuple[str, int]]) -> str:
    """The innermost frame in the user's own code; for a built-in protocol, the innermost outside the engine."""
    python = [(file, line) for file, line in frames if not file.endswith(".pyx") and not file.startswith(_ENGINE)]
    own = [(file, line) for file, line in python if not file.startswith((*_LIBRARIES, "<frozen"))]
    if not python:
        return ""
    file, line = (own or python)[-1]
    return f"{file}, line {line}: {linecache.getline(file, line).strip()}"


def raised_at(error: BaseException) -> str:
    return users_line([(frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__)])


def exception_report(node: Endpoint, error: BaseException) -> str:
    return (
        f"node {node.name!r} failed at time {spell(node.now, 'time')}, in phase {node.phase_name!r}: "
        f"{type(error).__name__}: {error}\n  {raised_at(error) or suspended_at(node)}"
    )


def suspended_at(node: Endpoint) -> str:
    frames = []
    generator: Any = node.generator
    while getattr(generator, "gi_frame", None):
        frames.append((generator.gi_code.co_filename, generator.gi_frame.f_lineno))
        generator = generator.gi_yieldfrom
    return users_line(frames)


def waiting_report(
    live: Iterable[Endpoint],
    crashed: Mapping[Hashable, float],
    finished: Collection[Hashable],
    missing: Callable[[Hashable], tuple[Hashable, ...]],
) -> str:
    """Who waits for whom. Nodes that wait for the same thing at the same line share a row.

    `missing` gives the speakers for whom a node's blackboard round still waits: one tuple for each round.
    """

    def state(name: Hashable) -> str:
        return f"{name!r}" + (" (crashed)" if name in crashed else " (finished)" if name in finished else "")

    def wanted(node: Endpoint) -> str:
        if isinstance(request := node.waiting, Receive):
            return "waits for a message from " + (
                "any node" if request.source is None else f"node {state(request.source)}"
            )
        if isinstance(request, Exchange):
            if id(speakers := missing(node.name)) not in rounds:
                rounds[id(speakers)] = f" for {listing(map(state, speakers))}" if speakers else ""
            return f"waits in a blackboard round{rounds[id(speakers)]}"
        return "waits for a post on the blackboard" if isinstance(request, Read) else "is running"

    groups: dict[tuple[str, str, str], list[Hashable]] = {}
    rounds: dict[int, str] = {}
    for node in live:
        key = wanted(node), node.phase_name, suspended_at(node)
        groups.setdefault(key, []).append(node.name)
    rows = [f"  node {name!r} crashed at time {spell(time, 'time')}" for name, time in list(crashed.items())[:_SHOWN]]
    for (what, phase, line), names in list(groups.items())[:_SHOWN]:
        who = f"node {names[0]!r}" if len(names) == 1 else f"each of nodes {listing(map(repr, names))}"
        rows.append(f"  {who} {what}, in phase {phase!r}" + (f"\n    {line}" if line else ""))
    if len(groups) > _SHOWN:
        rows.append(f"  and {len(groups) - _SHOWN} more")
    return "\n".join(rows)
