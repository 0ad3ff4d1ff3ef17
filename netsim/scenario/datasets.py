"""From a scenario's [data] table to each site's points on the grid."""

import math
from collections.abc import Hashable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from netsim.clustering.coreset import CENTERS_PER_CLUSTER, Coreset
from netsim.clustering.distance import Array, assign
from netsim.clustering.quality import Judge
from netsim.clustering.seeding import spread_rows
from netsim.data import load_builtin
from netsim.data.grid import Grid
from netsim.data.partitions import by_label, partition
from netsim.data.points import DataOptions, PointSet, column_ranges, from_array, scale_columns
from netsim.data.readers import from_frame, read_file, read_site_files
from netsim.engine.layout import Layout
from netsim.errors import InputError
from netsim.scenario.document import SYNTHETIC_KEYS
from netsim.scenario.schema import Data

_PROBE_POINTS = 20_000
_EXPONENT_ROOM = 960  # of float64's 1023, leaving the rest for sums and ratios


class Dataset:
    """The points as they are clustered, and what can be worked out once for many runs on them."""

    def __init__(self, data: Data) -> None:
        loaded = _load(data)
        if loaded.weights is not None and not loaded.weights.all():
            loaded.keep(loaded.weights > 0)  # a point of no weight changes no cost, and must not stretch the grid
        self.columns, self.notes, self.sites = loaded.columns, loaded.notes, loaded.sites
        self.points, self.weights = loaded.points, loaded.weights
        if not len(self.points):
            raise InputError(
                f"{data.file or 'data'}: there are no points of positive weight. Check the rows and weights."
            )
        self.scaling = None
        if data.scale != "none":
            self.points, *self.scaling = scale_columns(self.points, data.scale)
        self._grids: dict[tuple[int, float], Grid] = {}
        self._judges: dict[tuple[int, float], Judge] = {}

    def unscale(self, points: Array) -> Array:
        return points if self.scaling is None else self.scaling[0] + points * self.scaling[1]

    def judge(self, k: int, z: float) -> Judge:
        if (k, z) not in self._judges:
            self._judges[k, z] = Judge(self.points, self.weights, k, z)
        return self._judges[k, z]

    def grid(self, k: int, z: float) -> Grid:
        if (k, z) not in self._grids:
            low, high, _ = column_ranges(self.points)
            span = max(float(b) - float(a) for a, b in zip(low, high, strict=True)) or 1.0
            self._check_range(abs(math.log2(span)), z)
            self._grids[k, z] = Grid.fit(self.points, self._typical_distance(k, z))
            self._check_range(self._grids[k, z].width, z)
        return self._grids[k, z]

    def _check_range(self, octaves: float, z: float) -> None:
        weights = np.ones(1) if self.weights is None else self.weights
        extremes = abs(math.log2(weights.max())) + math.log2(weights.max()) - math.log2(weights.min())
        if max(z, 2) * (octaves + math.log2(self.points.shape[1]) / 2) + extremes > _EXPONENT_ROOM:
            raise InputError(
                f"protocol.z: costs at z = {z:g} are beyond floating point for this data. Lower z, or set data.scale."
            )

    def _typical_distance(self, k: int, z: float) -> float:
        """From a point to its center. A sample's missing outliers and the spare centers both make it err low."""
        rng = np.random.default_rng(0)
        rows = rng.choice(len(self.points), min(len(self.points), _PROBE_POINTS), replace=False)
        points = self.points[rows].astype(np.float64)
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        centers = points[spread_rows(points, weights, CENTERS_PER_CLUSTER * k, z, rng)]
        cost = assign(points, centers, weights, z).total() or assign(points, centers[:k], weights, z).total()
        return float((cost / weights.sum()) ** (1 / z))

    def deal(self, method: str, layout: Layout, grid: Grid, seed: int, notes: list[str]) -> dict[Hashable, Coreset]:
        """An input for every node that runs the protocol; an empty one where it is no site."""
        if not layout.sites:
            raise InputError("topology: no node is a site, so none can hold the data. Leave one that is not a router.")
        if method == "column" and self.sites is not None:
            shares = by_label(self.sites, layout.sites, notes)
        else:
            degrees = [len(layout.network.links[site]) for site in layout.sites]
            shares = partition(self.points, method, degrees, np.random.default_rng([seed, 2]))
        rows = dict(zip(layout.sites, shares, strict=True))
        ones = np.ones(max(map(len, shares)))
        ones.flags.writeable = False
        inputs = {}
        for name in layout.running:
            own = rows.get(name, np.zeros(0, np.int64))
            inputs[name] = Coreset(
                grid.snap(self.points, own), ones[: len(own)] if self.weights is None else self.weights[own]
            )
        return inputs


def _load(data: Data) -> PointSet:
    options = DataOptions(**{field.name: getattr(data, field.name) for field in fields(DataOptions)})
    if data.file is not None:
        return read_file(Path(data.file), options)
    if data.files is not None:
        return read_site_files([Path(path) for path in data.files], options)
    if data.builtin is not None:
        sizes: dict[str, Any] = {key: getattr(data, key) for key in SYNTHETIC_KEYS if getattr(data, key) is not None}
        return from_array(load_builtin(data.builtin, **sizes), options, data.builtin)
    convert = from_frame if hasattr(data.points, "iloc") else from_array
    return convert(data.points, options, "data.points", data.weights)
