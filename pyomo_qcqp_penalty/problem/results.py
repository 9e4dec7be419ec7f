"""What a solve reports while it runs, and what it returns."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from enum import StrEnum

from ..runtime import Matrix, Vector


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
    return abs(objective - bound) / max(abs(objective), 1e-2)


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

    @property
    def gap(self) -> float:
        """|objective - bound| / max(|objective|, 0.01)."""
        return relative_gap(self.objective, self.bound)

    def _repr_html_(self) -> str:
        cells = {
            "status": self.status.value,
            "objective": "none" if self.objective is None else f"{self.objective:.10g}",
            "bound": f"{self.bound:.10g}",
            "gap": f"{self.gap:.2%}",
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
        rank: The numerical rank of [[1, x'], [x, X]], or the largest among its blocks. Rank 1 means exact.
        multipliers: Those of the Lagrangian dual, for the problem's own rows and cones.
    """

    bound: float
    x: Vector | None = field(default=None, repr=False)
    X: Matrix | None = field(default=None, repr=False)
    rank: int | None = None
    multipliers: Multipliers | None = field(default=None, repr=False)
