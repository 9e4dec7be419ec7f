import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_qcqp_penalty import FormatError, read_qplib, solve
from tests.support import near

SAMPLE = Path(__file__).with_name("sample.qplib")
TEXT = SAMPLE.read_text()
SAVED_AS = {
    "plain": TEXT.encode(),
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a BOM": TEXT.encode("utf-16-be"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(" ", "\t").encode(),
    "Fortran exponents": TEXT.replace("E+", "D+").encode(),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "upper triangle": TEXT.replace("\n2 1 2.0", "\n1 2 2.0").encode(),
    "Latin-1 comment": TEXT.replace("Maximise", "Größe").encode("latin-1"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("qplib") / "model.qplib"

    def read(content):
        path.write_bytes(content)
        return read_qplib(path)

    return read


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(form, read):
    problem, x = read(SAVED_AS[form]), np.array([2.0, 3, 5])
    assert (problem.name, problem.maximize, problem.value(x)) == ("sample", True, 6 + 37.5 - 2 + 0.25)
    assert problem.rows.values(x).tolist() == [7, 7]
    assert [*problem.row_lower, *problem.row_upper, *problem.upper] == [-np.inf, 1, 4, 3, np.inf, np.inf, 2]
    assert (problem.integer.tolist(), problem.variable_name(1)) == ([False, False, True], "flow")


def test_the_sample_solves():
    assert solve(read_qplib(SAMPLE)).objective == near(8.25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("QGQ", "QXQ", "line 3: the problem's type"),
        ("3 variables", "99999999999", "line 5: .* out of range"),
        ("\n2 1 2.0", "\n2 4 2.0", "line 8: 4 is out of range"),
        ("\n2 1 2.0", "\n2 1 2,5", "line 8: expected a finite number"),
        ("\n2 1 2.0", "\n2 1", "line 8: expected 3 fields"),
        ("\n0.25", "\nnan", "line 13"),
        ("\n3 1\n", "\n3 7\n", "line 35: a variable's type"),
    ],
)
def test_a_malformed_line_is_named(old, new, message, read):
    with pytest.raises(FormatError, match=message):
        read(TEXT.replace(old, new).encode())


def test_every_truncation_is_refused_with_its_line(read):
    lines = TEXT.splitlines(keepends=True)
    for count in range(1, len(lines) - 3):
        with pytest.raises(FormatError, match=f"line {count}: the file ends"):
            read("".join(lines[:count]).encode())
    with pytest.raises(FormatError, match="gzip"):
        read(SAVED_AS["gzip"][:-30])


@settings(max_examples=400)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 12),
    st.binary(max_size=4) | st.sampled_from([b"-", b"9", b"\n", b"inf", b"1e999"]),
)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(read, place, length, insert):
    try:
        problem = read(TEXT.encode()[:place] + insert + TEXT.encode()[place + length :])
    except FormatError as error:
        assert "model.qplib" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(problem.value(np.ones(problem.n)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_the_limits_hold_under_a_memory_cap(tmp_path):
    with gzip.open(tmp_path / "bomb", "wb", compresslevel=1) as file:
        for _ in range(300):
            file.write(b" " * 2**20)
    (tmp_path / "terms").write_text("big\nQCQ\nminimize\n5000000\n5000000\n999999999\n1 1 1\n")
    (tmp_path / "count").write_text("big\nQCQ\nminimize\n5000001\n")
    script = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
from pyomo_qcqp_penalty import FormatError, read_qplib
for path in sys.argv[1:]:
    try:
        read_qplib(path)
    except FormatError as error:
        print(error)
"""
    paths = [tmp_path / name for name in ("bomb", "terms", "count")]
    bomb, terms, count = subprocess.check_output([sys.executable, "-c", script, *paths], text=True).splitlines()
    assert "limit of 256 MB" in bomb
    assert "line 7: the file ends" in terms
    assert "line 4" in count
