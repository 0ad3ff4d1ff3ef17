"""GraphML, with yEd's labels and groups, and with directed and undirected edges side by side."""

from netsim.errors import InputError
from netsim.files.xml import Element, root_of, walk
from netsim.topology.listing import Attributes, Listing


def recognises(text: str) -> bool:
    return root_of(text) == "graphml"


class _Reader:
    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.names: dict[str | None, str] = {}
        self.defaults: dict[str, Attributes] = {"node": {}, "edge": {}, "all": {}}
        self.graphs = 0

    def take(self, element: Element) -> bool:
        listing, tag, given = self.listing, element.tag, element.given
        place, graph = f"{listing.source}, line {element.line}", element.parent
        if element.within("data"):
            return False
        if tag == "key":
            self.names[given.get("id")] = name = (
                given.get("attr.name") or given.get("yfiles.type") or given.get("id", "")
            )
            if default := element.find("default"):
                self.defaults.setdefault(given.get("for", "all"), {})[name] = default.text
        elif tag == "node" and (element.find("graph") or "yfiles.foldertype" in given):
            listing.add_group(given.get("id"))
        elif tag == "node":
            listing.add_node(given.get("id"), self._values(element, "NodeLabel"), place)
        elif tag == "edge":
            usual = graph is not None and graph.given.get("edgedefault") == "directed"
            directed = given["directed"].lower() in ("true", "1") if "directed" in given else usual
            values = self._values(element, "EdgeLabel")
            listing.add_link(given.get("source"), given.get("target"), values, element.line, directed)
        elif tag == "hyperedge":
            raise InputError(f"{place}: hyperedges are not read. Join their ends through a router node.")
        elif tag in ("graph", "graphml"):
            listing.unused.update(self._name(data) for data in element.children if data.tag == "data")
            self.graphs += tag == "graph" and not element.within("node")
            if self.graphs > 1:
                raise InputError(f"{place}: this is a second graph. Keep one in the file.")
        return tag in ("key", "node", "edge")

    def _name(self, data: Element) -> str:
        return self.names.get(data.given.get("key"), data.given.get("key", ""))

    def _values(self, element: Element, label: str) -> Attributes:
        values = self.defaults["all"] | self.defaults[element.tag]
        for data in element.children:
            if data.tag == "data" and not data.children:
                values[self._name(data)] = data.text
            elif (drawn := data.find(label)) and drawn.text:
                values.setdefault("label", " ".join(drawn.text.split()))
            elif data.tag != "desc":
                values[self._name(data) or data.tag] = data.tag
        return values


def parse_graphml(text: str, listing: Listing) -> None:
    walk(text, listing.source, _Reader(listing).take)
