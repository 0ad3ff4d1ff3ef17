"""Gephi's GEXF. networkx's reader builds the whole tree first, and refuses a graph with both kinds of edge."""

from netsim.errors import InputError
from netsim.files.xml import Element, root_of, walk
from netsim.topology.listing import Attributes, Listing


def recognises(text: str) -> bool:
    return root_of(text) == "gexf"


class _Reader:
    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.titles: dict[tuple[str, str | None], str] = {}
        self.defaults: dict[str, Attributes] = {"node": {}, "edge": {}}

    def take(self, element: Element) -> bool:
        listing, tag, given = self.listing, element.tag, element.given
        if tag == "attribute" and element.parent:
            owner, title = element.parent.given.get("class", "node"), given.get("title", given.get("id", ""))
            self.titles[owner, given.get("id")] = title
            if default := element.find("default"):
                self.defaults.setdefault(owner, {})[title] = default.text
        elif tag == "node" and element.find("nodes"):
            listing.add_group(given.get("id"))
        elif tag == "node":
            listing.add_node(given.get("id"), self._values(element), f"{listing.source}, line {element.line}")
        elif tag == "edge":
            graph = element.within("graph")
            kind = given.get("type") or (graph and graph.given.get("defaultedgetype"))
            listing.add_link(
                given.get("source"), given.get("target"), self._values(element), element.line, kind == "directed"
            )
        return tag in ("attribute", "node", "edge")

    def _values(self, element: Element) -> Attributes:
        own: Attributes = {
            name: value for name, value in element.given.items() if name not in ("id", "source", "target", "type")
        }
        for part in element.children:
            if part.tag == "position":
                own |= {axis: part.given.get(axis) for axis in "xy"}
            elif part.tag != "attvalues":
                own[part.tag] = part.tag
        stated: Attributes = {}
        for value in (value for part in element.children if part.tag == "attvalues" for value in part.children):
            key = value.given.get("for", value.given.get("id"))
            if (title := self.titles.get((element.tag, key), str(key))) in stated:
                raise InputError(
                    f"{self.listing.source}, line {value.line}: {title} changes over time. Keep one value."
                )
            stated[title] = value.given.get("value")
        return self.defaults[element.tag] | own | stated


def parse_gexf(text: str, listing: Listing) -> None:
    walk(text, listing.source, _Reader(listing).take)
