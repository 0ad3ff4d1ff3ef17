"""From decoded cells to the coreset, and to an estimate of what k centers cost."""

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array
from netsim.primitives.problem import Problem
from netsim.protocols.lean import tuning
from netsim.protocols.lean.cells import split
from netsim.protocols.lean.codec.cells import Batch
from netsim.protocols.lean.portable import assign, eigenpairs, fit, mean, power, product, shuffled, squared_norms, total

_WIDEST_SPREAD = 1e8  # over the noise. Beyond it, rounding in the eigenvectors would move points more than noise did.


def decode_coreset(problem: Problem, cells: Batch, rng: np.random.Generator, complete: bool = True) -> Coreset:
    """A cell with a radius becomes two points of half its weight, one on each side of its centroid.

    `complete` is whether the cells stand for all n points.
    """
    centroids, weights = cells.centroids, cells.weights
    if complete and not problem.weighted and (rounded := weights != cells.units).any():
        # All know n. Weights that were counted in single points are left as they are.
        scale = max(problem.n - total(weights[~rounded]), 1) / total(weights[rounded])
        weights = np.where(rounded, weights * scale, weights)
    if problem.settings.restore and cells.noise.any():
        centroids = denoise(centroids, weights, cells.noise, rng)
    wide = cells.radii > 0
    offsets = np.zeros(centroids.shape)
    for rows in split(centroids, tuning.BLOCK, rng) if wide.any() else ():
        offsets[rows] = _directions(centroids[rows], cells.radii[rows], rng) * cells.radii[rows, None]
    weights = np.where(wide, weights / 2, weights)
    return Coreset(
        np.concatenate([centroids + offsets, (centroids - offsets)[wide]]), np.append(weights, weights[wide])
    )


def denoise(points: Array, weights: Array, noise: Array, rng: np.random.Generator) -> Array:
    """Shrink groups of nearby points until the squared errors `noise` are gone from their spread. Means are kept.

    Any one grouping would leave its own seams, so the moves of several are averaged.
    """
    moves = np.zeros(points.shape)
    for _ in range(tuning.GROUPINGS):
        for rows in split(points, tuning.GROUP, rng):
            moves[rows] += _shrinkage(points[rows], weights[rows], noise[rows], rng)
    restored: Array = points + moves / tuning.GROUPINGS
    return restored


def _shrinkage(points: Array, weights: Array, noise: Array, rng: np.random.Generator) -> Array:
    """Noise adds alike to every direction. So every principal axis loses the same variance, or all that it has."""
    shares = weights / total(weights)
    excess = total(shares * (1 - shares) * noise)  # the rest of the noise moved the mean, and cannot be seen
    if excess <= 0:
        return np.zeros(points.shape)
    roots = np.sqrt(shares)[:, None]
    offsets = roots * (points - mean(points, weights))
    if total(offsets * offsets) > _WIDEST_SPREAD * excess:
        moves = np.zeros(points.shape)
        for rows in split(points, len(points) - 1, rng):
            moves[rows] = _shrinkage(points[rows], weights[rows], noise[rows], rng)
        return moves
    # The covariance and the Gram matrix have the same eigenvalues, and the smaller is the quicker.
    tall = offsets if offsets.shape[0] >= offsets.shape[1] else offsets.T
    variances, axes = eigenpairs(product(tall.T, tall))
    variances = np.maximum(variances, 0)
    ranked = np.sort(variances)
    level = ((excess - (ranked.cumsum() - ranked)) / np.arange(len(ranked), 0, -1)).max()
    kept = np.sqrt(1 - np.divide(level, variances, out=np.ones(len(variances)), where=variances > level))
    moves = product(tall, product(axes.T * (kept - 1), axes))
    result: Array = (moves if tall is offsets else moves.T) / roots
    return result


def _directions(centroids: Array, radii: Array, rng: np.random.Generator) -> Array:
    """A cell's points are taken to lie as the cells near it do: along a random mix of those, of length 1.

    Neighbors that all chose one direction would stretch their region along it. So each cell takes, of a few mixes,
    the one most nearly at right angles to those that its neighbors have taken.
    """
    count, d = centroids.shape
    centered = centroids - mean(centroids, np.ones(count))
    norms = squared_norms(centered)
    squared = norms[:, None] + norms - 2 * product(centered, centered.T)
    reach = np.maximum(np.sort(squared, axis=1)[:, min(tuning.NEIGHBORS, count) - 1], radii * radii)
    near, directions = squared <= reach[:, None], np.zeros((count, d))
    for turn in np.array_split(shuffled(count, rng), tuning.TURNS):
        rows = turn[radii[turn] > 0]
        mask = np.repeat(near[rows], tuning.MIXES, axis=0)
        signs = np.where(rng.random(mask.shape) < 0.5, 1, -1) * mask
        mixes = product(signs - mask * (signs.sum(axis=1) / mask.sum(axis=1))[:, None], centered)
        lone = squared_norms(mixes) == 0
        mixes[lone] = rng.random((int(lone.sum()), d)) - 0.5
        mixes /= np.sqrt(squared_norms(mixes))[:, None]
        taken = np.flatnonzero(directions.any(axis=1))
        overlaps = squared_norms(product(mixes, directions[taken].T) * mask[:, taken])
        best = overlaps.reshape(-1, tuning.MIXES).argmin(axis=1)
        directions[rows] = mixes[np.arange(len(rows)) * tuning.MIXES + best]
    return directions


def fitted_costs(problem: Problem, cells: Batch) -> Array:
    """About what each cell's points cost under k centers fitted to these cells."""
    # On all the cells: a sample could miss an outlier, which would then count for far more than the least cost.
    every = Coreset(cells.centroids, cells.weights)
    centers = fit(every, problem.k, problem.z, np.random.default_rng(0), tuning.FIT_STEPS).centers
    squared = np.maximum(assign(cells.centroids, centers).squared - cells.noise, 0) + cells.radii * cells.radii
    costs: Array = cells.weights * power(squared, problem.z / 2)
    return costs


def cost_per_weight(problem: Problem, cells: Batch) -> float | None:
    """Under the best k centers, if the other sites are like those that sent these cells. None if they are too few."""
    if len(cells) < tuning.FEWEST_CELLS * problem.k:
        return None
    # Centers fit the cells that they were fitted to better than others, but gain nothing on the residual.
    cost, residual = total(fitted_costs(problem, cells)), total(cells.weights * power(cells.radii, problem.z))
    return (cost + (cost - residual) * tuning.OVERFIT * problem.k / len(cells)) / total(cells.weights)
