"""Figures of the scores."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ckm_baselines.evaluation import pareto
from ckm_baselines.evaluation.statistics import Interval, by_round, mse_by_distance
from ckm_baselines.report.style import LABELS, legend_below, panels, plot_rounds, series
from ckm_gym.charting import plain


def rounds_figure(rounds: pd.DataFrame) -> Figure:
    """Reward, T, O, M and MSE by round, and the fall in MSE by distance flown."""
    figure, axes = panels(6, 3)
    for index, (policy, group) in enumerate(rounds.groupby("policy", sort=False)):
        for panel, column in zip(axes, ("reward", "distance_m", "outage_m", "measured", "mse"), strict=False):
            plot_rounds(panel, by_round(group, column), plain(policy), index, band=column != "mse")
            panel.set_ylabel(LABELS[column])
        flown_m, mse = (values.mean(axis=(0, 1)) for values in mse_by_distance(group))
        axes[5].plot(flown_m / 1000, mse, markersize=4, markevery=max(len(mse) // 10, 1), **series(index))
    axes[5].set(xlabel="distance flown so far (km)", ylabel=LABELS["mse"])
    axes[5].grid(alpha=0.25)
    legend_below(figure, axes[0])
    return figure


def pareto_figure(policies: dict[str, Any]) -> Figure:
    """The three pairs of objectives, each with its front."""
    figure, axes = panels(3, 3)
    points = pareto.mean_points(policies)
    for panel, pair in zip(axes, map(list, itertools.combinations(range(3), 2)), strict=True):
        scaled = pareto.costs(points)[:, pair]
        front = points[pareto.on_front(scaled)][:, pair]
        panel.plot(*front[np.argsort(front[:, 0])].T, color="grey", linestyle="--", label="Pareto front")
        for index, policy in enumerate(policies):
            panel.plot(*points[index, pair], label=plain(policy), markersize=8, **series(index, linestyle=""))
        x, y = (LABELS[pareto.OBJECTIVES[axis]] for axis in pair)
        panel.set(xlabel=x, ylabel=y, title=f"hypervolume {pareto.hypervolume(scaled):.2f}")
        panel.grid(alpha=0.25)
    legend_below(figure, axes[0])
    return figure


def differences_figure(policies: dict[str, Any], reference: str) -> Figure:
    """Each policy's paired gain in reward over the reference."""
    figure, (axes,) = panels(1, 1, (8, 0.6 + 0.32 * len(policies)))
    zero: Interval = {"mean": 0.0, "low": None, "high": None}
    _forest(
        axes,
        {
            name: zero if name == reference else scores["against"][reference]["reward"]
            for name, scores in policies.items()
        },
    )
    axes.axvline(0, color="grey", linewidth=1)
    axes.set_xlabel(f"reward per round, less that of {plain(reference)}")
    return figure


def time_figure(policies: dict[str, Any]) -> Figure:
    """Time spent inside each policy."""
    figure, (axes,) = panels(1, 1, (8, 0.6 + 0.32 * len(policies)))
    _forest(axes, {name: scores["plan_s"] for name, scores in policies.items()})
    axes.set(xscale="log", xlabel="planning time per round (s)")
    return figure


def _forest(axes: Axes, estimates: dict[str, Interval]) -> None:
    for index, value in enumerate(estimates.values()):
        style = series(index)
        axes.plot(value["mean"], index, **style)
        if value["low"] is not None and value["high"] is not None:
            axes.hlines(index, value["low"], value["high"], color=style["color"])
    axes.set_yticks(range(len(estimates)), [plain(name) for name in estimates])
    axes.set_ylim(len(estimates) - 0.5, -0.5)
    axes.grid(alpha=0.25)
