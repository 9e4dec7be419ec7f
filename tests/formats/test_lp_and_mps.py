import bz2
import gzip
import re
from math import inf

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_qcqp_penalty import FormatError, read_problem, solve
from pyomo_qcqp_penalty.io.formats.reading import read_model

LP = """\\ A sample
Maximize
 gain: 2 x - y + [ 6 x * y - 4 y ^ 2 ] / 2 + 7
Subject To
 disc: z + [ x^2 + 3 x * y ] <= 9
 band: -1 <= x + 0.5 k <= 3
 tie: b - z = 0
Bounds
 -1 <= x <= 4
 y free
 2 <= z <= 5
 k <= 1e30
Generals
 k
Binaries
 b
Semi-continuous
 z
SOS
 s: S2:: x:3 y:1 k:2
End
"""
MPS = """* A sample
NAME sample
OBJSENSE
 MAX
ROWS
 N gain
 L disc
 E band
 E tie
COLUMNS
 x gain 2 band 1
 y gain -1
 z disc 1 tie -1
 M1 'MARKER' 'INTORG'
 k band 0.5
 M2 'MARKER' 'INTEND'
 b tie 1
RHS
 RHS gain -7 disc 9
 RHS band 3
RANGES
 R band -4
BOUNDS
 LO B x -1
 UP B x 4
 FR B y
 LO B z 2
 SC B z 5
 PL B k
 BV B b
SOS
 S2 s
 x 3
 y 1
 k 2
QUADOBJ
 x y 3
 y y -4
QCMATRIX disc
 x x 1
 x y 1.5
 y x 1.5
ENDATA
"""
SAMPLES = {"lp": LP, "mps": MPS}
either_format = pytest.mark.parametrize("ending", SAMPLES)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(ending, content):
        path = folder / f"model.{ending}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def changed(ending, old, new):
    assert old in SAMPLES[ending]
    return SAMPLES[ending].replace(old, new, 1)


def assert_is_sample(model):
    problem, point = model.outer, np.array([1.5, -2.0, 3.0, 5.0, 7.0])
    x, y, z, k, b = point
    assert problem.maximize
    assert problem.value(point) == 2 * x - y + 3 * x * y - 2 * y**2 + 7
    assert problem.rows.terms.sums(point, 4).tolist() == [z + x**2 + 3 * x * y, x + k / 2, b - z, z * (z - 2) / 2]
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == ([-inf, -1, 0, 0], [9, 3, 0, inf])
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-1, -inf, 0, 0, 0], [4, inf, 5, inf, 1])
    assert problem.integer.tolist() == [False, False, False, True, True]
    assert [(each.level, each.variables.tolist()) for each in model.sets] == [(2, [1, 3, 0])]


SAVED_AS = {
    "plain": str.encode,
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: re.sub(r"\by\b", "è", re.sub(r"\bx\b", "é", text)).encode("cp1252"),
    "dos": lambda text: text + "\x1a",
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "unindented": lambda text: text.replace("\n ", "\n").strip(),
    "indented": lambda text: text.replace("\n", " \n\n  "),
    "capitals": str.upper,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


@either_format
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_is_read_however_it_was_saved(saved, ending, way):
    for name in (ending, f"{ending.upper()}.gz", "txt"):
        assert_is_sample(read_model(saved(name, SAVED_AS[way](SAMPLES[ending]))).model)


@pytest.mark.parametrize(
    ("ending", "old", "new"),
    [
        ("lp", "Maximize\n gain: 2 x - y + [ 6 x * y - 4 y ^ 2 ] / 2", "max 2x-y-[4y^2-6x*y]/2"),
        ("lp", "[ x^2 + 3 x * y ] <=", "[ 2 x * x + 6 y * x ] / 2 =<"),
        ("lp", "-1 <= x + 0.5 k <= 3", "3 >= x +\n .5k >= -1"),
        ("lp", "Binaries\n b", "  Binaries b"),
        ("lp", "band:", "bounds:\n"),
        ("lp", "Subject To\n", "s.t. "),
        ("lp", " y free", " -inf <= y <= +Infinity \\ no bounds"),
        ("mps", "OBJSENSE\n MAX", "OBJSENSE MAXIMIZE"),
        ("mps", "* A sample\nNAME sample\nOBJSENSE\n MAX", "*SENSE:Maximize"),
        ("mps", "ROWS\n", "OBJNAME\n gain\nROWS\n N other\n"),
        ("mps", "QUADOBJ\n x y 3", "QMATRIX\n x y 3\n y x 3"),
        ("mps", "QUADOBJ\n x y 3", "QSECTION gain\n y x 3"),
        ("mps", "QCMATRIX disc\n x x 1\n x y 1.5\n y x 1.5", "QSECTION disc\n x x 2\n y x 3"),
        ("mps", " RHS band 3", " band 0.3D1 $ no vector's name"),
        ("mps", " UP B x 4\n FR B y", " UP x 4\n MI y"),
        ("mps", " S2 s\n x 3", " S2 SOS s 1\n x:3"),
    ],
)
def test_other_spellings_mean_the_same(saved, ending, old, new):
    assert_is_sample(read_model(saved(ending, changed(ending, old, new))).model)


@pytest.mark.parametrize("name", ["k[1,2]", "k(1_a)", "gen", "bin", "end", "st", "max", "free", "e1", "S1", "RHS"])
@either_format
def test_a_variable_may_be_named_like_a_keyword(saved, ending, name):
    assert_is_sample(read_model(saved(ending, re.sub(r"\bk\b", name, SAMPLES[ending]))).model)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("lp", "b - z = 0", "b = 1 -> z <= 0", "7: .*indicator"),
        ("lp", "Bounds", "Lazy Constraints\n x <= 1\nBounds", "8: .*lazy"),
        ("lp", "Bounds", "User Cuts\n x <= 1\nBounds", "8: .*user cuts"),
        ("lp", "SOS", "General Constraints\n g: x = ABS ( y )\nSOS", "19: .*general constraints"),
        ("lp", "SOS", "PWLObj\n x: (0, 1) (1, 2)\nSOS", "19: .*piecewise"),
        ("lp", " k\nBinaries", " k Binaries", "14: 'Binaries'"),
        ("lp", "Generals\n k", " bin <= 3\nGenerals\nbin\nk", "15: .*variable or a heading"),
        ("lp", "SOS", "Implied\n x\nSOS", "19: 'Implied'"),
        ("lp", "Maximize", "Maximize multi-objectives", "2: .*several objectives"),
        ("lp", "Maximize", "max: 2 x;", "2: .*lp_solve"),
        ("lp", "] / 2", "]", "3: .*/ 2"),
        ("lp", "x^2", "x^3", "5: .*power 2"),
        ("lp", "b - z = 0", "b * z = 0", "7: .*brackets"),
        ("lp", "b - z = 0", "b = 2 z\n - x <= 1", "7: .*new line"),
        ("lp", "b - z", "b - z/2", "7: .*formula"),
        ("lp", "b - z", "b - exp(z)", "7: .*formula"),
        ("lp", "b - z", "2 (b - z)", "7: expected"),
        ("lp", "b - z", "b - z²", "7: expected"),
        ("lp", "0.5 k", "0,5k", "6: expected"),
        ("lp", "k <= 1e30", "k >= 1e30", "12: .*wrong side"),
        ("lp", "y:1", "y:2", "20: .*equal weights"),
        ("lp", "End", "", "20: .*cut short"),
        ("lp", "End", "End\n x <= 1", "22: .*after End"),
        ("mps", "ENDATA", "INDICATORS\n IF tie b 1\nENDATA", "43: .*indicator"),
        ("mps", "COLUMNS", "LAZYCONS\n L lazy\nCOLUMNS", "10: .*lazy"),
        ("mps", "ENDATA", "GENCONS\nENDATA", "43: .*general constraints"),
        ("mps", "ENDATA", "CSECTION c 0.0 QUAD\nENDATA", "43: .*cones"),
        ("mps", "ENDATA", "BRANCH\nENDATA", "43: 'BRANCH'"),
        ("mps", "ENDATA", "ENDATA\nQMATRIX", "44: .*after ENDATA"),
        ("mps", "'INTORG'", "'SOSORG'", "14: .*SOSORG"),
        ("mps", " N gain", " N gain 1 1 0 0", "6: .*several objectives"),
        ("mps", " x y 3", " x y 3\n y x 3", "38: .*one triangle"),
        ("mps", "QUADOBJ", "QMATRIX", "37: .*both triangles"),
        ("mps", " y x 1.5\n", "", "41: .*both triangles"),
        ("mps", " RHS band", " OTHER band", "20: .*second vector"),
        ("mps", " y gain -1", " y gain -1 gain 2", "12: .*second coefficient"),
        ("mps", "UP B x", "UP B w", "25: 'w' is not among the COLUMNS"),
        ("mps", "UP B x 4", "UP B x 1_0", "25: expected a number"),
        ("mps", "SC B z 5", "SC B z 0", "28: .*infinity"),
    ],
)
def test_what_is_not_read_is_refused_by_name_and_line(saved, ending, old, new, message):
    with pytest.raises(FormatError, match=f"line {message}"):
        read_model(saved(ending, changed(ending, old, new)))


def read_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs.getLp()


@pytest.mark.parametrize("kind", "LGE")
@pytest.mark.parametrize("width", [-4, 0, 4])
def test_ranges_agree_with_highs(saved, kind, width):
    path = saved("mps", f"NAME\nROWS\n N o\n {kind} r\nCOLUMNS\n x r 1\nRHS\n B r 3\nRANGES\n R r {width}\nENDATA\n")
    ours, theirs = read_problem(path), read_by_highs(path)
    assert (list(ours.row_lower), list(ours.row_upper)) == (theirs.row_lower_, theirs.row_upper_)


@pytest.mark.parametrize("bound", ["", " LO B k 2\n", " UP B k 5\n", " MI B k\n", " PL B k\n", " FX B k 3\n"])
def test_default_bounds_of_integers_agree_with_highs(saved, bound):
    columns = " M 'MARKER' 'INTORG'\n k o 1\n M 'MARKER' 'INTEND'\n"
    path = saved("mps", f"NAME\nROWS\n N o\nCOLUMNS\n{columns}RHS\nBOUNDS\n{bound}ENDATA\n")
    ours, theirs = read_model(path).model, read_by_highs(path)
    assert (list(ours.outer.lower), list(ours.outer.upper)) == (theirs.col_lower_, theirs.col_upper_)
    assert bool(ours.notes) == (not bound)


def test_a_negative_upper_bound_alone_is_noted(saved):
    lp = read_model(saved("lp", "min\n x\nbounds\n x <= -2\nend")).model
    mps = read_model(saved("mps", "ROWS\n N o\nCOLUMNS\n x o 1\nBOUNDS\n UP B x -2\nENDATA")).model
    assert (lp.outer.lower[0], mps.outer.lower[0]) == (0, -inf)
    assert all("negative upper bound" in model.notes[0] for model in (lp, mps))


def test_fixed_columns_allow_blanks_in_names(saved):
    text = """NAME          FIXED
ROWS
 N  COST
 G  ROW 1
COLUMNS
    X 1       COST               2.0   ROW 1              4.0
RHS
              ROW 1              6.0
BOUNDS
 UP BND 1     X 1                9.0
ENDATA
"""
    problem = read_problem(saved("mps", text))
    assert (problem.variable_name(0), problem.upper[0]) == ("X 1", 9)
    assert solve(problem).objective == pytest.approx(3)
    with pytest.raises(FormatError, match="line 10: expected a number"):
        read_problem(saved("mps", text.replace("9.0", "9,0")))


@pytest.mark.parametrize(
    ("lower", "upper", "target", "nearest"),
    [(2, 5, 0.9, 0), (2, 5, 1.1, 2), (2, inf, 7, 7), (-5, -2, -1.1, -2), (-5, -2, 3, 0), (3, 2, 2, 0), (-1, 5, 1, 1)],
)
def test_a_semicontinuous_variable_is_zero_or_within_its_bounds(saved, lower, upper, target, nearest):
    text = f"min\n {-2 * target} x + [ 2 x^2 ]/2\nbounds\n {lower} <= x <= {upper}\nsemi\n x\nend"
    assert solve(read_problem(saved("lp", text)), method="global").x == pytest.approx([nearest], abs=1e-4)


def gain(x, k, b):
    return 3 * x[0] * x[1] - x[1] ** 2 + x[2] - k + b + 7


def curve(x, b):
    return 2 * x[0] * x[1] + x[0] ** 2 + b <= 6


def write_by_pyomo(path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-1, 4))
    model.k, model.b = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Binary)
    model.gain = pyo.Objective(expr=gain(model.x, model.k, model.b), sense=pyo.maximize)
    model.curve = pyo.Constraint(expr=curve(model.x, model.b))
    model.band = pyo.Constraint(expr=(-2.5, model.k - model.x[2], 3))
    model.order = pyo.SOSConstraint(var=model.x, sos=2)
    model.write(str(path), io_options={"symbolic_solver_labels": True})


def write_and_solve_by_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    x = [scip.addVar(lb=-1, ub=4) for _ in range(3)]
    k, b, level = scip.addVar(vtype="I", lb=None), scip.addVar(vtype="B"), scip.addVar(lb=None)
    scip.setObjective(level + 7, "maximize")
    scip.addCons(level <= gain(x, k, b) - 7)
    scip.addCons(curve(x, b))
    scip.addCons((k - x[2] <= 3) >= -2.5)
    scip.addConsSOS2(x)
    scip.writeProblem(str(path), verbose=False)
    scip.optimize()
    return scip.getObjVal()


@either_format
def test_pyomo_and_scip_write_the_model_that_is_read(tmp_path, ending):
    by_pyomo, by_scip = tmp_path / f"pyomo.{ending}", tmp_path / f"scip.{ending}"
    write_by_pyomo(by_pyomo)
    optimum = write_and_solve_by_scip(by_scip)
    for path in (by_pyomo, by_scip):
        assert solve(read_problem(path), method="global").objective == pytest.approx(optimum, rel=1e-4)


@either_format
def test_highs_writes_the_model_that_is_read(tmp_path, ending):
    highs, kinds, path = highspy.Highs(), highspy.HighsVarType, tmp_path / f"highs.{ending}"
    highs.silent()
    highs.addVars(4, np.array([-inf, 2, 2, 0]), np.array([-1, 5, 6, inf]))
    highs.changeColsIntegrality(
        3, np.arange(1, 4), np.array([kinds.kSemiContinuous, kinds.kSemiInteger, kinds.kInteger])
    )
    highs.addRow(1, 3, 2, np.arange(2), np.array([1.0, 2.0]))
    highs.addRow(-1, inf, 0, np.array([]), np.array([]))
    highs.changeObjectiveOffset(7)
    highs.passHessian(4, 3, 1, np.array([0, 2, 3, 3]), np.array([0, 1, 1]), np.array([2.0, 3.0, 4.0]))
    highs.writeModel(str(path))
    problem = read_problem(path)
    assert (list(problem.lower), list(problem.upper)) == ([-inf, 0, 0, 0], [-1, 5, 6, inf])
    assert list(problem.integer) == [False, False, True, True]
    assert problem.value(np.array([-3.0, 2, 0, 0])) == 7 + 9 - 18 + 8
    points = ([-3.0, 2, 0, 9], [-1.0, 2, 2, 0], [-1.0, 1, 0, 0], [-3.0, 2, 1, 0], [-4.0, 2, 0, 0], [-1.0, 3, 0, 0])
    assert [problem.violation(np.array(point)) == 0 for point in points] == [True, True, False, False, False, False]


PIECES = st.sampled_from([*sorted({*LP.split(), *MPS.split()}), "", "\n", "1e999", "-inf", "nan", "1e-320", "$", "."])


@either_format
@settings(max_examples=200)
@given(edits=st.lists(st.tuples(st.integers(0, 300), PIECES | st.text(max_size=3)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_its_line_is_named(saved, ending, edits):
    pieces = re.split(r"(\s)", SAMPLES[ending])
    for place, piece in edits:
        pieces[place % len(pieces)] = piece
    failure = ", line 1: none"
    try:
        read_model(saved(ending, "".join(pieces))).model.outer.validate()
    except FormatError as error:
        failure = str(error)
    assert re.search(r", line \d+: ", failure)


@either_format
def test_a_file_cut_anywhere_is_refused(saved, ending):
    text = SAMPLES[ending].strip()
    for length in range(len(text)):
        with pytest.raises(FormatError, match=r"line \d+"):
            read_model(saved(ending, text[:length]))
