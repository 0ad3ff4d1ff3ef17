"""The next wave's model, built from the samples already on the blackboard."""

from dataclasses import replace

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.problem import Problem
from netsim.protocols.lean.codec.decoded import Wave, group_sums, group_variances, join, spread_of
from netsim.protocols.lean.codec.samples import Batch, Model, allowed_noise, step_for
from netsim.protocols.lean.sampling import LEVELS, Sample, Shares, code_sample
from netsim.wire.arithmetic import Coder

NOISE_FACTOR = 4  # rounding adds 4ε of the cost: coarser steps save bits a sample, but need as many more samples
_PRIOR = 3  # samples' worth of trust in a pooled figure, when a cluster has few of its own
_CURVES = ((0.03, 1.0), (0.15, 0.9), (0.4, 0.75), (0.8, 0.55), (1.0, 0.35), (1.0, 0.2))
_SHARPNESSES = (1.4, 0.1, 0.4, 2.5, 4.0)
_TRIAL_SYMBOLS, _TRIAL_BATCHES = 20_000, 16


def first_model(problem: Problem, centers: Array, spread: float, unit: float, shares: Shares) -> Model:
    """Before any sample: offsets of squared length `spread`, shared among the axes much as the centers' are."""
    profile = centers.var(axis=0) / (centers.var(axis=0).sum() or 1) + 0.1 / problem.d
    deviations = np.sqrt(spread * profile / profile.sum())
    step = step_for(deviations, allowed_noise(problem, spread, NOISE_FACTOR) / 2)
    return Model(centers, step, unit, shares, np.broadcast_to(deviations, (len(centers), 2, problem.d)))


def next_model(problem: Problem, first: Model, waves: list[Wave], spread: float, latest: list[Batch]) -> Model:
    """Each cluster's mean, its spread along each axis, and the strata's shares."""
    seen, points = join([wave.batch for wave in waves]), np.concatenate([wave.points for wave in waves])
    clusters, weights, count, k = seen.sample.clusters, seen.weights, len(points), len(first.means)
    model = replace(first, shares=_learn_shares(first.shares, seen, latest))
    if count < 8:
        return model
    noise = allowed_noise(problem, min(spread, spread_of(problem, waves)), NOISE_FACTOR)

    # The center counts as a few samples, so that a cluster seen once does not just predict that sample.
    members = np.bincount(clusters, minlength=k)[:, None]
    shifts = group_sums(clusters, (points - first.means[clusters]) * weights[:, None], k)
    shifts /= np.maximum(np.bincount(clusters, weights, k), 1e-300)[:, None]
    means = first.means + shifts * members / (members + _PRIOR)
    stretch = replace(first, step=2).stretch(weights / seen.sample.times)
    offsets = (points - means[clusters]) / stretch * np.sqrt(1 + 2 / (members + _PRIOR))[clusters]
    if step_for(np.sqrt((offsets**2).mean(axis=0)), noise) == 1:
        model, offsets = replace(model, means=np.rint(means), step=1.0), offsets * stretch
        squares = offsets**2
    else:
        squares = offsets**2 - np.concatenate([wave.noise for wave in waves]) / stretch**2
        model = replace(model, means=means, step=2.0)
    pooled = np.maximum(squares.mean(axis=0), 0.03 * np.abs(squares).mean(axis=0)) + first.step**2 / (50 * count)
    variances = group_variances(2 * clusters + np.minimum(seen.sample.levels, 1), squares, 2 * k, pooled, _PRIOR)
    step = 1.0 if model.exact else max(step_for(np.sqrt(pooled), noise), 1.25)
    return replace(model, step=step, deviations=np.sqrt(variances).reshape(k, 2, -1), curve=_best_curve(waves[-1]))


def _best_curve(wave: Wave) -> tuple[float, float]:
    """The curve that would have coded the last wave shortest."""
    batch, rows = wave.batch, slice(_TRIAL_SYMBOLS // wave.points.shape[1] + 1)
    sample = Sample(batch.sample.clusters[rows], batch.sample.levels[rows], batch.sample.times[rows])

    def length(curve: tuple[float, float]) -> float:
        replace(wave.model, curve=curve).code_symbols(
            coder := Coder(), batch.symbols[rows], sample, batch.dithers[rows]
        )
        return coder.information

    return min(_CURVES, key=length) if len(sample) else wave.model.curve


def _learn_shares(prior: Shares, seen: Batch, latest: list[Batch]) -> Shares:
    k = len(prior.clusters)
    counts = np.bincount(seen.sample.clusters * LEVELS + seen.sample.levels, minlength=k * LEVELS).reshape(k, LEVELS)
    pooled = counts.sum(axis=0) + _PRIOR * prior.levels[0]
    shares = Shares(
        counts.sum(axis=1) + 2 * k * prior.clusters / prior.clusters.sum(), counts + _PRIOR * pooled / pooled.sum()
    )

    def length(sharpness: float) -> float:
        coder = Coder()
        for batch in latest[:_TRIAL_BATCHES]:
            code_sample(coder, batch.sample, len(batch.sample), 1, replace(shares, sharpness=sharpness), False)
        return coder.information

    # The shares were fitted to these very batches, so the next wave will keep to them a little less well.
    return replace(shares, sharpness=0.7 * min(_SHARPNESSES, key=length))
