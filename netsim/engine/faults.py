"""A released path: faults are now in `netsim.network.faults`."""

from netsim.network.faults import SHORTEST_TIMEOUT, Faults

__all__ = ["SHORTEST_TIMEOUT", "Faults"]
