"""Edge lists and CSV: one link a row, with or without a header."""

import ast
import re
from itertools import chain, islice
from pathlib import Path

from netsim.errors import InputError
from netsim.files.numbers import MISSING, parse_number
from netsim.files.tables import Row, TextTable
from netsim.topology.attributes import meaning_of
from netsim.topology.listing import Attributes, Listing, ReadOptions
from netsim.topology.units import unit_factor

_END_NAMES = [
    ("source", "target"), ("source", "destination"), ("source", "dest"), ("src", "dst"), ("src", "dest"),
    ("from", "to"), ("node1", "node2"), ("nodea", "nodeb"), ("sitea", "siteb"), ("site1", "site2"), ("start", "end"),
]  # fmt: skip
_UNNAMED_COLUMNS = ["source", "target", "latency", "bandwidth"]
_TITLE_ROWS = 20


def parse_edge_list(text: str, listing: Listing, path: Path, options: ReadOptions) -> None:
    listing.directed = True  # a link listed both ways keeps each direction's values
    if re.search(r"^\S+ \S+ \{.*\}$", text[:2000], re.MULTILINE):
        _parse_dictionaries(text, listing)
        return
    table = TextTable(text.replace("\u00a0", " "), path, options, "topology")
    rows = iter(table)
    head = list(islice(rows, _TITLE_ROWS))
    start, header = _find_header(head, listing, options)
    decimal = table.decimal()
    columns = header or _UNNAMED_COLUMNS
    assumed = False
    for line, cells in chain(head[start:], rows):
        cells = _join_units(cells) if table.delimiter == " " else [cell.strip() for cell in cells]
        record: Attributes = dict(zip(columns, cells, strict=False))
        if len(cells) > len(columns) or not (record.get("source") and record.get("target")):
            raise InputError(
                f"{path}, line {line}: expected the columns {', '.join(columns)}, but found {cells[:8]}. Correct the "
                "row, add a header that names each column, or set topology.delimiter or topology.skip_rows."
            )
        ends = record.pop("source"), record.pop("target")
        values: Attributes = {}
        for name, cell in record.items():
            if cell.lower() not in MISSING:
                number = parse_number(cell, decimal)
                if number is not None and not header and name == "latency" and not options.latency_unit:
                    values["latency_ms"], assumed = number, True
                else:
                    values[name] = cell if number is None else number
        for end in ends:
            listing.nodes.setdefault(end, {})
        listing.add_link(*ends, values, line)
    if assumed:
        listing.notes.append(
            "The third column has no name or unit, and was read as latency in ms. "
            "If it is not, add a header or set topology.latency_unit."
        )


def _find_header(head: list[Row], listing: Listing, options: ReadOptions) -> tuple[int, list[str] | None]:
    """Where the links start, and the columns' names, with the two ends renamed `source` and `target`."""
    for index, (_, cells) in enumerate(head if options.header is not False else []):
        names = [cell.strip() for cell in cells]
        plain = [re.sub(r"[\W_]", "", name).lower() for name in names]
        for first, second in _END_NAMES:
            if first in plain and second in plain:
                names[plain.index(first)], names[plain.index(second)] = "source", "target"
                return index + 1, names
        if index == 0 and plain[0] == "source" and _names_attributes(names[1:]) and options.header is None:
            raise InputError(f"{listing.source}: the header has a source but no target. Name the other end `target`.")
    start = next((index for index, (_, cells) in enumerate(head) if not _is_title(cells, head)), 0)
    if start:
        listing.notes.append(f"The text above line {head[start][0]} was read as a title.")
    names = [cell.strip() for cell in head[start][1]] if head else []
    named = len(names) > 2 and not any(re.match(r"[\d.+-]", name) or name.lower() in MISSING for name in names[2:])
    if options.header or (options.header is None and named):
        return start + 1, ["source", "target", *names[2:]]
    later = {cell.strip() for _, cells in head[start + 1 :] for cell in cells[:2]}
    if options.header is None and later and all(map(str.isdecimal, later)) and not any(map(str.isdecimal, names)):
        listing.notes.append(
            f"Line {head[start][0]} was read as a header. If it is a link, set topology.header_row = false."
        )
        return start + 1, ["source", "target"]
    return start, None


def _names_attributes(names: list[str]) -> bool:
    return bool(names) and all(map(meaning_of, names))


def _is_title(cells: list[str], head: list[Row]) -> bool:
    """One cell alone, or words where a link has its values and more of them than any link has."""
    wordy = len(cells) > 2 and not re.match(r"[\d.+-]", cells[2].strip())
    return len(cells) == 1 or (wordy and len(cells) > max(len(row) for _, row in head[len(head) // 2 :]))


def _join_units(cells: list[str]) -> list[str]:
    """In "a b 10 ms", the unit belongs to the number before it."""
    joined = cells[:3]
    for cell in cells[3:]:
        if any(unit_factor(cell, kind) for kind in ("time", "rate", "length", "size", "number")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _parse_dictionaries(text: str, listing: Listing) -> None:
    """What `networkx.write_edgelist` writes by default: two ends and a dictionary."""
    for line, row in enumerate(text.split("\n"), 1):
        if row.strip() and not row.startswith("#"):
            try:
                source, target, rest = row.split(None, 2)
                values = dict(ast.literal_eval(rest))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                raise InputError(f"{listing.source}, line {line}: write it like: a b {{'latency': 0.01}}") from None
            listing.nodes.setdefault(source, {})
            listing.nodes.setdefault(target, {})
            listing.add_link(source, target, values, line)
