"""The figures of a sweep. Points are means over the repeats, and bars are 95% confidence intervals."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netsim.engine.ledger import Record
from netsim.report.comparison import Axis, Comparison, pareto_front
from netsim.report.style import COLOURS, MARKERS, format_axis, label, new_figure
from netsim.topology.units import Kind

_MOST_PANELS = 8
_MOST_METRICS = 8
_MOST_COMBINATIONS = 40
_KINDS: dict[str, Kind] = {"bits": "size", "paper_bits": "size", "time": "time"}
_NAMES = {"paper_bits": "bits by the paper's accounting", "summary_cost": "cost with every sampled center"}


def sweep_figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name, its caption, and the figure."""
    if not comparison.groups:
        return
    present, count = comparison.groups[0].keys(), 0
    for axis in comparison.axes:
        measures = [axis.measure, *(name for name in _NAMES if name in present and axis.key == "protocol.c")]
        for measure in measures if axis.key != "protocol.samples" or "distortion" not in present else []:
            count += 1
            caption = f"{_NAMES.get(measure, measure).capitalize()} against {axis.key}"
            yield f"sweep-{count}", caption, _against(comparison, axis, measure)
    for metric in [name for name in comparison.metrics if name in present][:_MOST_METRICS]:
        varies = any(group[metric] != group[f"{metric}.max"] for group in comparison.groups)
        for measure, title in [(metric, f"Mean {metric}"), (f"{metric}.max", f"Largest {metric}")][: 1 + varies]:
            for axis in comparison.axes:
                count += 1
                yield f"sweep-{count}", f"{title} against {axis.key}", _against(comparison, axis, measure)
            if not comparison.axes:
                count += 1
                yield f"sweep-{count}", title, _by_combination(comparison, measure)
    if "distortion" in present:
        yield "distortion", "Bits against distortion", _tradeoff(comparison, "distortion", "bits")
    yield "rounds", "Rounds against bits", _tradeoff(comparison, "bits", "rounds")


def _against(comparison: Comparison, axis: Axis, measure: str) -> Figure:
    """A panel for each condition, except those that change nothing here, as latency does not change bits."""
    slices = comparison.slices(axis.key)
    plotted = {str([group.get(measure) for group in groups]): title for title, groups in reversed(slices.items())}
    figure, panels = _panels(
        {title if len(plotted) > 1 else "": slices[title] for title in slices if title in plotted.values()}
    )
    names = list(dict.fromkeys(comparison.rival(group, axis.key) for group in comparison.groups))
    for axes, groups in panels:
        placed = [group | {"x": axis.places[group[axis.key]]} for group in groups if group.get(measure) is not None]
        for index, name in enumerate(names):
            own = [group for group in placed if comparison.rival(group, axis.key) == name]
            _series(axes, sorted(own, key=lambda group: group["x"]), "x", measure, name, index, True)
        _scales(axes, placed, "x", measure, axis.kind)
        axes.set_xlabel(label(axis.key))
    return _with_legend(figure)


def _by_combination(comparison: Comparison, measure: str) -> Figure:
    """With no swept scale to plot against: a row for each combination, with a dot for each run."""
    groups = [group for group in comparison.groups if group.get(measure) is not None][:_MOST_COMBINATIONS]
    figure = new_figure(1.1 + 0.35 * len(groups))
    axes = figure.subplots()
    for place, group in enumerate(groups):
        values = [value for value in comparison.repeats(group, measure).values() if value is not None]
        axes.plot(values, [place] * len(values), "|", color="#999999", ms=9)
        spread = (group[f"{measure}_high"] or group[measure]) - group[measure]
        axes.errorbar(group[measure], place, xerr=spread, fmt="o", color=COLOURS[0])
    names = [", ".join(str(group[key]) for key in comparison.keys) or "all runs" for group in groups]
    axes.set_yticks(range(len(groups)), [label(name, 40) for name in names])
    axes.set(ylim=(len(groups) - 0.4, -0.6), xlabel=label(measure, 60))
    axes.grid(axis="x")
    return figure


def _tradeoff(comparison: Comparison, x: str, y: str) -> Figure:
    """A panel for each problem. Settings of the protocol trace a curve, and link speeds change neither measure."""
    dials = [key for key in comparison.keys if key.startswith("protocol.") and key != "protocol.k"]
    speeds = [axis.key for axis in comparison.axes if axis.measure == "time"]
    figure, panels = _panels(comparison.slices(*dials, *speeds))
    for axes, groups in panels:
        placed = [group for group in groups if group.get(x) is not None and group.get(y) is not None]
        front = pareto_front([(group[x], group[y]) for group in placed])
        for index, name in enumerate(comparison.rivals):
            own = sorted(
                (group for group in placed if comparison.rival(group) == name), key=lambda group: group["bits"]
            )
            _series(axes, own, x, y, name, index, x == "distortion")
        if front:
            style = {"color": "#333333", "lw": 0.8, "ls": ":", "marker": "o", "ms": 12, "mfc": "none", "zorder": 1}
            axes.step(*zip(*front, strict=True), where="post", label="Pareto front", **style)
        _scales(axes, placed, x, y, _KINDS.get(x, "number"))
        axes.set_xlabel(x)
    return _with_legend(figure)


def _panels(slices: dict[str, list[Record]]) -> tuple[Figure, list[tuple[Any, list[Record]]]]:
    shown = list(slices.items())[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(4.6 if len(shown) == 1 else 2.8 * rows + 0.8)
    if len(slices) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(slices)} conditions; summary.csv has all", size=9.5)
    panels = []
    for index, (title, groups) in enumerate(shown):
        axes = figure.add_subplot(
            rows, columns, index + 1, title="\n".join(label(part, 48) for part in title.split(", "))
        )
        axes.grid()
        panels.append((axes, groups))
    return figure, panels


def _series(axes: Any, groups: list[Record], x: str, y: str, name: str, index: int, joined: bool) -> None:
    def bars(key: str) -> list[list[float]]:
        """None of these measures can be negative, nor a distortion below 1; a long lower bar stops short of that."""
        spans = [(group.get(f"{key}_high") or group[key]) - group[key] for group in groups]
        room = [0.9 * max(group[key] - (key == "distortion"), 0) if group[key] >= 0 else math.inf for group in groups]
        return [list(map(min, spans, room)), spans]

    style = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "ms": 5, "lw": 1.2}
    if groups:
        xs, ys = ([group[key] for group in groups] for key in (x, y))
        axes.errorbar(xs, ys, bars(y), bars(x), elinewidth=0.7, ls="none", color=style["color"])
        axes.plot(xs, ys, ls="-" if joined else "none", label=f" {label(name)}", **style)  # a leading _ would hide it


def _scales(axes: Any, groups: list[Record], x: str, y: str, x_kind: Kind) -> None:
    for key, axis, rescale, kind in (
        (x, axes.xaxis, axes.set_xscale, x_kind),
        (y, axes.yaxis, axes.set_yscale, _KINDS.get(y, "number")),
    ):
        values = [group[key] for group in groups]
        if values and min(values) > 0 and max(values) > 8 * min(values):
            rescale("log")
        elif key == "distortion" and values and max(values) > 1.5:
            # Logarithmic in the excess, or the poor summaries would squeeze all the coresets into one line.
            rescale(
                "function",
                functions=(lambda value: np.arcsinh((value - 1) * 20), lambda value: 1 + np.sinh(value) / 20),
            )
            axis.set_ticks([tick for tick in (1, 1.05, 1.1, 1.2, 1.5, 2, 3, 5, 10, 100) if tick < 1.2 * max(values)])
        elif key == x:
            axes.locator_params("x", nbins=5)
        axes.autoscale_view()
        format_axis(axis, kind)
    axes.set_ylabel(label(_NAMES.get(y, y), 48))


def _with_legend(figure: Figure) -> Figure:
    entries = {
        name: handle for axes in figure.axes for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        shown = list(entries.items())[-24:]
        columns = max(1, min(len(shown), 90 // (max(len(name) for name, _ in shown) + 7)))
        figure.legend(
            [handle for _, handle in shown], [name for name, _ in shown], loc="outside lower center", ncols=columns
        )
    return figure
