"""HDF5, with the `hdf5` extra."""

import math
from typing import Any

from netsim import limits
from netsim.data.formats.numpy_files import from_named_arrays
from netsim.data.points import PointSet
from netsim.data.source import Source
from netsim.errors import InputError, import_extra


def recognises(source: Source) -> bool:
    return source.head.startswith(b"\x89HDF\r\n\x1a\n")


def read_hdf5(source: Source) -> PointSet:
    h5py, place = import_extra("h5py", "hdf5"), source.place
    arrays: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise InputError(
                f"{place}: this is a pandas HDFStore, which holds Python objects. Save it with to_parquet."
            )
        if isinstance(item, h5py.Dataset):
            arrays[name] = item

    def load(name: str) -> Any:
        array = arrays[name]
        if array.external or array.is_virtual:
            raise InputError(
                f"{place}: {name!r} is stored in other files, which are not opened. Copy it into this one."
            )
        shape = array.shape or (1,)
        limits.check_table(shape[0], math.prod(shape[1:]) * -(-array.dtype.itemsize // 8), place)
        limits.check(math.prod(array.chunks or ()), limits.SPARSE_VALUES, "values in a chunk", place, "Save it again.")
        if array.nbytes > max(limits.FREELY_UNZIPPED, limits.COMPRESSION * source.size):
            raise InputError(
                f"{place}: {name!r} is over {limits.COMPRESSION:,} times the file's size, which is the limit. "
                "Was it ever filled?"
            )
        return array[...]

    with h5py.File(source.open(), "r") as file:
        file.visititems(visit)
        return from_named_arrays(source, arrays, load)
