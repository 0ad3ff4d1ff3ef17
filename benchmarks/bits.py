"""Bits to reach a distortion of 1.05, beside `balcan`: python -m benchmarks.bits [FOLDER [NAME=K ...]]

Each protocol runs on 64 sites with a uniform partition and ε = 0.05. Only `samples` is varied, in steps of √2
from 100, and the point where the median distortion over the seeds crosses the target is interpolated.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

import netsim
from benchmarks.common import BUILTIN_SETS, data_sets, geometric_mean, print_table
from netsim.clustering.distance import Array

TARGET = 1.05
LEAN = ("lean-blackboard", "lean-coordinator")
SHARED_IDEAS: list[dict[str, Any]] = [
    {switch: False} for switch in ("coarse_samples", "coarse_centers", "systematic", "restore", "widen")
]
IDEAS: dict[str, list[dict[str, Any]]] = {
    "lean-blackboard": [*SHARED_IDEAS, {"audit": False}, {"waves": 3}, {"waves": 1}],
    "lean-coordinator": [*SHARED_IDEAS, {"few_centers": False}, {"projection": False}, {"waves": 1}],
}


def bits_to_reach(points: Array, k: int, protocol: dict[str, Any], seeds: int, start: int = 0) -> dict[str, float]:
    """The medians of a run's figures at the crossing. The search walks from step `start`, in either direction."""
    found: dict[int, Any] = {}

    def at(step: int) -> Any:
        if step not in found:
            keys = protocol | {"k": k, "epsilon": 0.05, "samples": round(100 * 2 ** (step / 2))}
            scenario = {
                "topology": {"sites": 64},
                "data": {"points": points},
                "protocol": keys,
                "sweep": {"repeats": seeds},
            }
            runs = netsim.sweep(scenario)
            if runs["error"].notna().any():
                raise SystemExit(runs["error"].dropna().iloc[0])
            found[step] = runs[["bits", "distortion", "cost", "rounds"]].median()
        return found[step]

    step = start
    while step > 0 and at(step)["distortion"] <= TARGET:
        step -= 1
    while at(step)["distortion"] > TARGET:
        if (step := step + 1) > (start + 6 if start else 16):
            return dict.fromkeys(("bits", "cost", "rounds"), math.inf) | {"step": 16}
    after, before = at(step), at(max(step - 1, 0))
    share = (TARGET - after["distortion"]) / (before["distortion"] - after["distortion"]) if step else 0
    return dict(after + share * (before - after)) | {"step": step}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of .npy arrays, used after the built-in sets")
    parser.add_argument("clusters", nargs="*", metavar="NAME=K", help="the arrays to use, each with its k")
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--ideas", nargs="+", default=[], choices=LEAN, help="also switch off each idea of these alone")
    options = parser.parse_args()
    sets = data_sets(options.folder, options.clusters, BUILTIN_SETS)

    names = ("balcan", "blackboard", *LEAN)
    found = {
        name: {key: bits_to_reach(*data, {"name": name}, options.seeds) for key, data in sets.items()} for name in names
    }

    def saving(name: str, key: str) -> float:
        return found["balcan"][key]["bits"] / found[name][key]["bits"]

    rows = [
        [key, f"{found['balcan'][key]['bits']:,.0f}", *(f"{saving(name, key):.1f}" for name in names[1:])]
        for key in sets
    ]
    means = [f"{geometric_mean(saving(name, key) for key in sets):.1f}" for name in names[1:]]
    print_table(
        "Times fewer bits than `balcan`",
        ["data", "`balcan`, bits", *names[1:]],
        [*rows, ["geometric mean", "", *means]],
    )
    rows = [
        [
            key,
            *(
                f"{found[name][key]['cost'] / found['balcan'][key]['cost']:.3f}, {found[name][key]['rounds']:.0f}"
                for name in LEAN
            ),
        ]
        for key in sets
    ]
    print_table("The solved centers' cost over `balcan`'s, and rounds", ["data", *LEAN], rows)

    for name in options.ideas:
        rows = []
        for idea in IDEAS[name]:
            runs = {
                key: bits_to_reach(*data, {"name": name, **idea}, options.seeds, int(found[name][key]["step"]))
                for key, data in sets.items()
            }
            ratios = [runs[key]["bits"] / found[name][key]["bits"] for key in sets]
            setting = ", ".join(f"`{key} = {str(value).lower()}`" for key, value in idea.items())
            if math.inf in ratios:
                rows.append([setting, f"never reaches {TARGET} on {ratios.count(math.inf)} of {len(sets)}", "", ""])
                continue
            rounds = np.mean([run["rounds"] for run in runs.values()])
            rows.append(
                [setting, f"{geometric_mean(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}", f"{rounds:.0f}"]
            )
        print_table(
            f"`{name}`: bits with one idea off, over bits with all",
            ["setting", "geometric mean", "range", "mean rounds"],
            rows,
        )


if __name__ == "__main__":
    main()
