"""A network, with its links drawn by load."""

import math
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from netsim.clustering.distance import Array
from netsim.engine.ledger import Record
from netsim.report.style import COLOURS, WIDTH, format_axis, label, new_figure
from netsim.topology.units import spell

_NAMED_NODES = 60  # beyond this, only the busiest are named
_EXACT_LAYOUT = 150
_VECTOR_LINKS = 3000


def network_figure(network: Record, coordinator: str | None = None) -> Figure:
    """`network` is what `describe_network` gives."""
    count, links = len(network["names"]), np.array(network["links"], np.float64).reshape(-1, 3)
    ends, loads = links[:, :2].astype(int), links[:, 2]
    places = _on_bus(count) if network["bus"] is not None else _layout(network, ends)
    width, height = np.ptp(places, axis=0) + 1e-9
    figure = new_figure(min(max(WIDTH * 0.8 * height / width + 0.8, 2.6), 6))
    axes: Any = figure.subplots()
    axes.set_axis_off()
    if network["bus"] is not None:
        stubs = [[(x, 0), (x, y)] for x, y in places] + [[(-0.02, 0), (1.02, 0)]]
        axes.add_collection(LineCollection(stubs, colors=COLOURS[0], linewidths=[min(1, 40 / count)] * count + [4]))
        axes.set_title(f"one shared medium, carrying {spell(network['bus'], 'size')}")
    else:
        axes.set_aspect("equal", adjustable="datalim")
        _draw_links(figure, axes, places[ends], loads, count)

    size, routers = max(2.0, min(40, 2500 / count)), np.array(network["routers"])
    dense = count > _VECTOR_LINKS
    axes.scatter(*places[~routers].T, s=size, c="#333333", lw=0, zorder=3, label="node", rasterized=dense)
    if routers.any():
        axes.scatter(*places[routers].T, s=size, c="white", edgecolors="#333333", marker="s", zorder=3, label="router")
    traffic = np.bincount(ends.ravel(), np.repeat(loads + 1, 2), count).astype(float)
    if coordinator in network["names"]:
        index = network["names"].index(coordinator)
        axes.scatter(*places[index], s=200, c=COLOURS[3], edgecolors="white", marker="*", zorder=4, label="coordinator")
        traffic[index] = np.inf
    axes.margins(0.1)
    figure.legend(loc="outside lower center", ncols=3)
    _name_nodes(
        figure,
        axes,
        places,
        network["names"],
        np.argsort(-traffic, kind="stable")[: count if count <= _NAMED_NODES else 1],
    )
    return figure


def _draw_links(figure: Figure, axes: Any, segments: Array, loads: Array, count: int) -> None:
    thin, dense = min(1.0, math.sqrt(200 / count)), len(loads) > _VECTOR_LINKS
    idle = "#cfcfcf" if loads.any() else "#888888"
    axes.add_collection(LineCollection(list(segments[loads == 0]), colors=idle, linewidths=thin, rasterized=dense))
    if loads.any():
        used = np.argsort(loads)[np.sort(loads) > 0]
        low, high = loads[used[0]], loads[used[-1]]
        norm = LogNorm(min(low, high / 5), high * 1.05)
        colours = ListedColormap(colormaps["viridis_r"](np.linspace(0.1, 0.9, 64)))
        widths = thin * (1 + 3 * np.sqrt(loads[used] / high) * (high > 1.5 * low)) + 0.3
        lines = LineCollection(
            list(segments[used]), array=loads[used], cmap=colours, norm=norm, linewidths=widths, rasterized=dense
        )
        bar = figure.colorbar(axes.add_collection(lines), shrink=0.75, label="carried, both ways together")
        format_axis(bar.ax.yaxis, "size")


def _name_nodes(figure: Figure, axes: Any, places: Array, names: list[str], order: Array) -> None:
    """In order of importance, each on the first side where it covers no other name."""
    figure.draw_without_rendering()
    taken: list[tuple[float, float, float]] = []
    for index in order:
        text = label(names[index], 22)
        x, y = axes.transData.transform(places[index]) * 72 / figure.dpi
        half = 2.4 * len(text) + 1
        for across, up in ((0, 9), (0, -10), (half + 5, 0), (-half - 5, 0)):
            if all(abs(x + across - a) > half + other or abs(y + up - b) > 9 for a, b, other in taken):
                taken.append((x + across, y + up, half))
                box = {"boxstyle": "square,pad=0.05", "color": "white", "alpha": 0.7, "lw": 0}
                note = axes.annotate(
                    text,
                    places[index],
                    (across, up),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=8,
                    bbox=box,
                    zorder=5,
                )
                note.set_in_layout(False)
                break


def _on_bus(count: int) -> Array:
    return np.column_stack([np.linspace(0, 1, count), 0.08 * (-1.0) ** np.arange(count)])


def _layout(network: Record, ends: Array) -> Array:
    """The nodes' own coordinates where at least half have some; the rest settle among their neighbors."""
    count = len(network["names"])
    graph = nx.empty_graph(count)
    graph.add_edges_from(ends.tolist())
    known = np.array([position is not None for position in network["positions"]])
    if known.mean() < 0.5:
        return _free_layout(graph)
    places = np.zeros((count, 2))
    places[known] = [position for position in network["positions"] if position is not None]
    if network["degrees"]:
        if np.ptp(places[known, 0] % 360) < np.ptp(places[known, 0]) - 1e-6:
            places[:, 0] %= 360  # a network across the date line
        places[:, 0] *= max(math.cos(math.radians(places[known, 1].mean())), 0.2)
    places[~known] = places[known].mean(axis=0)
    nudges = np.random.default_rng(0).normal(
        0, 0.008 * (np.ptp(places) and np.ptp(places, axis=0).max()) + 1e-9, places.shape
    )
    for _ in range(30):
        for node in np.flatnonzero(~known):
            if graph[node]:
                places[node] = places[list(graph[node])].mean(axis=0) + nudges[node]
    return places


def _free_layout(graph: Any) -> Array:
    count = len(graph)
    if not nx.is_connected(graph):
        pieces = [min(piece) for piece in nx.connected_components(graph)]
        graph.add_edges_from((pieces[0], piece) for piece in pieces[1:])  # for placing only
    if nx.is_tree(graph) and max(dict(graph.degree).values()) > 2:
        return _radial(graph)
    if count <= _EXACT_LAYOUT:
        places = nx.kamada_kawai_layout(graph)
        return np.array([places[node] for node in range(count)])
    # Classical scaling of the hop counts to a few far-apart pivots (Brandes and Pich, 2006).
    rows, pivot = list[Array](), 0
    for _ in range(40):
        hops = nx.single_source_shortest_path_length(graph, pivot)
        rows.append(np.array([hops[node] for node in range(count)], float) ** 2)
        pivot = int(np.min(rows, axis=0).argmax())
    squares = np.array(rows).T
    squares -= squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares.mean()
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    spread: Array = vectors[:, :2] * np.sqrt(values[:2])
    return spread


def _radial(tree: Any) -> Array:
    """Depth as radius, and each node at the mean angle of the leaves under it."""
    root = nx.center(tree, usebounds=True)[0]
    depths, parents = nx.single_source_shortest_path_length(tree, root), nx.dfs_predecessors(tree, root)
    angles, leaves, seen = np.zeros(len(tree)), np.zeros(len(tree)), 0
    for node in nx.dfs_postorder_nodes(tree, root):
        if not leaves[node]:
            angles[node], leaves[node], seen = seen, 1, seen + 1
        if node != root:
            angles[parents[node]] += angles[node]
            leaves[parents[node]] += leaves[node]
    turns, radii = 2 * np.pi * angles / leaves / seen, np.array([depths[node] for node in range(len(tree))])
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns)])
