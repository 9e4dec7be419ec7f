"""A model from a file in any of the formats."""

from __future__ import annotations

import os
from typing import NamedTuple

from ...base.runtime import Vector, refusing_without_memory
from ...problem.model.stated import Model
from .lp import parse_lp
from .mps import parse_mps
from .nl import read_nl
from .qplib import parse_qplib
from .recognition import format_of
from .text import decode, read_bytes

_DOS_END_OF_FILE = "\x1a"


class ModelFile(NamedTuple):
    """The content of a model file. `start` is the initial guess of an NL file, if it has one."""

    model: Model
    start: Vector | None = None


@refusing_without_memory("reading the model")
def read_model(path: str | os.PathLike[str]) -> ModelFile:
    name, content = os.fspath(path), read_bytes(path)
    text = decode(content)
    kind = format_of(name, content, text)
    if kind == "NL":
        file = read_nl(path)
        return ModelFile(file.model, file.start)
    if kind == "QPLIB":
        return ModelFile(Model.of(parse_qplib(name, text)))
    parse = parse_lp if kind == "LP" else parse_mps
    return ModelFile(parse(name, text.removesuffix(_DOS_END_OF_FILE)))
