"""Networks: generators, file readers, units and link attributes."""

from netsim.topology.generators import generate
from netsim.topology.network import Network
from netsim.topology.reader import read_topology

__all__ = ["Network", "generate", "read_topology"]
