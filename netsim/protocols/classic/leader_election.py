"""Chang and Roberts's election, on the ring of the nodes in name order.

An id travels until it meets a larger one. That takes n(n + 1)/2 messages at worst, 2n − 1 at best, and n·Hₙ on average
over the ids' orders. Announcing the winner takes n more.
"""

from numbers import Integral

from netsim.engine import Node, Process
from netsim.protocols.base import Settings
from netsim.wire import Reader, Writer


def leader_election(node: Node, settings: Settings = Settings()) -> Process[int]:
    """Gives the largest id. A node's id is its input, a distinct natural number, or else its place in name order."""
    place = node.peer_index
    own, successor = place if node.input is None else node.input, node.peers[(place + 1) % len(node.peers)]
    if not isinstance(own, Integral) or own < 0:
        raise ValueError(f"an input here is the node's id, a whole number from 0, not {own!r}")

    def pass_on(elected: bool, candidate: int) -> None:
        message = Writer().flag(elected).delta(candidate).finish()
        node.send(successor, message, kind="elected" if elected else "candidate")

    pass_on(False, int(own))
    while True:
        with Reader((yield node.recv()).payload) as reader:
            elected, candidate = reader.flag(), reader.delta()
        if candidate > own:
            pass_on(elected, candidate)
        elif candidate == own and not elected:
            pass_on(True, candidate)
        if elected:
            node.record("decision time", node.now)
            return candidate
