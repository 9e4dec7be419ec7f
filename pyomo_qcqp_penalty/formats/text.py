"""Reading files as people save them, compressed or not and in any common encoding, and writing them whole."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from pathlib import Path

from ..problem.errors import FormatError

MAX_FILE_BYTES = 256 * 2**20  # after decompression
MAX_DECLARED_COUNT = 5_000_000  # variables, or rows

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        content = bytearray()
        try:
            while len(content) <= MAX_FILE_BYTES and (chunk := source.read(2**20)):
                content += chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise FormatError(f"{path}: the gzip data is damaged or cut short ({error}).") from None
    if len(content) > MAX_FILE_BYTES:
        raise FormatError(f"{path}: the content passes the limit of {MAX_FILE_BYTES // 2**20} MB.")
    return bytes(content)


def decode(content: bytes) -> str:
    """Text with \\n line ends. Bytes of a legacy code page can only be in names and comments."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:64].count(0) > len(content[:64]) // 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def write_atomically(path: Path, text: str) -> None:
    """A reader never sees a file that is half written."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
