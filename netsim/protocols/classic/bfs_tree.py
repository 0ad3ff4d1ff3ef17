"""A breadth-first tree by synchronous flooding (Lynch's SynchBFS).

Each node speaks once on each of its edges: 2m messages of one bit, in one round more than the root's eccentricity.
"""

from typing import Any, NamedTuple

from netsim.engine import Node, Process
from netsim.protocols.base import Settings
from netsim.protocols.classic.naming import is_named
from netsim.wire import Writer

SEARCH, CHILD = Writer().flag(False).finish(), Writer().flag(True).finish()


class BfsSettings(Settings):
    root: int | str | None = None
    """The node at which the tree starts. By default the first by name."""


class Place(NamedTuple):
    depth: int
    parent: Any
    children: list[Any]


def bfs_tree(node: Node, settings: BfsSettings = BfsSettings()) -> Process[Place | None]:
    """Gives None at a node that the search never reached, as can happen where messages are lost."""
    peers = [other for other in node.neighbors if node.runs(other)]
    depth = 0 if is_named(node, settings.root) else None
    parent, children, unheard = None, list[Any](), set(peers)
    for round_ in range(len(node.peers)):
        speaks = depth == round_
        inbox = yield node.step({peer: CHILD if peer == parent else SEARCH for peer in peers if speaks}, limit=1)
        children += [peer for peer, bit in inbox.items() if bit == CHILD]
        unheard -= inbox.keys()
        if depth is None and inbox:
            depth, parent = round_ + 1, next(iter(inbox))
        elif depth is not None and (not unheard or round_ > depth):  # a neighbor is at most one level further down
            break
    if depth is None:
        return None
    node.record("depth", depth)
    return Place(depth, parent, children)
