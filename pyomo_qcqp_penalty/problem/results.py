"""What a solve reports while it runs, and what it returns."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from enum import StrEnum

from ..base.runtime import Matrix, Vector

_SMALL_OBJECTIVE = 1e-2


class Status(StrEnum):
    """How a solve ended. The values are the names of Pyomo's termination conditions."""

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locallyOptimal"
    FEASIBLE = "feasible"
    TIME_LIMIT = "maxTimeLimit"
    ITERATION_LIMIT = "maxIterations"
    INTERRUPTED = "userInterrupt"
    NO_SOLUTION = "noSolution"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


def relative_gap(objective: float | None, bound: float) -> float:
    if objective is None or not math.isfinite(bound):
        return math.inf
    return abs(objective - bound) / max(abs(objective), _SMALL_OBJECTIVE)


def gap_text(objective: float | None, bound: float, form: str = ".2f") -> str:
    """The gap in per cent of the objective. Near an objective of 0 that says little, so it is the plain difference."""
    if objective is None or not math.isfinite(bound):
        return "-"
    if abs(objective) < _SMALL_OBJECTIVE:
        return f"{abs(objective - bound):.2g}"
    return f"{100 * relative_gap(objective, bound):{form}}%"


@dataclass(frozen=True)
class Event:
    """A moment of a solve: one line of the log. Values are in the model's own sense.

    Attributes:
        kind: "note" for a remark, "incumbent" for a better point, "progress" for the rest.
        text: The remark, the method that found the point, or the phase.
        seconds: Time since the solve began.
        bound: The best safe bound so far.
        objective: The best feasible value so far, or None.
        nodes: Nodes of the tree solved so far.
        open_nodes: Nodes that wait.
    """

    kind: str
    text: str
    seconds: float
    bound: float
    objective: float | None
    nodes: int
    open_nodes: int

    @property
    def gap(self) -> float:
        """|objective - bound| / max(|objective|, 0.01)."""
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True, eq=False)
class Round:
    """One round of a penalty or proximal method.

    Attributes:
        method: The method's name.
        number: The round. Round 0 is the starting point.
        x: The round's point, which need not be feasible.
        objective: The objective at x.
        violation: The largest violation at x.
        residual: trace(X - xx') over the lifted variables; 0 for a method that lifts nothing.
        penalty: eta, the norm of the matrix P, or the proximal weight.
        incumbent: The best feasible value after this round, or None.
        spectrum: The ten largest eigenvalues of [[1, x'], [x, X]] in scaled variables, where there is one.
    """

    method: str
    number: int
    x: Vector = field(repr=False)
    objective: float
    violation: float
    residual: float
    penalty: float
    incumbent: float | None
    spectrum: Vector | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Lagrange multipliers. Each is the derivative of the objective, in its own sense, by a bound.

    Attributes:
        rows: One for each row.
        bounds: One for each variable: its reduced cost.
        cones: A vector for each second-order cone and a matrix for each semidefinite one.
    """

    rows: Vector
    bounds: Vector
    cones: tuple[Vector | Matrix, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point.

    Attributes:
        x: The point, checked on the original problem.
        objective: Its value.
    """

    x: Vector = field(repr=False)
    objective: float


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`.

    Attributes:
        status: How the solve ended.
        x: The best point, checked on the original problem, or None.
        objective: Its value, or None.
        bound: No feasible point is better than this. It may be infinite.
        message: What was proved, and what may help.
        seconds: Wall-clock time.
        nodes: Nodes of the tree that were solved.
        multipliers: The KKT multipliers of x with its integers held fixed, where they exist.
        certificate: The multipliers by which method "conic_dual" proves its bound.
        history: The rounds of the penalty and proximal methods.
        events: Everything that the log shows.
        conflict: If infeasible, the names of constraints that are proved to conflict, given the variables' domains.
        violations: If no point was found, the constraints that the nearest one violates, and by how much.
        wanted_bounds: If the bound is infinite or has stalled, the variables whose bounds would help most.
        phases: The name and the seconds of each kind of work.
        ray_origin: If unbounded, the feasible point from which the ray starts.
        further_solutions: With the option `solutions`, the points after x, the best first.
        are_solutions_proved: Whether no other choice of the integers beats the last of those by more than the gap.
    """

    status: Status
    x: Vector | None = field(repr=False)
    objective: float | None
    bound: float
    message: str = field(repr=False)
    seconds: float
    nodes: int
    multipliers: Multipliers | None = field(default=None, repr=False)
    certificate: Multipliers | None = field(default=None, repr=False)
    history: tuple[Round, ...] = field(default=(), repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)
    conflict: tuple[str, ...] = field(default=(), repr=False)
    violations: tuple[tuple[str, float], ...] = field(default=(), repr=False)
    wanted_bounds: tuple[str, ...] = field(default=(), repr=False)
    phases: tuple[tuple[str, float], ...] = field(default=(), repr=False)
    ray_origin: Vector | None = field(default=None, repr=False)
    further_solutions: tuple[Solution, ...] = field(default=(), repr=False)
    are_solutions_proved: bool = field(default=False, repr=False)

    @property
    def solutions(self) -> tuple[Solution, ...]:
        """All the points, the best first."""
        if self.x is None or self.objective is None:
            return ()
        return (Solution(self.x, self.objective), *self.further_solutions)

    @property
    def gap(self) -> float:
        """|objective - bound| / max(|objective|, 0.01)."""
        return relative_gap(self.objective, self.bound)

    def _repr_html_(self) -> str:
        cells = {
            "status": self.status.value,
            "objective": "none" if self.objective is None else f"{self.objective:.10g}",
            "bound": f"{self.bound:.10g}",
            "gap": gap_text(self.objective, self.bound),
            "nodes": str(self.nodes),
            "seconds": f"{self.seconds:.2f}",
        }
        rows = "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in cells.items())
        return f"<table>{rows}</table><p>{html.escape(self.message)}</p>"


@dataclass(frozen=True, eq=False)
class RelaxationResult:
    """The outcome of `relax`.

    Attributes:
        bound: A safe bound, in the problem's own sense. It may be infinite.
        x: The relaxation's point, or None where it has none.
        X: Its matrix in place of xx'. It is sparse for a large sparse relaxation.
        rank: The numerical rank of [[1, x'], [x, X]], or the largest among its blocks. It is 1 only if x passes as
            feasible and closes the gap to the bound, and else at least 2.
        multipliers: Those of the Lagrangian dual, for the problem's own rows and cones.
    """

    bound: float
    x: Vector | None = field(default=None, repr=False)
    X: Matrix | None = field(default=None, repr=False)
    rank: int | None = None
    multipliers: Multipliers | None = field(default=None, repr=False)
