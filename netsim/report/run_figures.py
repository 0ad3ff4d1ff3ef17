"""The figures of one run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netsim.engine.ledger import Record
from netsim.report.style import COLOURS, format_axis, label, new_figure

_MOST_PHASES = 24


def _rows(phases: list[Record], size: str) -> tuple[Figure, Any, list[Record]]:
    """A row for each phase, in order of time; with very many, only the largest."""
    cut = sorted((phase[size] for phase in phases), reverse=True)[:_MOST_PHASES][-1]
    shown = [phase for phase in phases if phase[size] >= cut][:_MOST_PHASES]
    figure = new_figure(1.0 + 0.3 * len(shown))
    axes = figure.subplots()
    axes.set_yticks(range(len(shown)), [label(phase["phase"]) for phase in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.grid(axis="x")
    return figure, axes, shown


def phase_figure(result: Record) -> Figure:
    figure, axes, phases = _rows(result["phases"], "bits")
    bars = axes.barh(range(len(phases)), [phase["bits"] for phase in phases], 0.6, color=COLOURS[0])
    axes.bar_label(bars, [f"{phase['bits']:,}" for phase in phases], padding=4)
    axes.margins(x=0.14)
    format_axis(axes.xaxis, "size")
    return figure


def timeline_figure(result: Record) -> Figure:
    figure, axes, phases = _rows(result["phases"], "rounds")
    lengths = [phase["end"] - phase["start"] for phase in phases]
    bars = axes.barh(range(len(phases)), lengths, 0.6, [phase["start"] for phase in phases], color=COLOURS[2])
    axes.bar_label(bars, [f"{phase['rounds']:,} round" + "s" * (phase["rounds"] != 1) for phase in phases], padding=4)
    axes.set_xlim(0, result["time"] * 1.16 or 1)
    format_axis(axes.xaxis, "time")
    return figure


def critical_path_figure(result: Record) -> Figure:
    parts = list(result["critical_path"])
    totals = [phase | {"total": sum(phase[part] for part in parts)} for phase in result["phases"]]
    figure, axes, phases = _rows(
        [{"phase": "whole run", "total": result["time"] * 2, **result["critical_path"]}, *totals], "total"
    )
    left = np.zeros(len(phases))
    for part, colour in zip(parts, COLOURS, strict=False):
        axes.barh(range(len(phases)), [phase[part] for phase in phases], 0.6, left.copy(), color=colour, label=part)
        left += [phase[part] for phase in phases]
    figure.legend(loc="outside upper center", ncols=len(parts))
    format_axis(axes.xaxis, "time")
    return figure


def coreset_figure(points: Record) -> Figure:
    figure = new_figure(5)
    axes: Any = figure.subplots()
    data, coreset, centers, weights = (np.array(points[name]) for name in ("data", "coreset", "centers", "weights"))
    if len(data):
        axes.scatter(*data.T, s=5, c="#bbbbbb", lw=0, label="data (a sample)", rasterized=True)
    sizes = (min(30, 2 + 6000 / len(weights)) * np.abs(weights) / np.abs(weights).mean()).clip(3, 150)
    for chosen, colour, name in (
        (weights > 0, COLOURS[0], "coreset (area by weight)"),
        (weights < 0, COLOURS[1], "negative weight"),
    ):
        if chosen.any():
            axes.scatter(*coreset[chosen].T, s=sizes[chosen], c=colour, alpha=0.5, lw=0, label=name, rasterized=True)
    axes.scatter(*centers.T, s=80, c=COLOURS[3], edgecolors="white", marker="X", label="centers")
    axes.set(xlabel=label(points["axes"][0]), ylabel=label(points["axes"][1]))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def metrics_figure(series: Record) -> Figure:
    columns = min(len(series), 2)
    rows = -(-len(series) // columns)
    figure = new_figure(2.4 * rows + 0.4)
    for index, (name, dots) in enumerate(series.items()):
        axes = figure.add_subplot(rows, columns, index + 1, xlabel="simulated time", ylabel=label(name))
        axes.plot(*zip(*dots, strict=True), "o", ms=4, alpha=0.6, mew=0, color=COLOURS[0])
        axes.grid()
        axes.locator_params("x", nbins=5)
        format_axis(axes.xaxis, "time")
    return figure
