import bz2
import io
import lzma
import zipfile
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import FormatError, read_problem
from pyomo_qcqp_penalty.io.formats.reading import read_model

QPLIB = Path(__file__).with_name("sample.qplib").read_bytes()


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("model.qplib", content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["model", "model.qplib", "model.txt", "model.dat", "model.lp", "model.qplib.bz2"])
def test_qplib_is_known_whatever_its_ending(tmp_path, name):
    (tmp_path / name).write_bytes(bz2.compress(QPLIB) if name.endswith("bz2") else QPLIB)
    problem = read_problem(tmp_path / name)
    assert (problem.name, problem.n, problem.maximize) == ("sample", 3, True)


@pytest.mark.parametrize("name", ["model.nl", "model"])
def test_an_nl_file_brings_its_start(tmp_path, name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.cost = pyo.Objective(expr=model.x**2)
    model.write(str(tmp_path / name), format="nl")
    assert read_model(tmp_path / name).start.tolist() == [3]


REFUSALS = {
    "a.gms": (b"Variables x;", "GAMS"),
    "a.mod": (b"minimize cost: x;", "AMPL"),
    "a.py": (b"import pyomo", "Python"),
    "a.osil": (b"<osil/>", "OSiL"),
    "osil": (b'<?xml version="1.0"?>\n<osil>', "OSiL"),
    "json": (b'{"variables": []}', "JSON"),
    "download.mps": (b"<!DOCTYPE html>", "web page"),
    "zip.qplib": (zipped(QPLIB), "zip archive"),
    "a.lp.xz": (lzma.compress(QPLIB, preset=0), "with xz"),
    "cut.bz2": (bz2.compress(QPLIB)[:-20], "bzip2 data is damaged"),
    "damaged.bz2": (bz2.compress(QPLIB)[:20] + bytes(200), "bzip2 data is damaged"),
    "notes.txt": (b"Dear all,", "neither the file's ending"),
    "bad.qplib": (b"name\nXYZ\n", "line 2"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_other_formats_are_named(tmp_path, name):
    content, message = REFUSALS[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FormatError, match=message):
        read_model(tmp_path / name)
