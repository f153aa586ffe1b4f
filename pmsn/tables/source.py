"""From a path or a stream to bytes, and from bytes to UTF-8, within a limit on size."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from pmsn.tables.limits import check_line
from pmsn.tables.reading import MEGABYTE, Reading

Source = str | os.PathLike[str] | IO[Any]
# A plain file stays on the disk, so that a large one takes no memory and pandas can map it.
Content = Path | bytes

# Enough of a file's beginning to tell its encoding, and text from other things.
_HEAD = 4096
# Bytes that are looked through at once: few enough to stay in the processor's cache.
_CHUNK = 2**18
# Random bytes are about 11% control characters. Exports may hold a stray one.
_MOST_CONTROLS = 0.03

_MOST_PACKED = 1032  # the limit of gzip's method; a greater size is that of a damaged file
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")
# Instruments fill a line of fixed length, or the last block of a file, with zero bytes.
_PADDING = re.compile(r"(?<=[^\0])\0++(?=\n)|(?<=\n)\0++\Z")
_MARKUP = re.compile(
    rb'\s*(%PDF|<\?xml|<!doctype|<html|<table|\{\s*["\\]|\[\s*[-\d{\["][^\]]*,)', re.I
)


def opened(content: Content) -> IO[bytes]:
    return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def read(content: Content, size: int = -1) -> bytes:
    with opened(content) as stream:
        return stream.read(size)


def chunks(content: Content, start: int = 0, stop: int = sys.maxsize) -> Iterator[bytes]:
    """Yield whole lines, many at a time."""
    with opened(content) as stream:
        stream.seek(start)
        while chunk := stream.read(min(_CHUNK, stop - stream.tell())):
            yield chunk + stream.readline(stop - stream.tell())


def check_width(content: Content, reading: Reading) -> None:
    """Refuse text that has a line of too many cells. So long a line is the last of its chunk."""
    for chunk in chunks(content):
        check_line(chunk[chunk.rfind(b"\n", 0, -1) + 1 :], reading)


def _drain(stream: IO[Any], reading: Reading) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(MEGABYTE):
        data.write(chunk.encode() if isinstance(chunk, str) else chunk)
        reading.check_size(data.tell())
    return data.getvalue()


def unpack(source: Source, reading: Reading) -> Content:
    """Return the decompressed content. Its kind is told by its first bytes, not by its name."""
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser().absolute()
        reading.check_size(size := path.stat().st_size)
        with path.open("rb") as stream:
            content: Content = path if size and path.is_file() else _drain(stream, reading)
    elif hasattr(source, "read"):
        content = _drain(source, reading)
    else:
        raise TypeError(f"path must be a path or an open file, not {type(source).__name__}")
    for magic, module in _COMPRESSED.items():
        if re.match(magic, read(content, _HEAD)):
            try:
                with opened(content) as packed:
                    # gzip ends with the size, which saves unpacking a file only to refuse it.
                    stored = packed.seek(-4, io.SEEK_END) * (module is gzip)
                    size = int.from_bytes(packed.read(), "little")
                    reading.check_size(size * (size <= _MOST_PACKED * stored), ", or are cut short")
                    packed.seek(0)
                    return _drain(module.open(packed), reading)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged or cut short ({error})") from None
    return content


def _marked_encoding(head: bytes) -> str | None:
    # UTF-32 comes first because its mark begins with UTF-16's.
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 without a mark, one byte of every digit and separator is zero.
    even, odd = head[::2], head[1::2]
    for high, low, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * high.count(0) > len(high) and 4 * low.count(0) < len(low):
            return encoding
    return None


def _is_plain(chunk: bytes) -> bool:
    """Tell whether these lines are UTF-8, and end in a way that every parser counts alike."""
    codes = np.frombuffer(chunk, np.uint8)
    if b"\0" in chunk or (b"\r" in chunk and ((codes[:-1] == 13) & (codes[1:] != 10)).any()):
        return False
    return chunk.isascii() or chunk.decode(errors="ignore").encode() == chunk


def _decode(data: bytes, known: str | None, reading: Reading) -> str:
    option = reading.option("encoding")
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {known!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if known:
            raise ValueError(f"the file is not {known} text ({error}); see {option}") from None
    # A wrong code page can garble a name, but all of them agree on the digits.
    reading.notes.append(f"not UTF-8, so read as Windows-1252; if names look wrong, give {option}")
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def as_utf8(content: Content, reading: Reading) -> Content:
    """Return the rows that were asked for, in UTF-8, each ending in LF or CR LF."""
    known = reading.encoding or _marked_encoding(read(content, _HEAD))
    if known not in (None, "utf-8") or not all(map(_is_plain, chunks(content))):
        text = re.sub(r"\r\r\n|\r\n?", "\n", _decode(read(content), known, reading))
        text = _PADDING.sub("", text) if "\0" in text else text
        content = text.replace("\0", "\x01").encode()
    head = read(content, _HEAD).removeprefix(codecs.BOM_UTF8)
    if len(_CONTROL.findall(head)) > _MOST_CONTROLS * len(head):
        raise ValueError("this is a binary file, not text, xlsx or Parquet; save the table as CSV")
    if _MARKUP.match(head):
        raise ValueError("this looks like JSON, HTML, XML or PDF; save the table as CSV")
    if not any(reading.rows):
        return content
    with opened(content) as stream:
        return b"".join(islice(stream, (reading.rows[0] or 1) - 1, reading.rows[1]))
