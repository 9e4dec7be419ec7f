"""Plots of a solve and of a comparison. They need the extra `plot`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...problem.results import Result
from .comparison import Comparison, Run

_FLOOR = 1e-12  # where a logarithmic axis shows a zero
_SHORTEST_SECONDS = 0.01


def plot_progress(results: Any) -> Any:
    """The bound and the incumbent over time.

    Args:
        results: What `solve` or `SolverFactory('psdp').solve` returned.

    Returns:
        A Matplotlib figure.
    """
    result = _result(results)
    figure, axes = _subplots()
    seconds = [event.seconds for event in result.events] + [result.seconds]
    series: dict[str, list[float | None]] = {
        "incumbent": [event.objective for event in result.events] + [result.objective],
        "bound": [*(event.bound for event in result.events), result.bound],
    }
    for label, values in series.items():
        finite = [value if value is not None and math.isfinite(value) else math.nan for value in values]
        axes.step(seconds, finite, where="post", label=label, marker="o", markersize=4, markevery=[-1])
    axes.set(xlabel="seconds", ylabel="objective", title=f"Status: {result.status.value}", xlim=(0, None))
    _zoom_past_outliers(axes)
    axes.legend()
    return figure


def _zoom_past_outliers(axes: Any) -> None:
    """Leave up to two outliers at each end off the y-axis. A first bound or point could flatten the rest."""
    values = np.array([line.get_ydata() for line in axes.lines])
    shown, final = np.unique(values[np.isfinite(values)]), values[:, -1]
    for _ in range(2):
        if len(shown) > 4 and shown[0] not in final and shown[1] - shown[0] > 5 * (shown[-1] - shown[1]):
            shown = shown[1:]
        if len(shown) > 4 and shown[-1] not in final and shown[-1] - shown[-2] > 5 * (shown[-2] - shown[0]):
            shown = shown[:-1]
    if len(shown) > 1:
        margin = 0.1 * (shown[-1] - shown[0])
        axes.set_ylim(shown[0] - margin, shown[-1] + margin)


def plot_rounds(results: Any) -> Any:
    """The rank residual trace(X - xx') and the largest eigenvalues of the block, over the penalty rounds.

    Args:
        results: What a solve with the method "psdp" or "sequential" returned.

    Returns:
        A Matplotlib figure.
    """
    rounds = [entry for entry in _result(results).history if entry.spectrum is not None or entry.residual]
    if not rounds:
        raise ValueError("These results hold no penalty rounds. Solve with method='psdp' or method='sequential'.")
    figure, (left, right) = _subplots(columns=2)
    numbers = rounds[0].number + np.arange(len(rounds))
    left.semilogy(numbers, [max(entry.residual, _FLOOR) for entry in rounds], marker="o", markersize=4)
    left.set(xlabel="round", ylabel="trace(X − xx′)", title="Rank residual")
    spectra = [() if entry.spectrum is None else entry.spectrum for entry in rounds]
    for place in range(max(map(len, spectra))):
        values = [max(spectrum[place], _FLOOR) if place < len(spectrum) else math.nan for spectrum in spectra]
        label = ("largest", "the next ones")[place] if place < 2 else None
        right.semilogy(numbers, values, color="C0" if place else "C1", marker=".", linewidth=1, label=label)
    right.set(xlabel="round", ylabel="eigenvalue", title="Spectrum of [[1, x′], [x, X]]")
    if right.lines:
        right.legend()
    for axes in (left, right):
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def plot_profile(comparison: Comparison, proved: bool = False, tolerance: float = 1e-4) -> Any:
    """A performance profile (Dolan and Moré 2002): the share of models solved within a factor of the fastest.

    Args:
        comparison: The sum of `compare`'s tables over several models.
        proved: Count a model only if the solver's bound also closes the gap.
        tolerance: How near to the best objective in the table a run must come, relatively.

    Returns:
        A Matplotlib figure.
    """
    names = dict.fromkeys(run.model for run in comparison)
    models = {name: [run for run in comparison if run.model == name] for name in names}
    ratios: dict[str, list[float]] = {run.solver: [] for run in comparison if run.status != "absent"}
    for runs in models.values():
        seconds = {run.solver: max(run.seconds or 0.0, _SHORTEST_SECONDS) for run in _solved(runs, proved, tolerance)}
        for solver, value in seconds.items():
            ratios[solver].append(value / min(seconds.values()))
    figure, axes = _subplots()
    widest = 1.5 * max((ratio for values in ratios.values() for ratio in values), default=1.0)
    lines = []
    for values in ratios.values():
        shares = np.append(np.arange(len(values) + 1), len(values)) / len(models)
        lines += axes.step([1.0, *sorted(values), widest], shares, where="post")
    goal = "proved optimal" if proved else "at the best value"
    labels = {"xlabel": "time / fastest time", "ylabel": f"share of models {goal}"}
    axes.set(xscale="log", xlim=(1, widest), ylim=(-0.02, 1.02), **labels)
    # Dollar signs in a user's label would be read as mathematics.
    axes.legend(lines, [solver.replace("$", r"\$") for solver in ratios], loc="best")
    return figure


def _solved(runs: list[Run], proved: bool, tolerance: float) -> list[Run]:
    values = [run.objective for run in runs if run.objective is not None]
    best = (max if runs[0].maximize else min)(values, default=0.0)

    def is_near(value: float | None) -> bool:
        return value is not None and abs(value - best) <= 1.01 * tolerance * max(abs(best), 1e-2)

    return [run for run in runs if is_near(run.objective) and (not proved or is_near(run.bound))]


def _result(results: Any) -> Result:
    result = getattr(results, "details", results)
    if not isinstance(result, Result):
        raise TypeError(f"Expected the results of a psdp solve, not {type(results).__name__}.")
    return result


def _subplots(columns: int = 1) -> tuple[Any, Any]:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: install pyomo-qcqp-penalty[plot].") from error
    figure, axes = pyplot.subplots(1, columns, figsize=(2.4 + 3.8 * columns, 3.8), layout="constrained")
    for each in figure.axes:
        each.grid(alpha=0.3)
    return figure, axes
