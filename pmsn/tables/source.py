"""From a path or a stream to bytes, and from bytes to text, within a limit on size."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO, Any

Source = str | os.PathLike[str] | IO[Any]

# In MB, after decompression. Reading takes about 20 times a file's size in memory.
MAX_SIZE = 500
MEGABYTE = 1_000_000
# Enough of a file's beginning to tell its encoding, and text from other things.
_HEAD = 4096
# Random bytes are about 11% control characters. Exports may hold a stray one.
_MOST_CONTROLS = 0.03

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
# UTF-32 comes first because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_MARKUP = re.compile(
    r"\s*(%PDF|<\?xml|<!doctype|<html|<table|\{\s*[\"\\]|\[\s*[-\d{\[\"][^\]]*,)", re.I
)


def check_size(size: float, max_size: float) -> None:
    if size > max_size * MEGABYTE:
        raise ValueError(
            f"the data exceed the size limit of {max_size:g} MB, counted after decompression; "
            "raise it with --max-size"
        )


def _drain(stream: IO[Any], max_size: float) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(MEGABYTE):
        data.write(chunk.encode() if isinstance(chunk, str) else chunk)
        check_size(data.tell(), max_size)
    return data.getvalue()


def read_bytes(source: Source, max_size: float) -> bytes:
    """Return the decompressed content. Its kind is told by its first bytes, not by its name."""
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        check_size(path.stat().st_size, max_size)
        with path.open("rb") as stream:
            data = _drain(stream, max_size)
    elif hasattr(source, "read"):
        data = _drain(source, max_size)
    else:
        raise TypeError(f"path must be a path or an open file, not {type(source).__name__}")
    for magic, module in _COMPRESSED.items():
        if data.startswith(magic):
            try:
                return _drain(module.open(io.BytesIO(data)), max_size)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged or cut short ({error})") from None
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, one byte of every digit and separator is zero.
    even, odd = data[:_HEAD:2], data[1:_HEAD:2]
    for high, low, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * high.count(0) > len(high) and 4 * low.count(0) < len(low):
            return encoding
    return None


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with every line ending as a newline."""
    known = encoding or _marked_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if known:
            raise ValueError(f"the file is not {known} text ({error}); see --encoding") from None
        # A wrong code page can garble a name, but all of them agree on the digits.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
    # DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    head = text[:_HEAD]
    if len(_CONTROL.findall(head)) > _MOST_CONTROLS * len(head):
        raise ValueError("this is a binary file, not text, xlsx or Parquet; save the table as CSV")
    if _MARKUP.match(head):
        raise ValueError("this looks like JSON, HTML, XML or PDF; save the table as CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
