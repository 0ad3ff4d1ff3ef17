"""Clustering on one machine: cost, seeding, sensitivities, solvers and distortion. It knows nothing of networks."""

from netsim.clustering.coreset import Coreset, sample_coreset
from netsim.clustering.distance import cost, nearest
from netsim.clustering.quality import WorstCase, distortion, worst_case
from netsim.clustering.seeding import adaptive_sample
from netsim.clustering.solvers import solve

__all__ = [
    "Coreset", "WorstCase", "adaptive_sample", "cost", "distortion", "nearest", "sample_coreset", "solve", "worst_case",
]  # fmt: skip
