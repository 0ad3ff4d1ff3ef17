"""Public randomness on a blackboard, from a seed that is posted and counted."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from netsim.engine import Node, Posts, Process
from netsim.wire import Reader, Writer
from netsim.wire.codes import SEED_BITS, decode

T = TypeVar("T")


class Coins:
    """One node's place in the public stream. All nodes make the same draws in the same order.

    The draws are the decoding of the seed, so the first node to reach one works it out for the others.
    """

    def __init__(self, rng: np.random.Generator, draws: list[Any]) -> None:
        self._rng, self._draws, self._next = rng, draws, 0

    def draw(self, function: Callable[..., T], *public: Any) -> T:
        """`function(rng, *public)`."""
        if self._next == len(self._draws):
            self._draws.append(function(self._rng, *public))
        self._next += 1
        result: T = self._draws[self._next - 1]
        return result


def new_seed(node: Node) -> int:
    return int(node.rng.integers(1 << SEED_BITS))


def share_coins(node: Node) -> Process[Coins]:
    """One round, in which the coordinator posts a seed."""
    seed = Writer().uint(new_seed(node), SEED_BITS).finish() if node.name == node.coordinator else None
    posts = yield node.exchange(seed, [node.coordinator])
    return Coins(*posts.decode(_read_seed))


def _read_seed(posts: Posts) -> tuple[np.random.Generator, list[Any]]:
    (post,) = posts.values()
    return np.random.default_rng(decode(post, Reader.uint, SEED_BITS)), []
