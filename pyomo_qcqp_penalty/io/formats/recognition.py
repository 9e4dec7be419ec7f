"""Which format a file is in, by its content and its ending."""

from __future__ import annotations

import re

from ...base.runtime import FormatError
from .qplib import begins_as_qplib
from .text import plain_path

_ENDINGS = {".qplib": "QPLIB", ".nl": "NL", ".lp": "LP", ".rlp": "LP", ".mps": "MPS", ".qps": "MPS", ".rew": "MPS"}
_OTHER_ENDINGS = {
    ".bar": "a BARON model",
    ".cbf": "in the Conic Benchmark Format",
    ".cip": "in SCIP's CIP format",
    ".csv": "a CSV table",
    ".dat": "a file of AMPL or Pyomo data",
    ".dat-s": "in the SDPA format",
    ".gdx": "a file of GAMS data",
    ".gms": "a GAMS model",
    ".jl": "a Julia script",
    ".json": "JSON",
    ".m": "a MATLAB script",
    ".mat": "a file of MATLAB data",
    ".mod": "an AMPL model",
    ".opb": "in the OPB format",
    ".osil": "in the OSiL format",
    ".pip": "in the PIP format",
    ".py": "a Python script",
    ".run": "an AMPL script",
    ".sav": "in CPLEX's SAV format",
    ".sif": "in the SIF format",
    ".sol": "a solution",
    ".xls": "a spreadsheet",
    ".xlsx": "a spreadsheet",
    ".xml": "XML",
    ".zpl": "a ZIMPL model",
}
_PACKINGS = {
    rb"PK\x03\x04": "a zip archive",
    rb"\xfd7zXZ\x00": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar(?:\x00|  \x00)": "a tar archive",
    rb"\x1f\x8b|BZh[1-9]1AY&SY": "compressed twice",
}
_OPENINGS = {
    r"[gb]\d+[ \t]+\d": "NL",
    r"(?i)(?:\s*+\\.*\n)*+\s*(?:min|max)(?:imi[sz]e|imum)?\s": "LP",
    r"(?i)(?:\s*+\*.*\n)*+\s*(?:NAME|ROWS|OBJSENSE)\s": "MPS",
}
_OTHER_OPENINGS = {
    r"(?s)\s*<.*<osil": "in the OSiL format",
    r"(?i)\s*<(?:!doctype html|html)": "a web page",
    r"\s*<[?\w]": "XML",
    r'\s*(?:\{\s*"|\[\s*[{\["])': "JSON",
}
_OPENING_LETTERS = 2**16
_ADVICE = "psdp reads QPLIB, NL, LP and MPS files, plain or compressed with gzip or bzip2."


def format_of(path: str, content: bytes, text: str) -> str:
    """The file's format: "QPLIB", "NL", "LP" or "MPS". Any other raises a `FormatError` that names it."""
    ending, opening = plain_path(path).suffix.lower(), text[:_OPENING_LETTERS]
    other = _OTHER_ENDINGS.get(ending)
    packing = next((name for pattern, name in _PACKINGS.items() if re.match(pattern, content)), None)
    if packing:
        raise FormatError(f"{path}: this file is {other or packing}. {_ADVICE}")
    if begins_as_qplib(text):
        return "QPLIB"
    other = other or next((name for pattern, name in _OTHER_OPENINGS.items() if re.match(pattern, opening)), None)
    if other:
        raise FormatError(f"{path}: this file is {other}. {_ADVICE}")
    known = _ENDINGS.get(ending) or next((name for start, name in _OPENINGS.items() if re.match(start, opening)), None)
    if known is None:
        raise FormatError(f"{path}, line 1: neither the file's ending nor its first lines show a format. {_ADVICE}")
    return known
