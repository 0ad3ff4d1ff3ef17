"""Ring all-reduce (Patarasuk and Yuan), on the ring of the nodes in name order.

With p nodes and vectors of m bits it takes 2(p − 1) rounds, in each of which a node sends m/p bits.
"""

import numpy as np

from netsim.engine import Node, Process
from netsim.protocols.classic.all_reduce import AllReduceSettings, Vector, own_vector, receive_vector, send_vector


def ring_all_reduce(node: Node, settings: AllReduceSettings = AllReduceSettings()) -> Process[Vector]:
    """Gives the sum of all nodes' vectors."""
    p, place, total = len(node.peers), node.peer_index, own_vector(node, settings)
    before, after, pieces = node.peers[place - 1], node.peers[(place + 1) % p], np.array_split(total, p)
    for turn in range(2 * (p - 1)):
        reducing = turn < p - 1
        outgoing, incoming = pieces[(place - turn) % p], pieces[(place - turn - 1) % p]
        with node.phase("reduce-scatter" if reducing else "all-gather"):
            if len(outgoing):
                send_vector(node, after, outgoing)
            if len(incoming):
                received = yield from receive_vector(node, before, len(incoming))
                incoming[:] = incoming + received if reducing else received
    return total
