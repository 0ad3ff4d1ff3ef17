"""One run of a scenario."""

import copy
import warnings as python_warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from netsim.clustering import Coreset, solve
from netsim.data.grid import Grid
from netsim.engine import Node, Run, check_replay, simulate
from netsim.engine.layout import Layout
from netsim.engine.ledger import EMPTY_MESSAGES
from netsim.engine.runtime import Program
from netsim.engine.runtimes.simulated import Progress
from netsim.errors import InputError, RunError, listing
from netsim.network import TRANSPORTS
from netsim.primitives.problem import Problem
from netsim.scenario import checks
from netsim.scenario.datasets import Dataset
from netsim.scenario.document import Document, Source
from netsim.scenario.networks import build_layout
from netsim.scenario.plan import Plan, make_plan
from netsim.scenario.results import Result
from netsim.scenario.user_code import users_protocol
from netsim.topology.units import spell


def run(
    scenario: Source,
    protocol: Program | None = None,
    *,
    trace: str | Path | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario: a path, a bundled name, or the same structure as a mapping.

    In a mapping, `topology.graph` may be a networkx graph, `data.points` an array, and `protocol`, `protocol.name` and
    `check` functions. A function in the argument `protocol` takes the place of the scenario's own. Nothing is written,
    unless `trace` names a file.

    >>> import netsim
    >>> netsim.run({"topology": {"kind": "ring", "sites": 3}, "inputs": [5, 6, 7]}, lambda node: node.input).outputs
    {0: 5, 1: 6, 2: 7}
    """
    return execute(make_plan(Document.of(scenario, protocol)), trace=trace, progress=progress)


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
    if plan.builtin:
        _require_reliable(plan, layout)
    warnings = [*plan.notes, *layout.network.notes, *(dataset.notes if dataset else ())]

    grid, n, inputs = Grid(np.zeros(0), 1.0, 0), 0, _inputs(scenario.inputs, layout)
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
    arguments["until"] = scenario.until
    with _program(plan) as program, _check(plan) as check:
        if scenario.replay:
            say("checking the replay")
            with python_warnings.catch_warnings():
                python_warnings.filterwarnings("ignore", EMPTY_MESSAGES)  # the result says so
                check_replay(layout, program, scenario.seed, **arguments)
        say("simulating")
        outcome = simulate(layout, program, scenario.seed, trace=trace, progress=progress, **arguments)
        check_failure = checks.apply(check, outcome) if check else None
    inputs.clear()
    crashes = [f"{row['node']!r} crashed at time {spell(row['crash'], 'time')}" for row in outcome.downtime_records]
    if plan.builtin and crashes:
        raise RunError(f"{listing(f'site {crash}' for crash in crashes)}, and {keys.name} needs every site to the end.")
    if plan.builtin and layout.coordinator not in outcome.outputs:
        warnings.append(f"The run ended before {keys.name} had a coreset. Raise or remove `until`.")
    if scenario.topology.mttf is None:  # random crashes differ from run to run, and were asked for wholesale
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
        warnings=warnings + outcome.warnings, transport_warnings=outcome.warnings, check_failure=check_failure,
        _plan=plan, _layout=layout, _dataset=dataset, _problem=problem,
    )  # fmt: skip


def _inputs(given: Any, layout: Layout) -> dict[Hashable, Any]:
    """Copies, so that what one run does to them is not there in the next."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {layout.network.find(name, "inputs"): copy.deepcopy(value) for name, value in given.items()}
    if len(given) != len(layout.running):
        raise InputError(
            f"inputs: there are {len(given)} for {len(layout.running)} nodes. Give one for each of "
            f"{listing(map(repr, layout.running))}, or a table by name."
        )
    return dict(zip(layout.running, map(copy.deepcopy, given), strict=True))


def _require_reliable(plan: Plan, layout: Layout) -> None:
    name = plan.scenario.topology.transport
    for spec in set(layout.network.link_specs()) if name == "datagram" else ():
        if keys := TRANSPORTS[name].unreliable(spec):
            raise InputError(
                f"topology.transport: {plan.scenario.protocol.name} needs every message once and in order, which "
                f'datagrams with {listing(keys)} do not give. Set topology.transport = "tcp".'
            )


@contextmanager
def _program(plan: Plan) -> Iterator[Program]:
    if plan.function:
        yield plan.function.call
    elif plan.classic:
        yield partial(plan.classic.program, settings=plan.settings)
    elif plan.builtin:
        yield partial(_once, plan.builtin.program)
    else:
        with users_protocol(plan.scenario.protocol.name) as program:
            yield program


def _once(program: Program, node: Node) -> Any:
    """A clustering protocol keeps nothing in storage, so a node that has restarted cannot take part again."""
    return None if node.restarts else program(node)


def _check(plan: Plan) -> AbstractContextManager[checks.Check | None]:
    name = str(plan.scenario.check)
    if plan.check_in_file:
        return users_protocol(name, "check")
    return nullcontext(plan.check_function.call if plan.check_function else checks.CHECKS.get(name))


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
