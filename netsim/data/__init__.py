"""Points: file readers, built-in sets, the grid and partitions."""

from netsim.data.builtin import load_builtin
from netsim.data.points import PointSet
from netsim.data.readers import read_points

__all__ = ["PointSet", "load_builtin", "read_points"]
