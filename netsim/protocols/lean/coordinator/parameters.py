"""What a coordinator tells a site before it samples, and the rates and model that both then derive."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.clustering.distance import Array
from netsim.primitives.power_approx import power_value
from netsim.primitives.problem import Problem
from netsim.protocols.lean.codec.samples import Model
from netsim.protocols.lean.sampling import BY_COST, ROUNDED_UP, Rates, RoughSolution, Shares
from netsim.wire.arithmetic import Coder, number

_SHARPNESS = 0.5  # the clusters' shares are not sent, so counts stray from equal shares more than draws would


def octaves(value: float) -> int:
    return round(math.log2(value))


@dataclass(frozen=True)
class Common:
    """What the coordinator and one site both know."""

    problem: Problem
    sites: int
    centers: Array  # those that this site was told, in its space
    projected: bool
    weight: int  # the site's own, as the exponents that it reported
    cost: int | None
    small: Array  # which of the centers have small clusters, and points at this site
    absent: Array  # which have small clusters, and none


@dataclass(frozen=True)
class Parameters:
    """Exponents of 2, or of √2 for the step. They are coded against what the site can guess from its own."""

    weight: int
    cost: int | None
    step: int
    deviations: Array  # for each axis, in steps; empty when the centers are projected
    sizes: Array  # of the small clusters


def code_parameters(coder: Coder, given: Parameters | None, common: Common) -> Parameters:
    problem, crowd = common.problem, math.log2(common.sites)
    weight = (
        number(coder, given.weight if given else None, common.weight + crowd, 1)
        if problem.weighted
        else octaves(problem.n)
    )
    cost = None
    if common.cost is not None or coder.uniform(given.cost is not None if given else None, (), 2):
        near = weight if common.cost is None else common.cost + crowd - 0.5
        cost = number(coder, given.cost if given else None, near, 0.7 if common.cost else 20)
    length = 0.0 if cost is None else (cost - weight) / problem.z - math.log2(problem.d) / 2
    step = number(coder, given.step if given else None, max(2 * length - 1, 0), 1.5)
    deviations: list[int] = []
    for axis in range(0 if common.projected else problem.d):
        near = deviations[-1] if deviations else length - step / 2
        deviations.append(number(coder, None if given is None else given.deviations[axis], near, 0.4))
    sizes = coder.bell(given.sizes if given else None, np.full(int(common.small.sum()), weight - 8.0), 3.0, 0.5)
    return Parameters(weight, cost, step, np.array(deviations), sizes)


def derive(parameters: Parameters, common: Common) -> tuple[Model, Rates, tuple[float, float]]:
    """The arguments of `code_batch`."""
    problem, count = common.problem, len(common.centers)
    weight, cost = power_value(parameters.weight) if problem.weighted else problem.n, power_value(parameters.cost)
    rarity = np.full(count, 1 / weight)
    rarity[common.small] = np.maximum(1 / (problem.k * np.exp2(parameters.sizes)), 1 / weight)
    rates = Rates.plan(problem.samples, RoughSolution(np.zeros(count), rarity, cost, cost), weight, problem.weighted)

    samples, step = min(problem.samples, problem.n), 2 ** (parameters.step / 2)
    shares = Shares.guess(np.where(common.absent, 1e-6, np.where(common.small, 0.5, 1)), _SHARPNESS)
    if common.projected:
        model = Model(np.zeros((count, problem.d)), step, weight / samples, shares, None)
    else:
        deviations = np.broadcast_to(step * np.exp2(parameters.deviations), (count, 2, problem.d))
        model = Model(common.centers, step, weight / samples, shares, deviations)
    by_cost = BY_COST * min(power_value(common.cost) / cost, 1) if cost else 0.0
    expected = samples * ROUNDED_UP * (by_cost + (1 - BY_COST) * power_value(common.weight) / weight)
    return model, rates, (expected, 0.5 + 0.25 * expected)
