"""Graphviz DOT. pydot's parser applies neither defaults nor subgraphs' edges, and has no bound on depth or time."""

import re
from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

from netsim import limits
from netsim.errors import InputError
from netsim.topology.listing import Attributes, Listing

_SKIPPED = r"\s+|//.*|(?m:^\#.*)|/\*(?s:.*?)(?:\*/|\Z)"
_TOKEN = re.compile(
    rf'{_SKIPPED}|(?P<quoted>"(?:[^"\\]|\\(?s:.))*+")|(?P<mark>--|->|[^\w.-]|-(?![\d.]))|(?P<word>-?[\w.]+)'
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")


class _Token(NamedTuple):
    kind: str  # a mark or a keyword itself; "id"; or "" at the end
    text: str
    line: int


def recognises(text: str) -> bool:
    start = rf'(?:{_SKIPPED})*+(?i:(strict\s+)?(di)?graph)\s*("[^"]*"|[\w.]+)?(?:{_SKIPPED})*+\{{'
    return bool(re.match(start, text[:20_000]))


def _tokens(text: str) -> Iterator[_Token]:
    line, at = 1, 0
    while match := _TOKEN.match(text, at):
        token, at = match[0], match.end()
        if token == "<":  # an HTML string, whose brackets nest
            depth = 1
            for bracket in re.compile("[<>]").finditer(text, at):
                if not (depth := depth + (1 if bracket[0] == "<" else -1)):
                    token, at = text[match.start() : bracket.end()], bracket.end()
                    break
            yield _Token("id" if not depth else "<", " ".join(re.sub("<[^<>]*>", " ", token[1:-1]).split()), line)
        elif match["quoted"]:
            yield _Token("id", token[1:-1].replace("\\\n", "").replace('\\"', '"'), line)
        elif match["word"]:
            yield _Token(token.lower() if token.lower() in _KEYWORDS else "id", token, line)
        elif match["mark"]:
            yield _Token(token, token, line)
        line += token.count("\n")
    while True:
        yield _Token("", "the end", line)


class _Parser:
    def __init__(self, text: str, listing: Listing) -> None:
        self.listing, self.tokens = listing, _tokens(text)
        self.next = next(self.tokens)
        self.strict = self.accept("strict")
        self.links: dict[Hashable, Attributes] = {}  # of a strict graph, by their ends

    def accept(self, *kinds: str) -> bool:
        if found := self.next.kind in kinds:
            self.next = next(self.tokens)
        return found

    def expect(self, kind: str) -> str:
        token = self.next
        if not self.accept(kind):
            wanted = {"id": "a name", "": "the end of the file"}.get(kind, repr(kind))
            raise InputError(
                f"{self.listing.source}, line {token.line}: DOT needs {wanted} here, not {token.text[:40]!r}."
            )
        return token.text

    def name(self) -> str:
        name = self.expect("id")
        while self.accept("+"):
            name += self.expect("id")
        return name

    def graph(self) -> None:
        self.listing.directed = self.accept("digraph")
        if not self.listing.directed:
            self.expect("graph")
        self.accept("id")
        self.block({"node": {}, "edge": {}}, 1)
        self.accept(";")
        self.expect("")

    def block(self, outer: dict[str, Attributes], depth: int) -> list[str]:
        """Returns the nodes that it names. Defaults set inside it end with it."""
        place = f"{self.listing.source}, line {self.next.line}"
        limits.check(depth, limits.NESTING, "levels of nesting", place, "Flatten the file.")
        self.expect("{")
        defaults, named = dict(outer), dict[str, None]()
        while not self.accept("}"):
            kind = self.next.kind
            if self.accept("graph"):
                self.listing.unused.update(self.attributes())
            elif self.accept("node", "edge"):
                defaults[kind] = defaults[kind] | self.attributes()
            elif not self.accept(";"):
                named |= dict.fromkeys(self.statement(defaults, depth))
        return list(named)

    def statement(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        line, groups = self.next.line, [self.ends(defaults, depth)]
        while self.accept("->" if self.listing.directed else "--"):
            groups.append(self.ends(defaults, depth))
        values = self.attributes()
        for name in groups[0] if len(groups) == 1 else ():
            self.listing.nodes[name] |= values
        for starts, ends in pairwise(groups):
            limits.check_graph(0, len(starts) * len(ends) / 2, self.listing.source)
            for start, end in ((start, end) for start in starts for end in ends):
                key = (start, end) if self.listing.directed else frozenset((start, end))
                if key in self.links:
                    self.links[key] |= values
                    continue
                self.listing.add_link(start, end, stated := defaults["edge"] | values, line)
                if self.strict:
                    self.links[key] = stated
        return [name for group in groups for name in group]

    def ends(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        if self.accept("subgraph") or self.next.kind == "{":
            self.accept("id")
            return self.block(defaults, depth + 1)
        names: list[str] = []
        while not names or self.accept(","):
            names.append(self.name())
            if self.accept("="):
                self.name()
                self.listing.unused.add(names[0])
                return []
            while self.accept(":"):  # a port, and a compass point
                self.name()
                self.listing.unused.add("ports")
            self.listing.note_node(names[-1], defaults["node"])
        return names

    def attributes(self) -> Attributes:
        values: Attributes = {}
        while self.accept("["):
            while not self.accept("]"):
                name = self.name()
                values[name] = self.name() if self.accept("=") else "true"
                self.accept(",", ";")
        return values


def parse_dot(text: str, listing: Listing) -> None:
    _Parser(text, listing).graph()
    for name, values in listing.nodes.items():
        if "label" in values:
            values["label"] = " ".join(re.sub(r"\\[nlr]", " ", values["label"]).replace("\\N", str(name)).split())
        if "pos" in values:  # in points, for a drawing
            values |= dict(zip("xy", values.pop("pos").rstrip("!").split(","), strict=False))
