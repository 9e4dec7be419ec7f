"""Outside the package `safe`, no code defines a margin, and none builds a function without its errors."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import pyomo_qcqp_penalty
from pyomo_qcqp_penalty import QCQP
from pyomo_qcqp_penalty.base.safe import collected

PACKAGE = Path(pyomo_qcqp_penalty.__file__).parent
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent.name != "safe")
# These only propose points and multipliers, which are then checked. Their small numbers are no margins.
PROPOSING = (
    "bounds/engines",
    "bounds/relaxation/one_constraint",
    "points/nlp",
    "points/local_search",
    "points/heuristics",
    "points/methods/admm",
    "base/runtime/costs",
)
LAST_DIGITS = {"EPSILON", "eps", "nextafter", "spacing", "ulp", "epsilon", "_from_terms"}
ERROR_FIELDS = {"roundoff", "quadratic", "linear", "constant"}
MOST_COUNTED_OPERATIONS = 32
TINY, SMALL, GUARD = 1e-10, 1e-3, 1e-100  # the last only keeps a denominator from 0


def constants_of(tree):
    constants = {}
    for node in tree.body:
        if isinstance(node, ast.Assign):
            names, values = (getattr(each, "elts", [each]) for each in (node.targets[0], node.value))
            constants |= {ast.unparse(name): getattr(value, "value", None) for name, value in zip(names, values)}
    return constants


def faults(source, proves=True):
    """Each line that breaks a rule, with the rule."""
    tree = ast.parse(source)
    constants = constants_of(tree)

    def is_below(node, limit):
        value = constants.get(node.id) if isinstance(node, ast.Name) else getattr(node, "value", None)
        return isinstance(value, float) and GUARD < value < limit

    def is_margin(first, second):
        """As in 1 + 1e-9, in 1.001·a, or in a - 1e-13·b."""
        if getattr(first, "value", None) == 1 and is_below(second, SMALL):
            return True
        factors = [each for part in ast.walk(second) if is_product(part) for each in (part.left, part.right)]
        return is_product(second) and any(is_below(each, TINY) for each in factors)

    def is_product(node):
        return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)

    for name, value in constants.items():
        if proves and (
            re.search("MARGIN|^_ROUNDING", name) or (isinstance(value, float) and 1 < value < 1 + 2 * SMALL)
        ):
            yield 0, f"{name} is a margin"
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and "safe" in (node.module or "").split(".")[:-1]:
            yield node.lineno, "imports what safe does not offer"
        if (getattr(node, "id", None) or getattr(node, "attr", None)) in LAST_DIGITS:
            yield node.lineno, "handles the last digits itself"
        if isinstance(node, ast.Call):
            called, keywords = getattr(node.func, "id", None), {each.arg for each in node.keywords}
            if called == "Quadratics" or (called == "replace" and keywords & ERROR_FIELDS):
                yield node.lineno, "builds a function past its errors"
            if called == "replace" and "error" in keywords and not ast.unparse(node.args[0]).startswith("Rows."):
                yield node.lineno, "replaces an error"
            counts = [each.value for each in node.args[1:] if isinstance(each, ast.Constant)]
            if called == "rounding_error" and max(counts, default=1) > MOST_COUNTED_OPERATIONS:
                yield node.lineno, "passes a margin for a count of operations"
        if proves and isinstance(getattr(node, "op", None), ast.Add | ast.Sub):
            first, second = (node.target, node.value) if isinstance(node, ast.AugAssign) else (node.left, node.right)
            if is_margin(first, second) or is_margin(second, first):
                yield node.lineno, "adds a margin of its own"


def test_only_the_core_handles_rounding():
    found = [
        f"{path.relative_to(PACKAGE)}:{line}: {rule}"
        for path in MODULES
        for line, rule in faults(
            path.read_text(encoding="utf-8"), not path.relative_to(PACKAGE).as_posix().startswith(PROPOSING)
        )
    ]
    assert len(MODULES) > 200
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "source",
    [
        "from ...base.safe.margins import _LONG_SUM",
        "lower -= 8 * EPSILON * size",
        "upper = np.nextafter(upper, np.inf)",
        "_MARGIN = 1e-6",
        "_INSIDE = 1.001",
        "reach = root * (1 + 1e-9)",
        "_SLACK = 1e-12\nlower = lower - _SLACK * abs(lower)",
        "x -= sign * 1e-14 * abs(x)",
        "lower -= rounding_error(size, 1000)",
        "f = replace(f, roundoff=0 * f.roundoff)",
        "f = replace(f, error=NO_TERMS)",
        "f = Quadratics._from_terms(f.terms, f.count, f.n)",
    ],
)
def test_the_check_finds_each_kind_of_fault(source):
    assert list(faults(source))


def test_terms_without_their_errors_make_no_function():
    function = QCQP.from_arrays(c=[0.1, 1]).objective.scaled(0.3)
    with pytest.raises(AttributeError):
        collected(function.terms, 1, 2)
    assert collected(function.safe_terms, 1, 2).roundoff >= function.roundoff > 0


def test_no_two_modules_have_one_name():
    names = Counter(path.name for path in PACKAGE.rglob("*.py") if not path.name.startswith("__"))
    assert [name for name, count in names.items() if count > 1] == []
