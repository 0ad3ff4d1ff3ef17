"""What the benchmarks share."""

import math
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from netsim.clustering.distance import Array
from netsim.data import load_builtin

BUILTIN_SETS = {"digits": 10, "china": 16}


def best_times(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each task's least time in seconds. They take turns, so that a slow spell of the machine falls on all."""
    times = [math.inf] * len(tasks)
    for _ in range(repeats):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            times[index] = min(times[index], time.perf_counter() - start)
    return times


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def require(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"the answers disagree: {what}")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, Python {platform.python_version()}, numpy {np.__version__}"


def data_sets(folder: Path | None, clusters: Sequence[str], builtin: dict[str, int]) -> dict[str, tuple[Array, int]]:
    """Built-in sets, and the .npy files of a folder. `clusters` has NAME=K for those to use; else all, k = 10."""
    sets = {name: (load_builtin(name), k) for name, k in builtin.items()}
    chosen = {name: int(k) for name, _, k in (entry.partition("=") for entry in clusters)}
    for name, k in (chosen or {path.stem: 10 for path in sorted(folder.glob("*.npy"))}).items() if folder else ():
        sets[name] = np.load(f"{folder}/{name}.npy").astype(np.float64), k
    return sets
