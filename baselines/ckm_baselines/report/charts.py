"""Figures of the scores. `policies` are a summary's, in the order of the report."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FormatStrFormatter, NullFormatter

from ckm_baselines.evaluation import pareto
from ckm_baselines.evaluation.learning import Learning
from ckm_baselines.evaluation.metrics import limits_of
from ckm_baselines.evaluation.statistics import TRACK_TITLES, by_round, mse_by_distance
from ckm_baselines.report.style import Legend, assignment, axis_label, plot_rounds, setting_label, short_names
from ckm_baselines.report.sweeps import Curves
from ckm_gym.kit.basics import Interval, estimate
from ckm_gym.kit.plotting import Chart, plain, series, short

_USUAL = ("reward", "distance_m", "outage_m", "measured", "mse")


def rounds_chart(
    rounds: pd.DataFrame, policies: dict[str, Any], legend: Legend, own_metrics: Sequence[str] = ()
) -> Chart:
    """Some metrics of the user's by round; by default reward, T, O, M and MSE, and the MSE by distance flown."""
    chart = Chart(len(own_metrics) or len(_USUAL) + 1)
    for policy in policies:
        group = rounds[rounds["policy"] == policy]
        name, index = legend[policy]
        for axes, column in zip(chart.axes, own_metrics or _USUAL, strict=False):
            axes.set_ylabel(axis_label(column))
            limits = None if column == "mse" else limits_of(column, rounds[column])
            plot_rounds(chart, axes, by_round(group, column), name, index, limits)
        if not own_metrics:
            flown_m, mse = (values.mean(axis=(0, 1)) for values in mse_by_distance(group))
            chart.axes[-1].set(xlabel="distance flown so far (km)", ylabel=axis_label("mse"))
            chart.line(chart.axes[-1], flown_m / 1000, mse, name, index)
    chart.legend()
    return chart


def outage_chart(rounds: pd.DataFrame, policies: dict[str, Any], legend: Legend, limit_m: float) -> Chart:
    """The distribution of outage by round, and the limit."""
    chart = Chart(panel_height_in=2.1)
    (axes,) = chart.axes
    axes.set(xlabel="outage O in a round (m)", ylabel="rounds within O (%)")
    for policy in policies:
        outage_m, counts = np.unique(rounds.loc[rounds["policy"] == policy, "outage_m"].round(1), return_counts=True)
        chart.line(axes, outage_m, 100 * counts.cumsum() / counts.sum(), *legend[policy], drawstyle="steps-post")
    chart.line(axes, [limit_m] * 2, [0, 100], "the limit", 0, color="grey", linestyle="-", marker="", linewidth=0.8)
    axes.set_xlim(0, 1.05 * max(min(4 * limit_m or np.inf, rounds["outage_m"].max()), limit_m, 1))
    chart.legend()
    return chart


def pareto_chart(policies: dict[str, Any], legend: Legend) -> Chart:
    """The three pairs of objectives, with a row and a front for each track. Oracles are hollow, and on no front."""
    tracks = sorted({scores["track"] for scores in policies.values()}, reverse=True)
    rivals = pareto.rivals(policies)
    chart = Chart(3 * len(tracks), panel_height_in=2.0)
    points = pareto.mean_points(policies)
    pairs = map(list, itertools.combinations(range(3), 2))
    for axes, (track, pair) in zip(chart.axes, itertools.product(tracks, pairs), strict=True):
        x, y = (axis_label(pareto.OBJECTIVES[axis]) for axis in pair)
        axes.set(xlabel=x, ylabel=y, title=TRACK_TITLES[track])
        axes.locator_params(nbins=4)
        if track in rivals:
            front = points[rivals[track]][pareto.on_front(pareto.costs(points)[rivals[track]][:, pair])][:, pair]
            along, across = front[np.argsort(front[:, 0])].T
            chart.line(axes, along, across, "Pareto front", 0, color="grey", linestyle="--", marker="")
        for (policy, scores), (along, across) in zip(policies.items(), points[:, pair], strict=True):
            hollow: Any = {"markerfacecolor": "none"} if scores["is_oracle"] else {}
            if scores["track"] == track:
                chart.line(axes, [along], [across], *legend[policy], markersize=5, linestyle="", **hollow)
    chart.legend()
    return chart


def differences_chart(policies: dict[str, Any], legend: Legend, reference: str, name: str) -> Chart:
    """Each policy's paired difference in a metric from the reference."""
    zero: Interval = {"mean": 0.0, "low": None, "high": None}
    gains = {
        label: zero if label == reference else scores["against"][reference][name] for label, scores in policies.items()
    }
    chart = forest(gains, legend, f"{axis_label(name)},\nless that of {short(legend.names[reference])}")
    chart.axes[0].axvline(0, color="grey", linewidth=0.8)
    return chart


def time_chart(policies: dict[str, Any], legend: Legend) -> Chart:
    """The time of deciding."""
    chart = forest({name: scores["plan_s"] for name, scores in policies.items()}, legend, "deciding, per round (s)")
    (axes,) = chart.axes
    means = [scores["plan_s"]["mean"] + 1e-9 for scores in policies.values()]
    axes.set(xscale="log", xlim=(min(means) / 4, 4 * max(means)))
    axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    return chart


def forest(intervals: dict[str, Interval], legend: Legend, quantity: str) -> Chart:
    """A row for each policy."""
    names = {policy: legend.names[policy] for policy in intervals}
    lines = max(short(name).count("\n") + 1 for name in names.values())
    chart = Chart(panel_height_in=0.7 + (0.06 + 0.125 * lines) * len(intervals))
    (axes,) = chart.axes
    axes.set_xlabel(quantity)
    for index, (policy, value) in enumerate(intervals.items()):
        axes.plot(value["mean"], index, **series(legend.slots[policy], markersize=4.5))
        if value["low"] is not None and value["high"] is not None:
            axes.hlines(index, value["low"], value["high"], color=legend.colour(policy))
        chart.note(axes, names[policy], mean=value["mean"], low=value["low"], high=value["high"])
    axes.set_yticks(range(len(intervals)), [short(name) for name in names.values()])
    axes.set_ylim(len(intervals) - 0.5, -0.5)
    axes.grid(visible=True)
    return chart


def sweep_chart(sweep: Curves, legend: Legend, metrics: Sequence[str]) -> Chart:
    """Each metric against the swept setting."""
    chart = Chart(len(metrics))
    names = list(dict.fromkeys(map(str, sweep.values)))
    for axes, column in zip(chart.axes, metrics, strict=True):
        axes.set(xlabel=plain(setting_label(sweep.setting)), ylabel=axis_label(column))
        if not sweep.is_numeric:
            axes.set_xticks(range(len(names)), [short(name) for name in short_names(names).values()])
        for label, points in sweep.by_label.items():
            known = [
                (x if sweep.is_numeric else names.index(str(x)), scores[column])
                for x, scores in points
                if scores[column]
            ]
            _interval_line(chart, axes, sorted(known, key=lambda entry: entry[0]), *legend[label])
    chart.legend()
    return chart


def trade_off_chart(sweep: Curves, legend: Legend) -> Chart:
    """T against O, and O against the MSE, as a number is swept. The longest curve says at its ends what that is."""
    chart = Chart(2, panel_height_in=2.4)
    curves = {label: sorted(points, key=lambda point: point[0]) for label, points in sweep.by_label.items()}
    longest = max(curves.values(), key=lambda points: np.ptp([scores["outage_m"]["mean"] for _, scores in points]))
    for axes, (x, y) in zip(chart.axes, (("outage_m", "distance_m"), ("mse", "outage_m")), strict=True):
        axes.set(xlabel=axis_label(x), ylabel=axis_label(y))
        axes.margins(0.12)
        for label, points in curves.items():
            chart.points(axes, [scores[x] for _, scores in points], [scores[y] for _, scores in points], *legend[label])
        for value, scores in (longest[0], longest[-1]):
            place = (scores[x]["mean"], scores[y]["mean"])
            text = plain(assignment(sweep.setting, value))
            axes.annotate(text, place, (3, 4), textcoords="offset points")
    chart.legend()
    return chart


def learning_chart(by_title: dict[str, Learning], legend: Legend) -> Chart:
    """Validation scores against steps, as the mean over training runs with its band, and the baselines as lines."""
    chart = Chart(len(by_title), panel_height_in=2.1)
    for axes, (title, learning) in zip(chart.axes, by_title.items(), strict=True):
        axes.set(title=plain(title), xlabel="training steps", ylabel=learning.quantity)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        last = max(steps for runs in learning.runs.values() for run in runs for steps, _ in run)
        for label, runs in learning.runs.items():
            shared = sorted(set.intersection(*({steps for steps, _ in run} for run in runs)))
            known = [(steps, estimate(np.array([[dict(run)[steps] for run in runs]]))) for steps in shared]
            _interval_line(chart, axes, known, *legend[label])
        for label, score in learning.baselines.items():
            chart.line(axes, [0, last], [score, score], *legend[label], marker="")
    chart.legend()
    return chart


def _interval_line(chart: Chart, axes: Axes, known: list[tuple[Any, Interval]], label: str, index: int) -> None:
    ends: Any = [[value[end] for _, value in known] for end in ("mean", "low", "high")]
    mean, low, high = ends
    chart.line(axes, [x for x, _ in known], mean, label, index, None if None in low else (low, high))
