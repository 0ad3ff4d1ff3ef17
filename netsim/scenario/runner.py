"""One run of a scenario."""

from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from netsim.clustering import Coreset, solve
from netsim.data.grid import Grid
from netsim.engine import Run, check_replay, simulate
from netsim.engine.runtimes.simulated import Progress
from netsim.errors import RunError, listing
from netsim.primitives.problem import Problem
from netsim.scenario.datasets import Dataset
from netsim.scenario.document import Document, Source
from netsim.scenario.networks import build_layout
from netsim.scenario.plan import Plan, make_plan
from netsim.scenario.results import Result
from netsim.scenario.user_code import users_protocol
from netsim.topology.units import spell


def run(scenario: Source, *, trace: str | Path | None = None, progress: Progress | None = None) -> Result:
    """Run a scenario: a path, a bundled name, or the same structure as a mapping.

    In a mapping, `topology.graph` may be a networkx graph and `data.points` an array. Nothing is written, unless
    `trace` names a file.
    """
    return execute(make_plan(Document.of(scenario)), trace=trace, progress=progress)


def execute(
    plan: Plan, dataset: Dataset | None = None, trace: str | Path | None = None, progress: Progress | None = None
) -> Result:
    """`dataset` is the plan's data, if it has been loaded already."""
    with _libraries().limit(limits=1, user_api="blas"):  # BLAS rounds differently with more threads
        return _execute(plan, dataset, trace, progress)


@cache
def _libraries() -> Any:
    return ThreadpoolController()


def _execute(plan: Plan, dataset: Dataset | None, trace: str | Path | None, progress: Progress | None) -> Result:
    scenario, keys, say = plan.scenario, plan.scenario.protocol, progress or (lambda _: None)
    say("reading the data")
    dataset = dataset or (Dataset(scenario.data) if scenario.data else None)
    named_sites = len(set(dataset.sites.tolist())) if dataset and dataset.sites is not None else None
    layout = build_layout(scenario.topology, scenario.seed, named_sites, plan.builtin is not None)
    warnings = [*plan.notes, *layout.network.notes, *(dataset.notes if dataset else ())]

    grid, n, inputs = Grid(np.zeros(0), 1.0, 0), 0, dict[Hashable, Coreset]()
    if dataset and scenario.data:
        grid, n = dataset.grid(keys.k or 1, keys.z), len(dataset.points)
        inputs = dataset.deal(str(scenario.data.partition), layout, grid, scenario.seed, warnings)
    weighted = dataset is not None and dataset.weights is not None
    plan = plan.with_samples(len(layout.sites))
    samples = int(plan.scenario.protocol.samples or 0)
    problem = Problem(
        n, len(grid.origin), keys.k or 0, keys.z, keys.epsilon, samples, grid.width, grid.origin, grid.step, weighted,
        plan.settings,
    )  # fmt: skip

    arguments: dict[str, Any] = {"inputs": inputs, "params": problem, "max_events": scenario.max_events}
    arguments |= {"transport": scenario.topology.transport, "handshake": scenario.topology.handshake}
    with nullcontext(plan.builtin.program) if plan.builtin else users_protocol(keys.name) as program:
        if scenario.replay:
            say("checking the replay")
            check_replay(layout, program, scenario.seed, **arguments)
        say("simulating")
        outcome = simulate(layout, program, scenario.seed, trace=trace, progress=progress, **arguments)
    inputs.clear()
    if plan.builtin and outcome.crashed:
        crashes = listing(
            f"site {name!r} crashed at time {spell(time, 'time')}" for name, time in outcome.crashed.items()
        )
        raise RunError(f"{crashes}, and {keys.name} needs every site to the end.")
    warnings += [f"Node {name!r} crashed at time {spell(time, 'time')}." for name, time in outcome.crashed.items()]

    coreset = centers = worst_centers = None
    quality: dict[str, float | None] = {"distortion": None, "cost": None, "cost_ratio": None}
    paper_bits = None
    summary = outcome.outputs.get(layout.coordinator) if dataset and keys.k else None
    if dataset and keys.k and isinstance(summary, Coreset):
        say("solving on the coreset")
        found = _restore(summary, grid)
        solution = found.centers
        if solution is None:
            solution = solve(found.points, keys.k, keys.z, scenario.seed, weights=found.weights)
        if scenario.evaluate:
            say("measuring distortion")
            judge = dataset.judge(keys.k, keys.z)
            worst, cost = judge.worst_case(found, (solution,)), judge.cost(solution)
            quality = {"distortion": worst.distortion, "cost": cost, "cost_ratio": judge.cost_ratio(cost)}
            worst_centers = dataset.unscale(worst.centers)
        if plan.builtin and plan.builtin.paper_bits:
            paper_bits = plan.builtin.paper_bits(problem, len(summary))
            if scenario.evaluate:
                quality["summary_cost"] = dataset.judge(keys.k, keys.z).cost(grid.restore(summary.points))
        coreset, centers = Coreset(dataset.unscale(found.points), found.weights), dataset.unscale(solution)
    return Result(
        **{field.name: getattr(outcome, field.name) for field in fields(Run) if field.name != "warnings"},
        coreset=coreset, centers=centers, worst_centers=worst_centers, quality=quality, paper_bits=paper_bits,
        warnings=warnings + outcome.warnings, transport_warnings=outcome.warnings,
        _plan=plan, _layout=layout, _dataset=dataset, _problem=problem,
    )  # fmt: skip


def _restore(summary: Coreset, grid: Grid) -> Coreset:
    """The protocol's answer in the data's units, without its points of no weight."""
    points, weights = np.asarray(summary.points, np.float64), np.asarray(summary.weights, np.float64)
    fits = points.shape[1:] == grid.origin.shape and weights.shape == points.shape[:1]
    if not (fits and np.isfinite(points).all() and np.isfinite(weights).all() and (weights > 0).any()):
        raise RunError(
            f"the coordinator returned a Coreset with points of shape {points.shape} and weights of shape "
            f"{weights.shape}. It needs finite rows of {len(grid.origin)} coordinates, and some positive weight."
        )
    centers = None if summary.centers is None else grid.restore(summary.centers)
    return Coreset(grid.restore(points[weights != 0]), weights[weights != 0], centers)
