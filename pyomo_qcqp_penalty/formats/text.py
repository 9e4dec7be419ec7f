"""Reading files as people save them, compressed or not and in any common encoding, and writing them whole."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path

from ..runtime import FormatError

MAX_FILE_BYTES = 256 * 2**20  # after decompression
MAX_DECLARED_COUNT = 5_000_000  # variables, or rows

_BZIP2_START = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")  # "BZh" alone could begin a problem's name
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:64].count(0) > len(content[:64]) // 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding, errors="strict" if encoding == "utf-8-sig" else "replace")
    except UnicodeDecodeError:
        # Whatever the code page, names that differ stay different. One replacement character would merge them.
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def write_atomically(path: Path, text: str) -> None:
    """Write a temporary file and rename it, so that a reader never sees a file that is half written."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
