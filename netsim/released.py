"""Import paths of earlier releases. Each gives the very module that has taken its place."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVES = {
    ("engine", "network"): ("faults", "routing"),
    ("scenario", "studies"): ("executors", "expansion", "summary", "sweeps", "tasks"),
    ("report", "cli"): ("catalogue", "commands", "progress", "terminal"),
    ("topology", "topology.formats"): ("edgelist", "gml", "graphml"),
    ("data", "data.formats"): ("arff",),
}
MOVED = {f"netsim.{old}.{name}": f"netsim.{new}.{name}" for (old, new), modules in _MOVES.items() for name in modules}
_MOVED_NAMES = {"netsim.scenario.sweep": "netsim.studies", "netsim.scenario.summarize": "netsim.studies"}


class Forwarder(Loader):
    """For `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def moved(package: str, name: str) -> Any:
    """For a package's `__getattr__`: a module or a function that it once had."""
    path = f"{package}.{name}"
    if path in _MOVED_NAMES:
        return getattr(importlib.import_module(_MOVED_NAMES[path]), name)
    if path in MOVED:
        return importlib.import_module(path)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
