"""GraphML, read as a stream so that the limits apply before a document tree is built."""

from typing import Any
from xml.parsers import expat

from netsim import limits
from netsim.errors import InputError
from netsim.topology.listing import Attributes, Listing


class _Handler:
    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.parser = expat.ParserCreate("utf-8", " ")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.EntityDeclHandler = self.refuse_entity
        self.text: list[str] = []
        self.parser.CharacterDataHandler = self.text.append
        self.open: list[tuple[str, dict[str, str], Attributes]] = []
        self.names: dict[str | None, str] = {}
        self.defaults: dict[str, Attributes] = {"node": {}, "edge": {}, "all": {}}

    @property
    def place(self) -> str:
        return f"{self.listing.source}, line {self.parser.CurrentLineNumber}"

    def refuse_entity(self, *_: Any) -> None:
        raise InputError(f"{self.place}: XML entity declarations are not read. Write their text in place.")

    def start(self, tag: str, given: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        values = {**self.defaults["all"], **self.defaults.get(tag, {})}
        if tag == "key":
            self.names[given.get("id")] = given.get("attr.name", given.get("id", ""))
        elif tag == "graph" and len(self.open) == 1:
            self.listing.directed = given.get("edgedefault") == "directed"
        elif tag == "node":
            self.listing.add_node(given.get("id"), values, self.place)
        elif tag == "edge":
            self.listing.add_link(given.get("source"), given.get("target"), values, self.parser.CurrentLineNumber)
        elif tag == "hyperedge":
            raise InputError(f"{self.place}: hyperedges are not read. Join their ends through a router node.")
        self.open.append((tag, given, values))
        limits.check(len(self.open), limits.NESTING, "levels of nesting", self.place, "Flatten the file.")
        self.text.clear()

    def end(self, _: str) -> None:
        tag, given, _values = self.open.pop()
        text = "".join(self.text).strip()
        if tag == "data" and self.open:
            self.open[-1][2][self.names.get(given.get("key"), given.get("key", ""))] = text
        elif tag == "default" and self.open and self.open[-1][0] == "key":
            key = self.open[-1][1]
            self.defaults.setdefault(key.get("for", "all"), {})[self.names[key.get("id")]] = text


def parse_graphml(text: str, listing: Listing) -> None:
    try:
        _Handler(listing).parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{listing.source}: not valid XML: {error}. Correct it there.") from None
