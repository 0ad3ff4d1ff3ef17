"""The lean protocols' own claims."""

import numpy as np
import pytest
from helpers import blobs, cluster

from netsim.clustering import Coreset, solve
from netsim.clustering.distance import assign
from netsim.data import load_builtin
from netsim.protocols.lean.codec.decoded import Wave
from netsim.protocols.lean.codec.samples import Model, code_batch
from netsim.protocols.lean.sampling import Rates, RoughSolution, Sample, Shares
from netsim.wire.arithmetic import pack, unpack

LEAN = ["lean-blackboard", "lean-coordinator"]


@pytest.mark.parametrize("name, factor", [("lean-blackboard", 5), ("lean-coordinator", 3)])
def test_fewer_bits_than_balcan_at_no_worse_distortion(name, factor):
    def median(name, samples):
        runs = [
            cluster(name, load_builtin("digits"), 10, {"sites": 64}, seed=seed, epsilon=0.05, samples=samples)
            for seed in range(5)
        ]
        return np.median([(run.bits, run.distortion) for run in runs], axis=0)

    ours, theirs = median(name, 700), median("balcan", 300)
    assert ours[0] * factor < theirs[0] and ours[1] <= theirs[1]


@pytest.mark.parametrize("name", LEAN)
@pytest.mark.parametrize(
    "sites, partition", [(1000, "uniform"), (32, "contiguous"), (32, "similarity"), (32, "weighted")]
)
def test_many_sites_and_skewed_partitions(name, sites, partition):
    result = cluster(name, load_builtin("imbalanced"), 10, {"kind": "bus", "sites": sites}, {"partition": partition})
    assert result.distortion <= 1.1 and result.rounds <= 40 and (result.coreset.weights > 0).all()


@pytest.mark.parametrize("name", LEAN)
def test_precision_tightens_with_epsilon(name):
    points = load_builtin("gaussians-2d", n=200_000)
    assert cluster(name, points, 5, {"sites": 16}, epsilon=0.01).distortion <= 1.01
    assert cluster(name, points, 5, samples=1000, epsilon=0.01).bits > 1.1 * cluster(name, points, 5, samples=1000).bits


@pytest.mark.parametrize("name", LEAN)
def test_outliers_of_every_size_stay_within_forty_rounds(name):
    points = np.r_[blobs(3000), 10.0 ** np.arange(3, 12)[:, None] * [1, 0, 1]]
    result = cluster(name, points, 12, {"sites": 64})
    assert result.distortion <= 1.1 and result.rounds <= 40


@pytest.mark.parametrize("name", LEAN)
def test_waves_trade_rounds_for_bits(name):
    one, many = (cluster(name, load_builtin("china"), 16, {"sites": 64}, samples=1500, waves=waves) for waves in (1, 5))
    assert one.rounds < many.rounds and one.bits > many.bits


def test_a_points_chance_is_a_constant_times_its_sensitivity():
    rng, k, samples = np.random.default_rng(0), 4, 30
    points = np.r_[blobs(2000), rng.normal(size=(7, 3)) + 200, [[-90, 0, 0]]]
    centers = solve(points, 2 * k)
    state = assign(points, centers, np.ones(len(points)))
    rough = RoughSolution.of(Coreset(centers, state.by_cluster(None)), state.total(), k, 2, rng)
    rates, worst = Rates.plan(samples, rough, len(points), False), np.zeros(len(points))
    for _ in range(400):
        each = assign(points, centers[rng.choice(2 * k, k)] + rng.normal(size=(k, 3))).costs()
        worst = np.maximum(worst, each / each.sum())
    chances = rates.of(state.labels, rates.levels(state))
    assert (chances >= np.minimum(1, samples * worst / worst.sum() / 8)).all()
    hits = (
        np.bincount(np.concatenate([rates.draw(state, rng, True)[0] for _ in range(500)]), minlength=len(points)) / 500
    )
    assert hits[-8:] == pytest.approx(chances[-8:], abs=0.08) and hits.sum() == pytest.approx(chances.sum(), rel=0.02)


@pytest.mark.parametrize("learnt", [False, True])
def test_rounding_is_unbiased_and_knows_its_own_noise(learnt):
    count, point = 20_000, np.array([0.0, 0.4, -3.0, 47.0])
    model = Model(np.zeros((1, 4)), 10.0, 1.0, Shares.guess(np.ones(1)), None if learnt else np.full((1, 2, 4), 9.0))
    sample = Sample(np.zeros(count, int), np.zeros(count, int), np.ones(count, int))
    arguments = model, Rates(np.ones(1), 0.0, np.ones(1), False), (count, 1)
    message = pack(code_batch, (sample, np.tile(point, (count, 1))), *arguments, np.random.default_rng(1))
    wave = Wave.of(model, unpack(message, code_batch, *arguments, np.random.default_rng(1)))
    assert wave.points.mean(axis=0) == pytest.approx(point, abs=0.08)
    assert wave.points.var(axis=0) == pytest.approx(wave.noise[0], rel=0.1)
