"""Which site holds which rows. The random partitions follow Balcan, Ehrlich and Liang (2013)."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from netsim.data.points import Array
from netsim.errors import InputError, listing, suggestion

PARTITIONS = {
    "uniform": "equal shares, at random",
    "weighted": "at random, with site sizes from |N(0,1)|",
    "degree": "at random, in proportion to each site's number of links",
    "similarity": "each site favours the points near its own random anchor",
    "contiguous": "equal shares, in file order",
    "column": "as data.site_column or data.files says",
}


def partition(points: Array, method: str, degrees: Sequence[int], rng: np.random.Generator) -> list[Array]:
    """Row indices for each site. `degrees` has an entry for each."""
    n, sites = len(points), len(degrees)
    if method == "similarity":
        return group(_near_anchors(points, sites, rng), sites)
    order = np.arange(n) if method == "contiguous" else rng.permutation(n)
    if method in ("uniform", "contiguous"):
        return np.array_split(order, sites)
    shares = np.abs(rng.normal(size=sites)) if method == "weighted" else np.maximum(degrees, 1)
    return np.split(order, rng.multinomial(n, shares / shares.sum()).cumsum()[:-1])


def group(owners: Array, sites: int) -> list[Array]:
    return np.split(np.argsort(owners, kind="stable"), np.bincount(owners, minlength=sites).cumsum()[:-1])


def _near_anchors(points: Array, sites: int, rng: np.random.Generator) -> Array:
    """A Gaussian kernel, whose variance is half the median squared distance to the nearest anchor."""
    from scipy.spatial.distance import cdist

    anchors = points[rng.choice(len(points), sites, replace=len(points) < sites)]
    block = max(1, (1 << 21) // sites)
    nearest = cdist(points[rng.integers(len(points), size=min(block, 2000))], anchors, "sqeuclidean").min(axis=1)
    scale = float(np.median(nearest[nearest > 0])) if nearest.any() else 1.0
    owners = []
    for start in range(0, len(points), block):
        squared = cdist(points[start : start + block], anchors, "sqeuclidean")
        cumulative = np.exp((squared.min(axis=1, keepdims=True) - squared) / scale).cumsum(axis=1)
        owners.append((cumulative < rng.random((len(squared), 1)) * cumulative[:, -1:]).sum(axis=1))
    return np.concatenate(owners)


def by_label(labels: Array, sites: Sequence[Hashable], notes: list[str], names: list[str] | None = None) -> list[Array]:
    """Rows go to the site that their label names. If the labels name no sites, they are dealt out in order."""
    owner = match_sites(set(labels.tolist()) if names is None else names, sites, notes)
    return group(np.array([owner[label] for label in labels.tolist()]), len(sites))


def match_sites(names: Iterable[str], sites: Sequence[Hashable], notes: list[str]) -> dict[str, int]:
    """For each of the data's names for a site, that site's index."""
    distinct = sorted(names, key=natural_order)
    places = {str(site).casefold(): index for index, site in enumerate(sites)}
    places |= {str(site): index for index, site in enumerate(sites)}
    owner = {label: places.get(label, places.get(label.casefold(), -1)) for label in distinct}
    if strangers := [label for label in distinct if owner[label] < 0]:
        if any(owner[label] >= 0 and not label.isdecimal() for label in distinct):
            raise InputError(f"data: the topology has no site {strangers[0]!r}. {suggestion(strangers[0], sites)}")
        if len(distinct) > len(sites):
            raise InputError(
                f"data: it names {len(distinct)} sites, and the topology has {len(sites)}. Use more sites."
            )
        owner = {label: index for index, label in enumerate(distinct)}
        pairs = listing(f"{label} → {site}" for label, site in zip(distinct, sites, strict=False))
        notes.append(f"The data's sites are not the topology's names, and were matched in order: {pairs}.")
    return owner


def natural_order(label: str) -> tuple[list[str | int], str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,18})", label))], label
