"""From a file to text: the one place that unzips and decodes."""

import codecs
import gzip
import json
import re
import zlib
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 1 << 22


def suffix(path: Path) -> str:
    """The extension in lower case, looking through `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's contents, unzipped if gzipped."""
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                limits.check(path.stat().st_size, limit, "bytes", str(path), "Use a smaller file.")
                return file.read(limit)
            # The stated size of a gzip stream cannot be trusted, so measure it first and keep nothing.
            with gzip.open(file) as stream:
                size = 0
                while chunk := stream.read(_CHUNK):
                    size += len(chunk)
                    limits.check(size, limit, "unzipped bytes", str(path), "Use a smaller file.")
                stream.seek(0)
                return stream.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip stream is damaged ({error}). Compress or download it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def read_text(path: Path, limit: int, notes: list[str], encoding: str | None = None, section: str = "") -> str:
    """Decode by byte-order mark, else as given or declared, else as UTF-8, else as Windows-1252 with a note."""
    raw = read_bytes(path, limit)
    cure = "Save it as UTF-8" + (f", or set {section}.encoding." if section else ".")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding) or _evident(raw)
    try:
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = raw.decode("cp1252")
            notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252. If names look wrong: {cure}")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path}: cannot be decoded ({error}). {cure}") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Check its format and extension. {cure}")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _evident(raw: bytes) -> str | None:
    """UTF-16 without a mark shows as zeros in every other byte; XML may declare its encoding."""
    head = raw[:2000]
    for name, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high.count(0) > len(high) / 2:
            return name
    declared = re.match(rb"<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", head)
    return declared[1].decode() if declared else None


def check_nesting(text: str, place: str) -> None:
    """Refuse JSON or TOML whose brackets nest deeply, before a recursive parser meets them."""
    depth = 0
    for token in re.finditer(r"""[\[\]{}]|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""", text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        limits.check(depth, limits.NESTING, "levels of nesting", place, "Flatten the file.")


def parse_json(text: str, place: str) -> Any:
    check_nesting(text, place)
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{place}: not valid JSON: {error}. Correct it there.") from None
