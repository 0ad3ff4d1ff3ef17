"""Compressed files, known by their first bytes: gzip, bz2, xz, and a zip archive of one file."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from netsim import limits
from netsim.errors import InputError, listing

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
_CHUNK = 1 << 22
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, RuntimeError)


def plain_name(path: Path) -> str:
    """The file's name without a compressor's ending."""
    return path.stem if path.suffix.lower() in SUFFIXES else path.name


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def compression_of(head: bytes) -> str | None:
    return next((name for name, (magic, _) in _STREAMS.items() if re.match(magic, head)), None)


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The archive's files, less the folders and the notes that macOS adds."""
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not re.search(r"(^|/)(__MACOSX/|\.DS_Store$)", member.filename)
    ]


def check_growth(size: int, packed: int, limit: int, place: str) -> None:
    limits.check(size, limit, "unzipped bytes", place, "Use a smaller file.")
    if size > limits.FREELY_UNZIPPED and size > limits.COMPRESSION * packed:
        raise InputError(
            f"{place}: it unzips to over {limits.COMPRESSION:,} times its size, which is the limit. "
            "If it is real data, unzip it first."
        )


@contextmanager
def _opened(file: IO[bytes], kind: str, path: Path) -> Iterator[IO[bytes]]:
    file.seek(0)
    with ExitStack() as stack:
        if kind != "zip":
            yield stack.enter_context(_STREAMS[kind][1](file))
            return
        archive = stack.enter_context(zipfile.ZipFile(file))
        if len(found := members(archive)) != 1:
            names = listing(PurePosixPath(member.filename).name for member in found)
            if "[Content_Types].xml" in archive.namelist():
                raise InputError(f"{path}: a workbook is not read here. Save the sheet as CSV.")
            raise InputError(
                f"{path}: the archive holds {len(found)} files ({names}). Unzip it, and name those to read."
            )
        if found[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unzip with no bound
            raise InputError(f"{path}: only plain zip compression is read. Unzip it first.")
        check_growth(found[0].file_size, found[0].compress_size, 1 << 62, str(path))
        yield stack.enter_context(archive.open(found[0]))


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's contents, unzipped if they are compressed."""
    try:
        with path.open("rb") as file:
            head, packed = file.peek(16)[:16], path.stat().st_size
            if not (kind := "zip" if is_zip(head) else compression_of(head)):
                limits.check(packed, limit, "bytes", str(path), "Use a smaller file.")
                return file.read(packed or limit)
            try:
                # A stated size cannot be trusted, so measure the stream first and keep nothing.
                with _opened(file, kind, path) as stream:
                    size = 0
                    while chunk := stream.read(_CHUNK):
                        size += len(chunk)
                        check_growth(size, packed, limit, str(path))
                with _opened(file, kind, path) as stream:
                    return stream.read()
            except _DAMAGE as error:
                raise InputError(
                    f"{path}: the {kind} stream is damaged ({error}). Compress or download it again."
                ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
