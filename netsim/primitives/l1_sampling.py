"""L1Sampling: whether the sites' estimates have gone stale, by asking a few of them."""

import math
from functools import lru_cache
from itertools import count

from netsim.engine import Node, Posts, Process
from netsim.primitives.coins import Coins
from netsim.primitives.estimates import Estimates, Schedule, draw_sites
from netsim.primitives.power_approx import power_approx, power_value, read_power, write_power
from netsim.wire import Writer
from netsim.wire.codes import decode

MU = 8  # the paper's choice


@lru_cache
def l1_draws(mu: float, delta: float) -> int:
    """The fewest draws that err at most δ on the worst input, where each site has lost all its cost or none.

    Fresh estimates then succeed with probability 1/μ, and stale ones, rounded up, with 1/(4μ).
    """

    def at_most(draws: int, most: int, chance: float) -> float:
        ways = (math.lgamma(draws + 1) - math.lgamma(i + 1) - math.lgamma(draws - i + 1) for i in range(most + 1))
        return sum(math.exp(w + i * math.log(chance) + (draws - i) * math.log1p(-chance)) for i, w in enumerate(ways))

    def error(draws: int) -> float:
        most = int(draws / (2 * mu))
        return max(at_most(draws, most, 1 / mu), 1 - at_most(draws, most, 1 / (4 * mu)))

    return next(draws for draws in count(1) if error(draws) <= delta)


def l1_sampling(
    node: Node, coins: Coins, cost: float, estimates: Estimates, delta: float, mu: float = MU
) -> Process[tuple[bool, float]]:
    """One round. Returns whether the `estimates` are stale, and the measured ratio of true cost D to estimate D̃.

    Each `node` calls it with its `coins` and its own `cost`. With probability 1 − `delta`, the answer is True if μ²D ≤
    D̃, and False if μD > D̃. `mu` must exceed 4.

    >>> import netsim
    >>> from netsim.primitives.coins import share_coins
    >>> from netsim.primitives.estimates import announce
    >>> from netsim.primitives.l1_sampling import l1_sampling
    >>> def check(node):
    ...     coins, estimates = (yield from share_coins(node)), (yield from announce(node, 1024.0))
    ...     return (yield from l1_sampling(node, coins, 8.0, estimates, delta=0.01))
    >>> netsim.simulate(netsim.topology.generate("bus", 4), check).outputs[0]
    (True, 0.0078125)
    """
    base, draws = mu / 4, l1_draws(mu, delta)
    everyone = len(estimates.active) <= draws
    schedule = None if everyone else coins.draw(draw_sites, estimates, draws)
    post = None
    if estimates.of(node.name) and (schedule is None or node.name in schedule.times):
        post = write_power(Writer(), power_approx(cost, base), power_approx(estimates.of(node.name), base)).finish()
    posts: Posts = yield node.exchange(post, schedule.speakers if schedule else estimates.active)
    ratio = posts.decode(_read_ratio, estimates, schedule, base)
    return 2 * mu * ratio <= 1, ratio


def _read_ratio(posts: Posts, estimates: Estimates, schedule: Schedule | None, base: float) -> float:
    kept = total = 0.0
    for site, post in posts.items():
        bound = estimates.of(site)
        weight = schedule.times[site] if schedule else bound
        kept += weight * min(power_value(decode(post, read_power, power_approx(bound, base)), base) / bound, 1)
        total += weight
    return kept / total if total else 0.0
