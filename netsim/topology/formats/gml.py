"""GML. networkx's reader refuses most of the Topology Zoo, for repeated labels and unflagged parallel links."""

import html
import re
from collections.abc import Iterator
from html.entities import html5
from typing import Any

from netsim import limits
from netsim.errors import InputError
from netsim.topology.listing import Attributes, Listing

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|"')


def recognises(text: str) -> bool:
    return (
        bool(re.search(r"^\s*graph\s*\[", text[:4000], re.MULTILINE | re.IGNORECASE))
        and "{" not in text[:4000].partition("[")[0]
    )


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, seen = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", seen, match.start())
        seen = match.start()
        if not match[0].startswith("#"):
            yield line, match[0]


def _entity(match: re.Match[str]) -> str:
    return html.unescape(match[0]) if match[1].startswith("#") else html5.get(f"{match[1]};", match[0])


def _value(token: str) -> Any:
    if token.startswith('"'):
        # Only a whole entity: `html.unescape` would also take the "&not" in "Hub&notes".
        return re.sub(r"&(#\d{1,7}|#[xX][\da-fA-F]{1,6}|\w+);", _entity, token[1:-1])
    for convert in (int, float):
        try:
            return convert(token)
        except ValueError:
            continue
    return token


def parse_gml(text: str, listing: Listing) -> None:
    open_lists: list[tuple[str, int, Attributes]] = [("", 0, {})]
    key, tokens = None, _tokens(text)
    for line, token in tokens:
        place = f"{listing.source}, line {line}"
        if key is None and token == "]" and len(open_lists) > 1:
            name, start, record = open_lists.pop()
            if len(open_lists) == 2 and name == "node" and record.get("isGroup") == 1:  # yEd's
                listing.add_group(record.get("id"))
            elif len(open_lists) == 2 and name == "node":
                listing.add_node(record.pop("id", None), record, f"{listing.source}, line {start}")
            elif len(open_lists) == 2 and name == "edge":
                listing.add_link(record.pop("source", None), record.pop("target", None), record, start)
            elif len(open_lists) == 1 and name == "graph":
                listing.directed = record.get("directed") == 1
                listing.unused.update((record | open_lists[0][2]).keys() - {"directed", "multigraph"})
                for line, token in tokens:
                    raise InputError(f"{listing.source}, line {line}: {token[:40]!r} comes after the graph. Remove it.")
                return
            else:
                open_lists[-1][2][name] = name  # a list within, such as `graphics`: it is named among what is not used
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
            if key in record and key != "pos" and len(open_lists) == 3:
                record[f"{key} (repeated)"] = record[key]
            record[key] = [record[key], value] if key == "pos" and key in record else value
            key = None
    raise InputError(f"{listing.source}: the file ends before its `graph [ ... ]` closes. Is it cut short?")
