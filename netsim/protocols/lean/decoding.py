"""From decoded samples to the coreset: the total weight, and the spread that rounding and sampling distort."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array, assign
from netsim.clustering.solvers import fit
from netsim.primitives.problem import Problem
from netsim.protocols.lean.codec.decoded import Wave, group_sums, group_variances

# A solution fitted to m samples looks cheaper on them than it is, by about 3.2 k/m. Widening the clusters shifts part
# of that error onto all other solutions, which had none.
OVERFIT = 3.2
_MOST_WIDENING = 0.15  # of ε. Up to 0.7 would save more bits, but by hiding that the fitted solution is a poor one.
_LABELINGS = 3
_STRAY = 6  # a squared offset this many times the variance is no noise, and is not shrunk in proportion
_MOST_STRETCH = 0.15  # of a point's distance to its center; a larger gap is a missed outlier, not a wrong spread


@dataclass(frozen=True)
class Decoded:
    coreset: Coreset
    chance: Array  # which points are there by chance. The others had to be sampled, and add no sampling error.

    @classmethod
    def of(cls, problem: Problem, waves: list[Wave], fallback: Coreset) -> "Decoded":
        """The samples, with weights that add up to n where that is known. With very few asked for, none may come."""
        weights = np.concatenate([wave.batch.weights for wave in waves])
        if not len(weights):
            return cls(fallback, np.zeros(len(fallback), bool))
        times = np.concatenate([wave.batch.sample.times for wave in waves])
        chance = times == 1 if problem.weighted else weights > 1
        if not problem.weighted and chance.any():
            weights = np.where(chance, weights * max(problem.n - (~chance).sum(), 1) / weights[chance].sum(), weights)
        return cls(Coreset(np.concatenate([wave.points for wave in waves]), weights), chance)

    def denoised(self, waves: list[Wave], labelings: list[Array], share: float = 1) -> "Decoded":
        """Shrink each cluster, along each axis, until `share` of the energy that rounding added is gone.

        With several ways to label the clusters, the moves are averaged.
        """
        if not any(len(wave.points) for wave in waves):
            return self
        model, points, weights = waves[-1].model, self.coreset.points, self.coreset.weights
        noise, stretch = (
            np.concatenate([wave.noise for wave in waves]),
            np.concatenate([model.stretch(wave.batch.weights / wave.batch.sample.times) for wave in waves]) ** 2,
        )
        far = np.concatenate([wave.batch.sample.levels for wave in waves]) > 0
        pulls, along = np.zeros(points.shape), np.zeros(points.shape)
        for labels in labelings:
            count = int(labels.max()) + 1
            masses = np.maximum(np.bincount(labels, weights, count), 1e-300)[:, None]
            offsets = points - (group_sums(labels, points * weights[:, None], count) / masses)[labels]
            squares, groups = offsets**2 / stretch, 2 * labels + far
            variances = group_variances(groups, squares, 2 * count, squares.mean(axis=0), 1.5)[groups]
            variances = np.maximum(variances, squares / _STRAY) * stretch
            noisy = np.divide(noise, variances, out=np.ones(noise.shape), where=variances > noise) * (noise > 0)
            pulls += offsets * (1 - np.sqrt(1 - noisy)) / len(labelings)
            along += offsets / len(labelings)
        # Moving by t × pulls takes away 2t × reach − t² × length of energy.
        reach, length = weights @ (along * pulls).sum(axis=1), weights @ (pulls**2).sum(axis=1)
        if not length:
            return self
        amount = (reach - np.sqrt(max(reach**2 - length * share * (weights @ noise.sum(axis=1)), 0))) / length
        return replace(self, coreset=Coreset(points - min(amount, 2) * pulls, weights))

    def overfit(self, problem: Problem) -> tuple[float, float]:
        """The share by which a fitted solution looks too cheap, and the part of that to make up by widening."""
        weights = self.coreset.weights[self.chance]
        unsure = len(weights) if problem.weighted else np.maximum(1 - 1 / weights, 0).sum()
        draws = problem.samples if problem.weighted else len(self.coreset)
        gap = min(OVERFIT * problem.k * unsure / draws**2 * problem.z / 2, 0.5)
        return gap, min(gap / 2, _MOST_WIDENING * problem.epsilon) * problem.settings.widen

    def cost_share_of_noise(self, waves: list[Wave], k: int, rng: np.random.Generator) -> tuple[float, list[Array]]:
        """How much of the rounding's energy shows in a good solution's cost, and the labels under some of those.

        Where clusters touch, noise moves points across borders and raises the cost by less than its energy. So
        add as much noise again, and see (simulation-extrapolation, after Cook and Stefanski, 1994).
        """
        points, weights = self.coreset.points, self.coreset.weights
        deviations = np.sqrt(np.concatenate([wave.noise for wave in waves]))
        felt, added, labelings = 0.0, 0.0, []
        for _ in range(_LABELINGS):
            other, noise = deviations * rng.normal(size=(2, *points.shape))
            centers = fit(Coreset(points + other, weights), k, 2, rng, 10)[0]
            here, *moved = (assign(points + sign * noise, centers, weights) for sign in (0, 1, -1))
            felt += (moved[0].total() + moved[1].total()) / 2 - here.total()
            added += weights @ (noise**2).sum(axis=1)
            labelings.append(here.labels)
        return min(max(felt / added, 0), 1) if added else 0.0, labelings

    def rescaled(self, centers: Array, z: float, target: float) -> Coreset:
        """Move points toward or away from `centers`, until these cost `target`."""
        points, weights = self.coreset.points, self.coreset.weights
        state = assign(points, centers, weights, z)
        movable = self.chance if self.chance.any() else ~self.chance
        fixed, free = state.costs()[~movable].sum(), state.costs()[movable].sum()
        if not free:
            return self.coreset
        stretch = np.clip((max(target - fixed, 0) / free) ** (1 / z) - 1, -_MOST_STRETCH, _MOST_STRETCH)
        return Coreset(points + stretch * movable[:, None] * (points - centers[state.labels]), weights)
