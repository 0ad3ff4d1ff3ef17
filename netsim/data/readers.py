"""Point files. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from netsim import limits
from netsim.data.formats.arff import read_arff
from netsim.data.points import Array, DataOptions, PointSet, Roles, check_values, from_array, site_names
from netsim.data.tabular import from_rows
from netsim.errors import InputError, import_extra, listing, suggestion
from netsim.files.numbers import find_decimal, parse_number
from netsim.files.tables import Row, TextTable
from netsim.files.text import read_bytes, read_text, suffix


def read_points(path: str | Path, **options: Any) -> PointSet:
    """Read a file by its extension; an unknown one is text. `options` are the scenario's reading settings."""
    return read_file(Path(path), DataOptions(**options))


def read_file(path: Path, options: DataOptions) -> PointSet:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Paths are relative to the scenario file.")
    kind = suffix(path)
    if kind in (".pkl", ".pickle", ".joblib", ".xls"):
        raise InputError(f"{path}: {kind} files are not read. Save the table as CSV, .npy, Parquet or .xlsx.")
    if kind in _BINARY:
        source = io.BytesIO(read_bytes(path, limits.TABLE_BYTES)) if path.suffix.lower() == ".gz" else path
        try:
            return _BINARY[kind](source, options, str(path))
        except InputError:
            raise
        except (OSError, ValueError, EOFError, KeyError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
            why = "it holds Python objects, or is not a numpy file" if re.search("pickle|object", str(error)) else error
            raise InputError(f"{path}: cannot be read as {kind}: {why}. Save it again, as plain numbers.") from None
    notes: list[str] = []
    text = read_text(path, limits.TABLE_BYTES, notes, options.encoding, "data")
    if kind == ".arff":
        data = read_arff(text, options, str(path))
    else:
        table = TextTable(text, path, options, "data")
        data = from_rows(table, options, str(path), table.decimal())
    data.notes[:0] = notes
    return data


def read_site_files(paths: Sequence[Path], options: DataOptions) -> PointSet:
    """One file a site, named by the file's stem. Columns are matched by name."""
    parts = [read_file(path, options) for path in paths]
    blocks = [
        match_columns(part, path, parts[0].columns, parts[0].weights is not None, paths[0])
        for path, part in zip(paths, parts, strict=True)
    ]
    starts, names = np.cumsum([0, *(part.count for part in parts)]), file_sites(paths)
    return PointSet(
        np.ascontiguousarray(np.concatenate(blocks)),
        parts[0].columns,
        None if parts[0].weights is None else np.concatenate([np.asarray(part.weights) for part in parts]),
        np.repeat(np.array(names, object), [len(block) for block in blocks]),
        [note for part in parts for note in part.notes],
        np.concatenate([start + part.places() for start, part in zip(starts, parts, strict=False)]),
        int(starts[-1]),
        names,
    )


def file_sites(paths: Sequence[Path]) -> list[str]:
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [f"file {index}" for index in range(len(paths))]


def match_columns(part: PointSet, path: Path, columns: list[str], weighted: bool, first: Path) -> Array:
    """One site's points, with their columns in the order of the first file's."""
    found, wanted = ([name.casefold() for name in names] for names in (part.columns, columns))
    if sorted(found) != sorted(wanted) or (part.weights is not None) != weighted:
        raise InputError(
            f"{path}: its columns ({listing(part.columns)}) or weights differ from those of {first.name} "
            f"({listing(columns)}). Give every file the same, or set data.columns."
        )
    return part.points if found == wanted else part.points[:, [found.index(name) for name in wanted]]


def from_frame(frame: Any, options: DataOptions, source: str, weights: Any = None) -> PointSet:
    """A pandas table."""
    names, notes = [str(name) for name in frame.columns], list[str]()
    roles = Roles.choose(names, options, source)
    kinds = [getattr(dtype, "kind", "O") for dtype in frame.dtypes]
    if options.columns is None:
        roles.leave_out({i for i, kind in enumerate(kinds) if kind not in "fiub"}, "text columns", names, source, notes)

    def numbers(index: int) -> Any:
        try:
            return frame.iloc[:, index].to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{source}: column {names[index]!r} is not numeric. Choose another.") from None

    points = np.empty((len(frame), len(roles.coordinates)))
    for position, index in enumerate(roles.coordinates):
        points[:, position] = numbers(index)
    data = PointSet(points, [names[index] for index in roles.coordinates], notes=notes)
    if roles.weight is not None or weights is not None:
        data.weights = np.ascontiguousarray(weights if roles.weight is None else numbers(roles.weight), np.float64)
        if data.weights.shape != (len(frame),):
            raise InputError(f"{source}: there are {len(frame)} points. Give one weight for each.")
    if roles.site is not None and kinds[roles.site] in "fiu":
        data.sites = site_names(numbers(roles.site))
    elif roles.site is not None:
        column = frame.iloc[:, roles.site]
        data.sites = np.where(column.isna(), "", column.astype(str).to_numpy(object))
    return check_values(data, options.missing, source, lambda row: f"row {row} (counting from 0)")


def _from_stored(array: Any, options: DataOptions, place: str, weights: Any = None) -> PointSet:
    if getattr(array, "dtype", np.dtype(float)).names:
        import pandas as pd

        return from_frame(pd.DataFrame(np.asarray(array)), options, place, weights)
    return from_array(array, options, place, weights)


def _read_npy(source: Any, options: DataOptions, place: str) -> PointSet:
    array = np.load(source, mmap_mode="r" if isinstance(source, Path) else None, allow_pickle=False)
    return _from_stored(array, options, place)


def _read_npz(source: Any, options: DataOptions, place: str) -> PointSet:
    with zipfile.ZipFile(source) as archive:
        members = {Path(info.filename).stem: info for info in archive.infolist()}
        others = [name for name in members if name != "weights"]
        name = options.array or ("points" if "points" in members else others[0] if len(others) == 1 else None)
        if name not in members:
            raise InputError(f"{place}: set data.array to the array that holds the points. {suggestion(name, members)}")

        def load(key: str) -> Any:
            with archive.open(members[key]) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                shape = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)[0]
                limits.check(math.prod(shape), limits.VALUES, "values", place, "Use a part of the data.")
                file.seek(0)
                return np.lib.format.read_array(file, allow_pickle=False)

        weighted = "weights" in members and name != "weights" and options.weight_column is None
        data = _from_stored(load(name), options, place, load("weights") if weighted else None)
    if weighted:
        data.notes.append(f"{place}: the array 'weights' was used as the points' weights.")
    return data


def _read_parquet(source: Any, options: DataOptions, place: str) -> PointSet:
    file = import_extra("pyarrow.parquet", "parquet").ParquetFile(source)
    limits.check(file.metadata.num_rows * file.metadata.num_columns, limits.VALUES, "values", place, "Use a part.")
    return from_frame(file.read().to_pandas(), options, place)


def _read_excel(source: Any, options: DataOptions, place: str) -> PointSet:
    book = import_extra("openpyxl", "excel").load_workbook(source, read_only=True, data_only=True)
    try:
        name = options.sheet or book.sheetnames[0]
        if name not in book.sheetnames:
            raise InputError(f"{place}: data.sheet: there is no sheet {name!r}. {suggestion(name, book.sheetnames)}")
        book[name].reset_dimensions()  # some programs record a wrong size, which would cut the table short
        rows: list[Row] = []
        texts: list[Row] = []
        for line, values in enumerate(islice(book[name].values, options.skip_rows, None), options.skip_rows + 1):
            cells = ["" if value is None else str(value) for value in values]
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                rows.append((line, cells))
                texts.append((line, [value for value in values if isinstance(value, str)]))
        # Numbers kept as text may have decimal commas; true numbers never do.
        if (options.decimal or find_decimal(texts, "\t", place, "data.decimal")) == ",":
            for (_, cells), (_, typed) in zip(rows, texts, strict=True):
                cells[:] = [_with_point(cell) if cell in typed else cell for cell in cells]
        data = from_rows(rows, options, place)
        if len(book.sheetnames) > 1 and not options.sheet:
            data.notes.append(f"{place}: only the first sheet, {name!r}, was read; see data.sheet.")
        return data
    finally:
        book.close()


def _with_point(cell: str) -> str:
    number = parse_number(cell, ",")
    return cell if number is None else repr(number).removesuffix(".0")


_BINARY = {
    ".npy": _read_npy, ".npz": _read_npz, ".parquet": _read_parquet, ".pq": _read_parquet,
    ".xlsx": _read_excel, ".xlsm": _read_excel,
}  # fmt: skip
