"""From rows of text cells to points: the title, the header, and which columns hold numbers."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from netsim.data.points import Array, DataOptions, PointSet, Roles, check_values, default_names
from netsim.errors import InputError
from netsim.files.numbers import MISSING, is_number, is_text, parse_number
from netsim.files.tables import Row

_HEAD_ROWS = 200
_CHUNK_CELLS = 500_000
_TOTALS = ("total", "sum", "grand total", "gesamt")


def from_rows(
    rows: Iterable[Row], options: DataOptions, source: str, decimal: str = ".", names: list[str] | None = None
) -> PointSet:
    """`names` is the header, where the format keeps it apart from the rows."""
    notes: list[str] = []
    stream: Iterator[Row] = iter(rows)
    head = list(islice(stream, _HEAD_ROWS))
    if names is None:
        head, names = _split_header(head, options, source, notes)
    roles = Roles.choose(names, options, source)
    if options.columns is None and names[0].lower() in ("", "unnamed: 0", "#"):
        roles.leave_out({0}, "unnamed row numbers", names, source, notes)
    columns = {index: _Column(decimal) for index in [*roles.coordinates, roles.weight] if index is not None}
    lines, sites, last = [], [], [""]
    stream = chain(head, stream)
    while chunk := list(islice(stream, _CHUNK_CELLS // len(names) + 1)):
        for line, cells in chunk:
            if len(cells) > len(names):
                raise InputError(
                    f"{source}, line {line}: {len(cells)} cells, where the table has {len(names)} columns. "
                    "Correct the row, or set data.delimiter or data.skip_rows."
                )
            cells += [""] * (len(names) - len(cells))
        lines.append(np.array([line for line, _ in chunk]))
        last = chunk[-1][1]
        by_column = list(zip(*(cells for _, cells in chunk), strict=True))
        for index, column in columns.items():
            column.extend(by_column[index], lines[-1])
        if roles.site is not None:
            sites += [cell.strip() for cell in by_column[roles.site]]

    if options.columns is None and lines:
        texts = {index for index, column in columns.items() if column.texts > column.numbers}
        roles.leave_out(texts, "text columns", names, source, notes)
        empty = {index for index, column in columns.items() if not column.numbers and not column.texts}
        roles.leave_out(empty, "empty columns", names, source, notes)
    for index, column in columns.items():
        if index in (*roles.coordinates, roles.weight) and (first := column.first_text):
            raise InputError(
                f"{source}, line {first[0]}, column {names[index]!r}: {first[1][:40]!r} is not a number. "
                "Correct it, name the column in data.drop, or set data.decimal or data.header."
            )
    numbers = np.concatenate(lines or [np.zeros(0, int)])
    points = np.empty((len(numbers), len(roles.coordinates)))
    for position, index in enumerate(roles.coordinates):
        points[:, position] = columns[index].values()
    data = PointSet(
        points,
        [names[index] for index in roles.coordinates],
        None if roles.weight is None else columns[roles.weight].values(),
        None if roles.site is None else np.array(sites, object),
        notes,
    )
    if len(points) > 2 and points[-1].any() and np.allclose(points[-1], np.nansum(points[:-1], axis=0), 1e-6, 0):
        if any(cell.strip().lower().startswith(_TOTALS) for cell in last):
            notes.append(f"{source}: line {numbers[-1]} holds the columns' totals, and was left out.")
            data.keep(np.arange(len(points) - 1))
        else:
            notes.append(f"{source}: line {numbers[-1]} equals the sum of the rows above. If it is a total, remove it.")
    return check_values(data, options.missing, source, lambda row: f"line {numbers[row]}")


class _Column:
    """A column's numbers, with NaN for the rest, and counts that tell a text column from a typing error."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self.parts: list[Array] = [np.zeros(0)]
        self.numbers = self.texts = 0
        self.first_text: tuple[int, str] | None = None

    def extend(self, cells: tuple[str, ...], lines: Array) -> None:
        values = self._plain(cells)
        if values is None:
            parsed = {cell: parse_number(cell, self.decimal) for cell in set(cells)}
            texts = {cell for cell, value in parsed.items() if value is None and cell.strip().lower() not in MISSING}
            values = np.array([parsed[cell] for cell in cells], np.float64)
            if places := [row for row, cell in enumerate(cells) if cell in texts]:
                self.texts += len(places)
                self.first_text = self.first_text or (int(lines[places[0]]), cells[places[0]])
        self.numbers += int((~np.isnan(values)).sum())
        self.parts.append(values)

    def _plain(self, cells: tuple[str, ...]) -> Array | None:
        """The quick way, when every cell is a number that needs no thought."""
        joined = "\0".join(cells)
        if "_" in joined or (self.decimal == "," and "." in joined):
            return None
        try:
            return np.fromiter(
                map(float, joined.replace(",", ".").split("\0") if self.decimal == "," else cells), float
            )
        except ValueError:
            return None

    def values(self) -> Array:
        return np.concatenate(self.parts)


def _split_header(head: list[Row], options: DataOptions, source: str, notes: list[str]) -> tuple[list[Row], list[str]]:
    """The rows of data, and the columns' names."""
    if not head:
        raise InputError(f"{source}: there are no rows. Check the file, and data.skip_rows.")
    body = [cells for _, cells in head[len(head) // 2 :]]
    width = Counter([len(cells) for _, cells in head if any(map(is_number, cells))] + [len(body[-1])]).most_common(1)[
        0
    ][0]
    numeric = [
        index
        for index in range(max(map(len, body)))
        if sum(is_number(cells[index]) - is_text(cells[index]) for cells in body if index < len(cells)) > 0
    ]

    def under_numbers(cells: list[str]) -> list[str]:
        return [cells[index] for index in numeric if index < len(cells)]

    def is_words(cells: list[str]) -> bool:
        """A title or a header: no number where the data has them, or too short for data and not all numbers."""
        short = len(cells) < width and is_text(cells[0]) and (0 in numeric or len(cells) == 1)
        seen = under_numbers(cells)
        return short or (any(map(is_text, seen)) and not any(map(is_number, seen)))

    start = next((index for index, (_, cells) in enumerate(head) if not is_words(cells)), len(head))
    if not numeric:
        start = int(options.header is not False)
    titles = [index for index in range(start) if len(head[index][1]) >= width]
    at = titles[-1] if titles else None
    if options.header and at is None:
        at = min(start, len(head) - 1)
    elif options.header is False:
        start, at = (start if at is None else at), None
    elif options.header is None and at is None and start < len(head):
        _refuse_doubtful(head[start:], under_numbers(head[start][1]), source)
        if start and len(head[start - 1][1]) == 1 and width == 2 and _could_be_decimals(head[start:], options):
            raise InputError(
                f"{source}, line {head[start][0]}: this may be two columns, or one with decimal commas. "
                'Set data.delimiter = "," for two, or ";" for one.'
            )
    first = start if at is None else max(start, at + 1)
    if skipped := [str(line) for index, (line, _) in enumerate(head[:first]) if index != at]:
        notes.append(f"{source}: line {', '.join(skipped)} was read as a title, not as data.")
    if at is not None:
        names = [cell.strip() for cell in head[at][1]]
        return head[first:], [name or ("" if index == 0 else f"x{index}") for index, name in enumerate(names)]
    return head[first:], default_names(width)


def _could_be_decimals(rows: list[Row], options: DataOptions) -> bool:
    return options.delimiter is None and all(cell.lstrip("-").isdecimal() for _, cells in rows for cell in cells)


def _refuse_doubtful(rows: list[Row], cells: list[str], source: str) -> None:
    """A first row of both words and numbers, or one that counts upward alone, may be a header or may be data."""

    def counts_up(row: list[str]) -> bool:
        whole = [int(cell) for cell in row if cell.strip().isdecimal() and len(cell) < 9]
        return len(whole) > 1 and len(whole) >= len(cells) and whole == list(range(whole[0], whole[0] + len(whole)))

    line, first = rows[0]
    fractional = any(is_number(cell) and not cell.strip().lstrip("-").isdecimal() for _, row in rows for cell in row)
    numbered = counts_up(first) and not any(counts_up(row) for _, row in rows[1:])
    start = int(next(cell for cell in first if cell.strip().isdecimal())) if numbered else -1
    # pandas numbers unnamed columns from 0, and yearly tables are headed by years.
    if any(map(is_text, cells)) or (start == 0 and (fractional or len(cells) > 3)) or (1900 < start < 2100):
        raise InputError(
            f"{source}, line {line}: {first[:6]} may be a header or may be data. Set data.header = true or false."
        )
