"""A released path: routes are now in `netsim.network.routing`."""

from netsim.network.routing import Router

__all__ = ["Router"]
