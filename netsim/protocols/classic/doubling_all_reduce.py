"""All-reduce by recursive doubling, as Thakur, Rabenseifner and Gropp describe it.

With p nodes, a power of two, it takes log₂ p rounds, in each of which a node swaps its whole vector with a partner.
Otherwise the extra nodes hand their vectors over first and are told the sum last, in up to two rounds more.
"""

from netsim.engine import Node, Process
from netsim.protocols.classic.all_reduce import AllReduceSettings, Vector, own_vector, receive_vector, send_vector


def doubling_all_reduce(node: Node, settings: AllReduceSettings = AllReduceSettings()) -> Process[Vector]:
    """Gives the sum of all nodes' vectors."""
    peers, place, total = node.peers, node.peer_index, own_vector(node, settings)
    rounds = len(peers).bit_length() - 1
    core = 1 << rounds
    if place >= core:
        send_vector(node, peers[place - core], total)
        return (yield from receive_vector(node, peers[place - core], len(total)))
    extras = peers[place + core : place + core + 1]
    for extra in extras:
        total += yield from receive_vector(node, extra, len(total))
    for round_ in range(rounds):
        partner = peers[place ^ (1 << round_)]
        send_vector(node, partner, total)
        total += yield from receive_vector(node, partner, len(total))
    for extra in extras:
        send_vector(node, extra, total)
    return total
