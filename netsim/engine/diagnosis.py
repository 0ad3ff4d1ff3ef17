"""Reports of why a run could not finish."""

import linecache
import sysconfig
import traceback
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from _fastcore.messaging import Receive
from netsim.engine.node import Exchange, Node, Read
from netsim.errors import listing
from netsim.topology.units import spell

if TYPE_CHECKING:
    from netsim.engine.runtimes.simulated import Simulation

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


def exception_report(node: Node, error: BaseException) -> str:
    return (
        f"node {node.name!r} failed at time {spell(node.now, 'time')}, in phase {node.current_phase!r}: "
        f"{type(error).__name__}: {error}\n  {raised_at(error) or suspended_at(node)}"
    )


def suspended_at(node: Node) -> str:
    frames = []
    generator: Any = node._generator
    while getattr(generator, "gi_frame", None):
        frames.append((generator.gi_code.co_filename, generator.gi_frame.f_lineno))
        generator = generator.gi_yieldfrom
    return users_line(frames)


def waiting_report(simulation: "Simulation") -> str:
    """Who waits for whom. Nodes that wait for the same thing at the same line share a row."""
    groups: dict[tuple[str, str, str], list[Hashable]] = {}
    wanted: dict[object, str] = {}
    for node in simulation.live.values():
        key = _wanted(simulation, node, wanted), node.current_phase, suspended_at(node)
        groups.setdefault(key, []).append(node.name)
    rows = [
        f"  node {name!r} crashed at time {spell(time, 'time')}"
        for name, time in list(simulation.crashed.items())[:_SHOWN]
    ]
    for (what, phase, line), names in list(groups.items())[:_SHOWN]:
        who = f"node {names[0]!r}" if len(names) == 1 else f"each of nodes {listing(map(repr, names))}"
        rows.append(f"  {who} {what}, in phase {phase!r}" + (f"\n    {line}" if line else ""))
    if len(groups) > _SHOWN:
        rows.append(f"  and {len(groups) - _SHOWN} more")
    return "\n".join(rows)


def _wanted(simulation: "Simulation", node: Node, rounds: dict[object, str]) -> str:
    def state(name: Hashable) -> str:
        fate = " (crashed)" if name in simulation.crashed else " (finished)" if name in simulation.outputs else ""
        return f"{name!r}{fate}"

    request = node._waiting
    if isinstance(request, Receive):
        return "waits for a message from " + ("any node" if request.source is None else f"node {state(request.source)}")
    if isinstance(request, Exchange):
        round_ = simulation.board.next_round[node.name]
        if round_ not in rounds:
            missing = listing(map(state, sorted(round_.missing, key=simulation.layout.rank.__getitem__)))
            rounds[round_] = "waits in a blackboard round" + (f" for {missing}" if missing else "")
        return rounds[round_]
    return "waits for a post on the blackboard" if isinstance(request, Read) else "is running"
