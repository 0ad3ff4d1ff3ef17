"""Weka's ARFF, dense or sparse. SciPy's reader takes neither sparse rows nor string attributes."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

from netsim.data.points import DataOptions, PointSet, Roles
from netsim.data.tabular import from_rows
from netsim.errors import InputError
from netsim.files.tables import Row

_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(.+)""", re.IGNORECASE)


def read_arff(text: str, options: DataOptions, place: str) -> PointSet:
    stripped = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = ((number, line) for number, line in stripped if line and not line.startswith("%"))
    names: list[str] = []
    nominal = set()
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if match := _ATTRIBUTE.fullmatch(line):
            if not match[4].lower().startswith(("numeric", "real", "integer")):
                nominal.add(len(names))
            names.append(match[1] or match[2] or match[3] or "")
    if not names:
        raise InputError(f"{place}: there is no @attribute line. If this is not ARFF, rename it to .csv.")
    # A nominal attribute is a label even when its values look like numbers.
    notes: list[str] = []
    roles = Roles.choose(names, options, place)
    if options.columns is None:
        roles.leave_out(nominal, "text columns", names, place, notes)
    data = from_rows(_rows(lines, len(names), place), replace(options, columns=roles.coordinates), place, names=names)
    data.notes[:0] = notes
    return data


def _rows(lines: Iterator[tuple[int, str]], width: int, place: str) -> Iterator[Row]:
    for number, line in lines:
        try:
            if line.startswith("{"):
                cells = ["0"] * width
                for index, value in re.findall(r"""(\d+)\s+('[^']*'|"[^"]*"|[^,}]+)""", line):
                    cells[int(index)] = value.strip("'\" ")
            else:
                quote, delimiter = "'" if "'" in line else '"', "," if "," in line else "\t"
                cells = next(
                    csv.reader([line], delimiter=delimiter, quotechar=quote, escapechar="\\", skipinitialspace=True)
                )
        except (IndexError, csv.Error):
            raise InputError(
                f"{place}, line {number}: the row does not fit the {width} attributes. Correct it."
            ) from None
        yield number, cells
