"""Graphs in JSON, as networkx writes them: node-link, which D3 and TopoHub use too; adjacency; and Cytoscape's."""

import re
from collections.abc import Hashable
from typing import Any

from netsim.errors import InputError
from netsim.files.text import parse_json
from netsim.topology.listing import Listing

_STRUCTURE = ("nodes", "edges", "links", "adjacency", "elements", "directed", "multigraph")


def recognises(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text))


def parse_json_graph(text: str, listing: Listing) -> None:
    list_document(parse_json(text, listing.source), listing)


def list_document(document: Any, listing: Listing) -> None:
    parts = document if isinstance(document, dict) else {}
    listing.directed = parts.get("directed") is True
    nodes, links = _nodes_and_links(parts, listing.directed)
    if not (_are_objects(nodes) and _are_objects(links)) or ("edges" in parts and "links" in parts):
        raise InputError(
            f'{listing.source}: node-link JSON needs lists of objects under "nodes", and "edges" or "links". '
            "Save a table as CSV."
        )
    for name, value in parts.items():
        if name not in _STRUCTURE and value:
            listing.unused.update(map(str, value) if name == "graph" and isinstance(value, dict) else [name])

    def identity(value: Any) -> Hashable:
        return str(value) if isinstance(value, list | dict) else value

    # Without ids, links name nodes by their names, or else by their positions, as in D3.
    ids = {identity(node.get("id")) for node in nodes}
    by_name = any(isinstance(link.get("source"), str) for link in links)
    for index, node in enumerate(nodes):
        name = node.get("id", node.get("name") if by_name else index)
        listing.add_node(identity(name), node, f"{listing.source}, node {index + 1}")
    for link in links:
        ends = [identity(link.pop(key, None)) for key in ("source", "target")]
        start, end = (str(end) if end not in ids and str(end) in ids else end for end in ends)  # as Cytoscape has them
        listing.add_link(start, end, link)


def _are_objects(parts: Any) -> bool:
    return isinstance(parts, list) and all(isinstance(part, dict) for part in parts)


def _nodes_and_links(parts: dict[str, Any], directed: bool) -> tuple[Any, Any]:
    if isinstance(elements := parts.get("elements"), dict):
        listed = [elements.get(key) for key in ("nodes", "edges")]
        nodes, links = ([part.get("data") for part in each] if _are_objects(each) else None for each in listed)  # type: ignore[union-attr]
        return nodes, links
    nodes, rows = parts.get("nodes"), parts.get("adjacency")
    if not (
        _are_objects(nodes)
        and isinstance(rows, list)
        and len(rows) == len(nodes or ())
        and all(map(_are_objects, rows))
    ):
        return nodes, parts.get("edges", parts.get("links"))
    links, done = [], set()
    for node, row in zip(nodes or (), rows, strict=True):
        # An undirected link is in both its ends' rows.
        links += [
            link | {"source": node.get("id"), "target": link.get("id")}
            for link in row
            if directed or str(link.get("id")) not in done
        ]
        done.add(str(node.get("id")))
    return nodes, links
