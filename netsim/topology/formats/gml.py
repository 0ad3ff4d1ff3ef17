"""GML. networkx's reader refuses most of the Topology Zoo, for repeated labels and unflagged parallel links."""

import html
import re
from collections.abc import Iterator
from typing import Any

from netsim import limits
from netsim.errors import InputError
from netsim.topology.listing import Attributes, Listing

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|"')


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, seen = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", seen, match.start())
        seen = match.start()
        if not match[0].startswith("#"):
            yield line, match[0]


def _value(token: str) -> Any:
    if token.startswith('"'):
        return html.unescape(token[1:-1])
    for convert in (int, float):
        try:
            return convert(token)
        except ValueError:
            continue
    return token


def parse_gml(text: str, listing: Listing) -> None:
    open_lists: list[tuple[str, int, Attributes]] = [("", 0, {})]
    key = None
    for line, token in _tokens(text):
        place = f"{listing.source}, line {line}"
        if key is None and token == "]" and len(open_lists) > 1:
            name, start, record = open_lists.pop()
            if len(open_lists) == 2 and name == "node":
                listing.add_node(record.pop("id", None), record, f"{listing.source}, line {start}")
            elif len(open_lists) == 2 and name == "edge":
                listing.add_link(record.pop("source", None), record.pop("target", None), record, start)
            elif len(open_lists) == 1 and name == "graph":
                listing.directed = record.get("directed") == 1
                return
        elif token in (']"' if key else '[]"') or (key is None and not token[0].isalpha() and token[0] != "_"):
            raise InputError(f"{place}: {token[:40]!r} is out of place. GML is pairs of a key and a value.")
        elif key is None:
            key = token.lower() if token.lower() in ("graph", "node", "edge", "id", "source", "target") else token
        elif token == "[":
            open_lists.append((key, line, {}))
            limits.check(len(open_lists), limits.NESTING, "levels of nesting", place, "Flatten the file.")
            key = None
        else:
            record, value = open_lists[-1][2], _value(token)
            # networkx writes a sequence, such as a position, by repeating its key.
            record[key] = [record[key], value] if key == "pos" and key in record else value
            key = None
    raise InputError(f"{listing.source}: the file ends before its `graph [ ... ]` closes. Is it cut short?")
