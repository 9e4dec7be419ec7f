"""What writers do and what people mistype: each is read as meant, or refused with its line."""

import pytest

from pyomo_qcqp_penalty import FormatError, read_problem, solve
from pyomo_qcqp_penalty.cli import main
from pyomo_qcqp_penalty.io.formats.reading import read_model


@pytest.fixture
def saved(tmp_path):
    def save(ending, text):
        (path := tmp_path / f"model.{ending}").write_text(text)
        return path

    return save


def mps(bounds="", side=" B c 10", end=""):
    return f"NAME\nROWS\n N o\n L c\nCOLUMNS\n x o -1 c 1\nRHS\n{side}\nBOUNDS\n{bounds}\nENDATA\n{end}"


def lp(objective="3 x + 2 y + 4 z", rest=""):
    return f"Maximize\n o: {objective}\nSubject To\n c: 2 x + 2 y + 3 z <= 7.5\n{rest}\nEnd\n"


@pytest.mark.parametrize(
    ("lines", "expected", "is_noted"),
    [
        (["FX B x 1", "BV B x"], (1, 1), False),
        (["UP B x 0", "BV B x"], (0, 0), False),
        (["BV B x", "FX B x 0"], (0, 0), False),
        (["LO B x -3", "UP B x 7", "BV B x"], (0, 1), False),
        (["FR B x", "LO B x 2", "UP B x 4"], (2, 4), False),
        (["BV B x", "UP B x 5"], (0, 1), True),
        (["LO B x 2", "UP B x 4", "MI B x", "PL B x"], (2, 4), True),
    ],
)
def test_bounds_that_follow_each_other_both_hold(saved, lines, expected, is_noted):
    model = read_model(saved("mps", mps("\n".join(f" {line}" for line in lines)))).model
    assert (model.outer.lower[0], model.outer.upper[0]) == expected
    assert any("both hold" in note for note in model.notes) == is_noted


def test_so_do_those_of_an_lp_file(saved):
    assert read_problem(saved("lp", lp(rest="Bounds\n x <= 2\n x <= 3\n y >= 1\n y free"))).box.upper[0] == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"side": "    *RHS*  c  10"},
        {"side": "  * the right side\n B c 10\n  *** 2 more\n*B c 3\n *-- year 2020\n *see row 1"},
        {"side": " * c 10"},
        {"end": "IMPORTANCES\nx 2\nBounds were tightened by hand"},
        {"end": mps(side=" B c 3")},
    ],
)
def test_stars_and_text_after_the_end(saved, changes):
    assert solve(read_problem(saved("mps", mps(**changes)))).objective == -10


def test_an_indented_star_is_noted_and_a_section_after_the_end_is_refused(saved):
    notes = read_model(saved("mps", mps(side=" *B c 10\n * the end"))).model.notes
    assert [note.partition("read as ")[2] for note in notes] == ["a comment: line 9.", "data: line 8."]
    with pytest.raises(FormatError, match="line 13: the section QUADOBJ comes after ENDATA"):
        read_problem(saved("mps", mps(end="NAME\n QUADOBJ\n x x 2\nENDATA")))


@pytest.mark.parametrize("comment", ["A cardinality limit, typed in CPLEX's format", "* Source Pyomo model *\\"])
def test_no_comment_excuses_a_mistyped_list(saved, comment):
    with pytest.raises(FormatError, match="line 7: 'X' would be another"):
        read_problem(saved("lp", f"\\{comment}\n" + lp(rest="Binary\n X Y Z")))


def test_names_may_begin_with_a_star(saved):
    text = mps(" UP *B* x 4").replace(" x ", " *x* ").replace(" o", " *OBJ*").replace("ROWS", "OBJNAME\n *OBJ*\nROWS")
    assert solve(read_problem(saved("mps", text))).objective == -4
    with pytest.raises(FormatError, match="line 8: 'd' is not among the ROWS"):
        read_problem(saved("mps", mps(side=" *RHS* d 10")))


@pytest.mark.parametrize("label", ["(85)", "(a.1)", "2b", "85", "1.2.3"])
def test_a_label_need_not_be_a_name(saved, label):
    assert read_problem(saved("lp", lp().replace(" c:", f" {label}:"))).row_name(0) == label


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rest": "Binary\n x, y, z"}, "6: 'x,' would be another variable than 'x'"),
        ({"rest": "Binary\n x,y,z"}, "6: 'x,y,z' is in no row"),
        ({"rest": "Binary\n X Y Z"}, "6: 'X' would be another"),
        ({"rest": "Bounds\n x <= 1\n y <= 1\n z <= 1\nGeneral\n x y z."}, "10: 'z.' would be another"),
        ({"rest": "General\n x yy z"}, "6: 'yy' is in no row"),
        ({"rest": "Bounds\n w <= 1"}, "6: 'w' is in no row"),
        ({"rest": " d: X + y >= 1"}, "5: 'X' would be another"),
        ({"objective": "3 x + 2 y;"}, "2: 'y;' would be another"),
        ({"rest": "SOS\n s: S1:: x:1 Y:2"}, "6: 'Y' would be another"),
    ],
)
def test_a_slip_is_refused_with_its_line(saved, changes, message):
    with pytest.raises(FormatError, match=f"line {message}"):
        read_problem(saved("lp", lp(**changes)))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (lp("3 x + 2 X + y + z"), "two variables: x beside X"),
        (lp(rest=" d: X >= 1\nBounds\n x <= 1\n X <= 2"), "two variables: x beside X"),
        (lp(rest="Bounds\n w <= 3\nGeneral\n w"), "not in the objective: w"),
        (lp(rest="Binary\n x y z w"), "not in the objective: w"),
        ("\\ File written by HiGHS .lp file handler\n" + lp(rest="Bounds\n w <= 1"), "not in the objective: w"),
    ],
)
def test_a_name_that_is_meant_is_read_and_the_command_says_so(saved, capsys, text, note):
    path = saved("lp", text)
    assert read_problem(path).n == 4
    main([str(path)])
    assert note in capsys.readouterr().err
