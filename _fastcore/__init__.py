"""Compiled kernels behind netsim. Private: use `netsim.wire`, `netsim.clustering` and `netsim.primitives`."""
