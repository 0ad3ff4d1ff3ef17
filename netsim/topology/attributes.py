"""What a listing says of its links: attributes under their many names, and the rules that fill the gaps."""

import re
from collections import Counter
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

from netsim.errors import InputError, listing
from netsim.topology.links import LINK_KINDS, link_value
from netsim.topology.listing import Attributes, Listing, ReadOptions
from netsim.topology.nodes import NodeSpec, great_circle
from netsim.topology.units import BASE_UNITS, is_bare, quantity, unit_factor

FIBRE_SPEED = 299_792.458 / 1.468  # km/s: light in single-mode fibre, whose group index is about 1.468
SHORTEST_LINK = 1.0  # km: what a link of length zero is taken to be, since its ends share a town, not a socket

_KINDS = {**LINK_KINDS, "length": "length"}
_ALIASES = {
    "delay": "latency", "capacity": "bandwidth", "bw": "bandwidth", "speed": "bandwidth",
    "dist": "length", "distance": "length",
}  # fmt: skip
_NAME = re.compile(rf"({'|'.join(sorted([*_KINDS, *_ALIASES], key=len, reverse=True))})[\s_(\[-]*(.*?)[)\]]?", re.I)
_ZOO = ("linkspeedraw", "linkspeed", "linkspeedunits")
_NOTES = {
    "length": "{} links took their latency from their length, at the speed of light in fibre.",
    "coordinates": "{} links took their latency from their ends' coordinates, at the speed of light in fibre.",
    "short": f"{{}} links have length zero, and were taken to be {SHORTEST_LINK:g} km long.",
    "instant": "{} links state a latency of zero.",
    "bare latency": "{} latencies have no unit, and were read as seconds; see topology.latency_unit.",
    "bare bandwidth": "{} bandwidths have no unit, and were read as bit/s; see topology.bandwidth_unit.",
    "bare length": "{} lengths have no unit, and were read as km; see topology.length_unit.",
    "vague": "{} links have a LinkSpeed that is no single rate, which was ignored.",
    "loop": "{} self-loops were dropped.",
    "parallel": "{} parallel links were merged, adding their bandwidths and keeping the least latency.",
    "twice": "{} links are listed in both directions, and each was made one link.",
}

Stated = dict[tuple[Hashable, Hashable], Attributes]


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> tuple[str, str] | None:
    """The attribute and unit that a name such as `delay_ms` or `Bandwidth (Mbit/s)` stands for."""
    match = _NAME.fullmatch(name.strip())
    if not match:
        return None
    attribute = _ALIASES.get(match[1].lower(), match[1].lower())
    return (attribute, match[2]) if not match[2] or unit_factor(match[2], _KINDS[attribute]) else None


class LinkReader:
    """Applies the rules to every link of one listing, and counts each assumption that it makes."""

    def __init__(self, source: Listing, options: ReadOptions, nodes: dict[Hashable, NodeSpec], degrees: bool) -> None:
        self.source, self.options, self.nodes, self.degrees = source, options, nodes, degrees
        self.counts: Counter[str] = Counter()
        self.ignored: set[str] = set()

    def read(self) -> Stated:
        """The values that each direction states or implies. Both directions of every link are present."""
        stated: Stated = {}
        for index, (start, end, given) in enumerate(self.source.links):
            try:
                if not all(isinstance(node, Hashable) and node in self.nodes for node in (start, end)):
                    raise ValueError("an end is not among the nodes. Add the node, or correct the link.")
                if start == end:
                    self.counts["loop"] += 1
                    continue
                values = self._values(given) if given else {}
                self._find_latency(values, start, end)
            except ValueError as error:
                raise InputError(f"{self.source.place(index)}: {error}") from None
            if not self.source.directed and (end, start) in stated:
                start, end = end, start
            if (start, end) in stated:
                self.counts["parallel"] += 1
                values = _merge(stated[start, end], values)
            stated[start, end] = values
        self.counts["twice"] = sum((end, start) in stated for start, end in stated) // 2
        for (start, end), values in list(stated.items()):
            back = stated.setdefault((end, start), values)
            if back is not values:
                stated[end, start] = values | back
        self.source.notes += [note.format(self.counts[key]) for key, note in _NOTES.items() if self.counts[key]]
        if self.ignored and self.source.from_file:
            self.source.notes.append(f"These link attributes were not used: {listing(sorted(self.ignored), 12)}.")
        return stated

    def _values(self, given: Attributes) -> Attributes:
        values: Attributes = {}
        zoo = {}
        for name, value in given.items():
            if value is None or (isinstance(value, str) and not value):
                continue
            if meaning := meaning_of(str(name)):
                try:
                    values[meaning[0]] = self._value(*meaning, value)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
            elif str(name).lower() in _ZOO:
                zoo[str(name).lower()] = value
            elif name not in ("id", "key"):
                self.ignored.add(str(name))
        if zoo and "bandwidth" not in values:
            raw, speed, prefix = (zoo.get(name, "") for name in _ZOO)
            try:
                values["bandwidth"] = quantity(raw or f"{speed} {prefix or '?'}bit/s", "rate")
            except ValueError:
                self.counts["vague"] += 1
        return values

    def _value(self, attribute: str, unit: str, value: Any) -> Any:
        unit = unit or getattr(self.options, f"{attribute}_unit", None) or ""
        if not unit and self.source.from_file and is_bare(value):
            self.counts[f"bare {attribute}"] += 1
            if attribute == "latency" and quantity(value, "time") >= 1:
                raise ValueError(
                    f'{value!r} has no unit, and is long for seconds. Set topology.latency_unit = "ms" or "s".'
                )
            if attribute in ("jitter", "retransmit_timeout", "header", "packet_size") and quantity(value, "number"):
                self.source.notes += {
                    f"{attribute} has no unit, and was read in {BASE_UNITS[LINK_KINDS[attribute]]}."
                } - {*self.source.notes}
        return quantity(value, "length", unit) if attribute == "length" else link_value(attribute, value, unit)

    def _find_latency(self, values: Attributes, start: Hashable, end: Hashable) -> None:
        length = values.pop("length", None)
        if "latency" in values:
            self.counts["instant"] += values["latency"] == 0
            return
        first, second = self.nodes[start].position, self.nodes[end].position
        if length is not None:
            self.counts["length"] += 1
        elif self.degrees and first and second:
            self.counts["coordinates"] += 1
            length = great_circle(first, second)
        else:
            return
        self.counts["short"] += length == 0
        values["latency"] = (length or SHORTEST_LINK) / FIBRE_SPEED


def _merge(first: Attributes, second: Attributes) -> Attributes:
    """Parallel links as one. Of other attributes the larger is kept, so that their order does not matter."""
    merged = first | second
    for name in first.keys() & second.keys():
        both = first[name], second[name]
        merged[name] = sum(both) if name == "bandwidth" else min(both) if name == "latency" else max(both)
    return merged
