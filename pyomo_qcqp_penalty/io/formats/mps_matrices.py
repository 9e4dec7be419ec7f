"""The quadratic sections of an MPS file, each with its own factor and triangles."""

from __future__ import annotations

import math

from .draft import Draft, quoted

MATRIX_SECTIONS = ("QUADOBJ", "QSECTION", "QMATRIX", "QCMATRIX")
_ONE_TRIANGLE = ("QUADOBJ", "QSECTION")
_LARGEST_ASYMMETRY = 1e-9  # relative; a writer may round the two triangles apart


class MatrixSection:
    """The matrix Q of x'Qx in QCMATRIX, and of ½x'Qx in the others.

    Solvers disagree on what a section means that has the wrong triangles, so that is refused.
    """

    def __init__(self, kind: str, row: int | None, draft: Draft) -> None:
        self._kind, self._row, self._draft = kind, row, draft
        self._entries: dict[tuple[int, int], tuple[float, int]] = {}  # the value, and the line

    def add(self, left: int, right: int, value: float) -> None:
        if self._kind in _ONE_TRIANGLE and ((left, right) in self._entries or (right, left) in self._entries):
            raise self._draft.error(
                f"{self._kind} takes each pair once, from one triangle. Both triangles go in QMATRIX or QCMATRIX"
            )
        # SCIP writes a diagonal entry of QCMATRIX as two halves.
        self._entries[left, right] = self._entries.get((left, right), (0.0, 0))[0] + value, self._draft.line
        is_whole = self._kind == "QCMATRIX" or (self._kind in _ONE_TRIANGLE and left != right)
        if self._row is not None:
            self._draft.add_term(self._row, value if is_whole else value / 2, left, right)

    def check_symmetry(self) -> None:
        if self._kind in _ONE_TRIANGLE:
            return
        for (left, right), (value, line) in self._entries.items():
            if not math.isclose(value, self._entries.get((right, left), (0.0, 0))[0], rel_tol=_LARGEST_ASYMMETRY):
                names = list(self._draft.variables)
                pair = quoted(f"{names[right]} {names[left]}")
                raise self._draft.error(f"{self._kind} lists both triangles, but {pair} is missing or differs", line)
