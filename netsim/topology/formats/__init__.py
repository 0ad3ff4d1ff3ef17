"""One file for each format. Adding one is that file and a line here."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from netsim.topology.formats import adjlist, caida, dot, edgelist, gexf, gml, graphml, matrix, node_link, sndlib
from netsim.topology.listing import Listing, ReadOptions

__all__ = ["FORMATS"]


class Format(NamedTuple):
    """`suffixes` decide only for a file whose content no format knows, so that its error is that format's."""

    recognises: Callable[[str], bool]
    parse: Callable[[str, Listing, Path, ReadOptions], None]
    suffixes: tuple[str, ...] = ()


def _plain(parse: Callable[[str, Listing], None]) -> Callable[[str, Listing, Path, ReadOptions], None]:
    return lambda text, listing, path, options: parse(text, listing)


# The last three are tables. Which of them a table is, `matrix.kind_of_table` tells from its cells.
FORMATS = {
    "gml": Format(gml.recognises, _plain(gml.parse_gml), (".gml",)),
    "graphml": Format(graphml.recognises, _plain(graphml.parse_graphml), (".graphml",)),
    "gexf": Format(gexf.recognises, _plain(gexf.parse_gexf), (".gexf",)),
    "json": Format(node_link.recognises, _plain(node_link.parse_json_graph), (".json",)),
    "dot": Format(dot.recognises, _plain(dot.parse_dot), (".dot", ".gv")),
    "sndlib": Format(sndlib.recognises, sndlib.parse_sndlib),
    "caida": Format(caida.recognises, _plain(caida.parse_caida)),
    "adjlist": Format(adjlist.recognises, _plain(adjlist.parse_adjlist), (".adjlist",)),
    "edgelist": Format(lambda text: False, edgelist.parse_edge_list),
    "matrix": Format(lambda text: False, matrix.parse_latencies),
    "adjacency": Format(lambda text: False, matrix.parse_adjacency),
}
