import matplotlib
import pytest

from benchmarks.families import random_binary
from pyomo_qcqp_penalty import Comparison, Event, Result, Run, Status, plot_profile, plot_progress, plot_rounds, solve

matplotlib.use("Agg")


def test_plots_show_the_results_own_numbers():
    result = solve(random_binary(20, 0)[0], method="psdp", polish=False, max_rounds=3)
    incumbent, bound = plot_progress(result).axes[0].lines
    assert (incumbent.get_ydata()[-1], bound.get_ydata()[-1]) == (result.objective, result.bound)
    residuals, spectrum = plot_rounds(result).axes
    assert list(residuals.lines[0].get_ydata()) == [entry.residual for entry in result.history]
    assert list(spectrum.lines[1].get_ydata()) == [entry.spectrum[1] for entry in result.history]
    with pytest.raises(ValueError, match="no penalty rounds"):
        plot_rounds(solve(random_binary(5, 0)[0], method="relax"))


def test_a_far_first_bound_is_left_out_of_view_and_the_last_values_never_are():
    bounds = [-1000.0, 1.0, 1.1, 1.2, 1.3]
    events = tuple(Event("progress", "tree", float(k), bound, 50.0, k, 0) for k, bound in enumerate(bounds))
    low, high = plot_progress(Result(Status.FEASIBLE, None, 50.0, 1.3, "", 5.0, 4, events=events)).axes[0].get_ylim()
    assert -10 < low < 1
    assert 50 < high < 60


def test_a_profile_counts_only_runs_at_the_best_value():
    runs = [
        ("a", "_quick$^$", 1, 1, 1),
        ("a", "slow", 1, 0, 4),
        ("b", "_quick$^$", 9, 0, 1),
        ("b", "slow", 2, 2, 8),
    ]
    table = Comparison(tuple(Run(m, s, "", value, bound, 0, seconds) for m, s, value, bound, seconds in runs))
    figure = plot_profile(table)
    figure.canvas.draw()
    quick, slow = figure.axes[0].lines
    assert (quick.get_ydata()[-1], slow.get_ydata()[-1], list(slow.get_xdata()[1:3])) == (0.5, 1, [1, 4])
    assert len(figure.axes[0].get_legend().texts) == 2
    assert plot_profile(table, proved=True).axes[0].lines[1].get_ydata()[-1] == 0.5


def test_html_escapes_users_names():
    page = Comparison((Run("<script>", "a&b", "error", note="<b>"),))._repr_html_()
    assert all(text in page for text in ("&lt;script&gt;", "a&amp;b", "&lt;b&gt;"))
    assert "<th>status</th><td>optimal</td>" in solve(random_binary(5, 0)[0])._repr_html_()
