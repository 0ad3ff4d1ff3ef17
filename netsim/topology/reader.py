"""From a topology file, or a TopoHub name, to a listing."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.errors import InputError, import_extra
from netsim.files.text import parse_json, read_text, suffix
from netsim.topology.formats.edgelist import parse_edge_list
from netsim.topology.formats.gml import parse_gml
from netsim.topology.formats.graphml import parse_graphml
from netsim.topology.listing import Listing, ReadOptions
from netsim.topology.network import Network


def read_topology(path: str | Path, **options: Any) -> Network:
    """Read GML, GraphML, node-link JSON, an edge list or CSV. `options` are the scenario's reading settings."""
    settings = ReadOptions(**options)
    return Network(list_file(Path(path), settings), settings)


def list_file(path: Path, options: ReadOptions) -> Listing:
    listing = Listing(str(path))
    text = read_text(path, limits.TOPOLOGY_BYTES, listing.notes, options.encoding, "topology")
    kind = suffix(path)
    if kind not in (".gml", ".graphml", ".json", ".csv", ".tsv"):
        head = text[:4000].lstrip()
        starts = {".graphml": r"\A<[?!g]", ".json": r"\A\{", ".gml": r"^\s*graph\s*\["}
        kind = next((name for name, start in starts.items() if re.search(start, head, re.MULTILINE)), kind)
    if kind == ".gml":
        parse_gml(text, listing)
    elif kind == ".graphml":
        parse_graphml(text, listing)
    elif kind == ".json":
        _parse_node_link(parse_json(text, str(path)), listing)
    else:
        parse_edge_list(text, listing, path, options)
    return listing


def list_topohub(name: str) -> Listing:
    topohub = import_extra("topohub", "topohub")
    listing = Listing(f"TopoHub's {name}")
    try:
        _parse_node_link(topohub.get(name), listing)
    except KeyError:
        raise InputError(
            f"topology.topohub: TopoHub has no {name!r}. Names look like 'topozoo/Abilene' or 'sndlib/polska'."
        ) from None
    return listing


def _parse_node_link(document: Any, listing: Listing) -> None:
    parts = document if isinstance(document, dict) else {}
    nodes, links = parts.get("nodes"), parts.get("edges", parts.get("links"))
    if not (isinstance(nodes, list) and isinstance(links, list) and all(isinstance(x, dict) for x in nodes + links)):
        raise InputError(
            f'{listing.source}: node-link JSON needs lists of objects under "nodes", and "edges" or "links".'
        )
    listing.directed = parts.get("directed") is True

    def identity(value: Any) -> Hashable:
        return str(value) if isinstance(value, list | dict) else value

    # Without ids, links name nodes by their names, or else by their positions, as in D3.
    by_name = any(isinstance(link.get("source"), str) for link in links)
    for index, node in enumerate(nodes):
        name = node.get("id", node.get("name") if by_name else index)
        listing.add_node(identity(name), node, f"{listing.source}, node {index + 1}")
    for link in links:
        listing.add_link(identity(link.pop("source", None)), identity(link.pop("target", None)), link)
