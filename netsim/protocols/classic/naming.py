"""A node that a setting names."""

from typing import Any

from netsim.engine import Node
from netsim.errors import suggestion


def is_named(node: Node, name: Any) -> bool:
    """Whether the setting names this node. None names the first by name, which also reports a name that fits none."""
    if node.peer_index == 0 and name is not None and str(name) not in map(str, node.peers):
        raise ValueError(f"there is no node {name!r} that runs the protocol. {suggestion(name, node.peers)}")
    return node.peer_index == 0 if name is None else str(node.name) == str(name)
