"""Reading files as people save them, compressed or not and in any common encoding, and writing them whole."""

from __future__ import annotations

import bz2
import gzip
import io
import math
import os
import re
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from ...base.runtime import FormatError

MAX_FILE_BYTES = 256 * 2**20  # after decompression
MAX_DECLARED_COUNT = 5_000_000  # variables, or rows

_BZIP2_START = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")  # "BZh" alone could begin a problem's name
# No other code page is offered: one of two bytes could swallow the sign after a letter. Latin-1 takes any bytes.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, decompressed if it is gzip or bzip2, and refused beyond `MAX_FILE_BYTES`."""
    with open(path, "rb") as file:
        packing, source = _unpacked(file)
        content = bytearray()
        try:
            while len(content) <= MAX_FILE_BYTES and (chunk := source.read(2**20)):
                content += chunk
        except (OSError, EOFError, zlib.error) as error:  # bz2 has no error of its own
            if packing is None:
                raise
            raise FormatError(f"{path}: the {packing} data is damaged or cut short ({error}).") from None
    if len(content) > MAX_FILE_BYTES:
        raise FormatError(f"{path}: the content passes the limit of {MAX_FILE_BYTES // 2**20} MB.")
    return bytes(content)


def _unpacked(file: io.BufferedReader) -> tuple[str | None, io.BufferedIOBase]:
    start = file.peek()
    if start.startswith(b"\x1f\x8b"):
        return "gzip", gzip.GzipFile(fileobj=file)
    return ("bzip2", bz2.BZ2File(file)) if _BZIP2_START.match(start) else (None, file)


def plain_path(path: str | os.PathLike[str]) -> Path:
    """The path without the ending of a compression."""
    whole = Path(path)
    return whole.with_name(whole.stem) if whole.suffix.lower() in (".gz", ".bz2") else whole


def decode(content: bytes) -> str:
    """Text with \\n line ends. Bytes of a legacy code page can only be in names and comments."""
    # A model is no prose, so it must not be turned down for looking like noise.
    text = str(from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf).best())
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def write_atomically(path: Path, text: str) -> None:
    """Write a temporary file and rename it, so that a reader never sees a file that is half written."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
