"""Figs. 4 to 11, with a panel for each condition of the map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ckm_baselines.evaluation.episode import replay
from ckm_baselines.paper.experiments import BETA, COMPLETERS, KNOWN, MU1, MU2, WAYPOINTS, Results, spp, tsp
from ckm_baselines.report.style import COLOURS, LABELS, legend_below, panels, plot_rounds, series
from ckm_gym import ChannelMap
from ckm_gym.drawing import draw_ends, draw_flight, draw_layer, sinr_bar, sinr_scale
from ckm_gym.toolkit import Floats

Conditions = dict[str, Results]
_FLIGHT_COLOURS = (COLOURS[5], COLOURS[2], "black")


def all_figures(conditions: Conditions, seed: int) -> dict[str, tuple[str, Figure]]:
    """Each figure's heading and picture, by file name. All conditions share the seed's true map."""
    partial = {name: results for name, results in conditions.items() if name != KNOWN}
    envs = {name: next(replay([], seed, results.env)) for name, results in partial.items()}
    truth = next(iter(envs.values())).truth
    maps = {"true map": truth.sinr_db} | {
        name: np.where(env.knowledge.measured, truth.sinr_db, np.nan) for name, env in envs.items()
    }
    by_mu1 = {f"mu1 = {mu1}": spp(mu1) for mu1 in (MU1[0], MU1[2], MU1[-1])}
    return {
        "fig04": ("Fig. 4: the true and the partial map", _maps(truth, maps)),
        "fig05": ("Fig. 5: SPP flights with mu2 = 0", _flights(truth, conditions, by_mu1)),
        "fig06": ("Fig. 6: SPP over rounds with one start and goal, mu1 = 8, mu2 = -3", _repeats(partial)),
        "fig07": (
            "Fig. 7: T against O, as mu1 or beta rises along each curve",
            _by_outage_weight(partial, conditions[KNOWN]),
        ),
        "fig08": (
            "Fig. 8: T against M, as |mu2| or N rises along each curve",
            _by_measurement_weight(partial, "distance_m"),
        ),
        "fig09": (
            "Fig. 9: O against M, as |mu2| or N rises along each curve",
            _by_measurement_weight(partial, "outage_m"),
        ),
        "fig10": (
            "Fig. 10: a TSP and an SPP flight",
            _flights(truth, partial, {"TSP, N = 20": tsp(), "SPP, mu2 = -3": spp(mu2=-3)}),
        ),
        "fig11": ("Fig. 11: MSE over rounds with random starts", mse_figure(partial)),
    }


def mse_figure(conditions: Conditions) -> Figure:
    """Fig. 11."""
    figure, axes = panels(len(conditions), 3, (4.8, 3.6))
    for panel, (name, results) in zip(axes, conditions.items(), strict=True):
        for index, policy in enumerate(COMPLETERS):
            plot_rounds(panel, results.mse_from_reset(policy), policy, index, band=False, first=0)
        panel.set(title=name, ylabel=LABELS["mse"])
    legend_below(figure, axes[0])
    return figure


def _draw_maps(figure: Figure, axes: list[Axes], truth: ChannelMap, maps: dict[str, Floats]) -> None:
    layer, scale = truth.shape[2] // 2, sinr_scale(truth.sinr_db, 0)
    for panel, (title, values_db) in zip(axes, maps.items(), strict=True):
        image = draw_layer(panel, truth, values_db, layer, scale)
        panel.set_title(title)
    sinr_bar(figure, image, ax=axes, label=f"SINR at {truth.height_m(layer):.0f} m (dB)", shrink=0.8)


def _maps(truth: ChannelMap, maps: dict[str, Floats]) -> Figure:
    figure, axes = panels(len(maps), 3, (4.3, 3.3))
    _draw_maps(figure, axes, truth, maps)
    return figure


def _flights(truth: ChannelMap, conditions: Conditions, policies: dict[str, str]) -> Figure:
    """From above, and below that from the side, since much of the avoiding is done by changing height."""
    figure = Figure(figsize=(4.1 * len(conditions) + 0.8, 5.9), layout="constrained")
    above, beside = figure.subplots(2, len(conditions), height_ratios=[3, 1])
    _draw_maps(figure, list(above), truth, dict.fromkeys(conditions, truth.sinr_db))
    for panel, side, results in zip(above, beside, conditions.values(), strict=True):
        side.set(xlim=panel.get_xlim(), xlabel="x, east (m)", ylabel="height (m)")
        for (label, policy), colour in zip(policies.items(), _FLIGHT_COLOURS[-len(policies) :], strict=True):
            points_m = truth.centres_m(results.first_path(policy))
            draw_flight(panel, points_m, colour, label=label)
            side.plot(points_m[:, 0], points_m[:, 2], color=colour)
        draw_ends(panel, points_m[0], points_m[-1])
    legend_below(figure, above[0])
    return figure


def _repeats(conditions: Conditions) -> Figure:
    figure, axes = panels(3, 3)
    for index, (name, results) in enumerate(conditions.items()):
        length_m, outage_m = (results.values("repeat", "spp", column) for column in ("distance_m", "fading_outage_m"))
        for panel, values in zip(axes, (length_m, outage_m, 100 * outage_m / length_m), strict=True):
            plot_rounds(panel, values, name, index)
    for panel, label in zip(axes, (LABELS["distance_m"], "outage O under fading (m)", "O / T (%)"), strict=True):
        panel.set_ylabel(label)
    legend_below(figure, axes[0])
    return figure


def _curves(conditions: Conditions, curves: dict[str, list[str]], x: str, y: str) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(len(conditions), 3, (5.2, 3.8))
    for panel, (name, results) in zip(axes, conditions.items(), strict=True):
        for index, (label, points) in enumerate(curves.items()):
            style = series(index, linestyle="-" if label.startswith("SPP") else "--")
            panel.plot(results.swept(points, x), results.swept(points, y), label=label, markersize=5, **style)
        panel.set(title=name, xlabel=LABELS[x], ylabel=LABELS[y])
        panel.grid(alpha=0.25)
    return figure, axes


def _by_outage_weight(conditions: Conditions, known: Results) -> Figure:
    curves = {f"SPP, mu2 = {mu2:g}": [spp(mu1, mu2) for mu1 in MU1] for mu2 in MU2}
    curves |= {f"TSP, N = {count}": [tsp(count, beta) for beta in BETA] for count in WAYPOINTS}
    figure, axes = _curves(conditions, curves, "distance_m", "outage_m")
    for panel in axes:
        reference = (known.swept([spp(mu1) for mu1 in MU1], column) for column in ("distance_m", "outage_m"))
        panel.plot(*reference, "k*:", label="SPP, fully known map")
    legend_below(figure, axes[0])
    return figure


def _by_measurement_weight(conditions: Conditions, y: str) -> Figure:
    curves = {f"SPP, mu1 = {mu1}": [spp(mu1, mu2) for mu2 in MU2] for mu1 in (0, 2, 8)}
    curves |= {f"TSP, beta = {beta}": [tsp(count, beta) for count in WAYPOINTS] for beta in (0, 2, 8)}
    figure, axes = _curves(conditions, curves, "measured", y)
    legend_below(figure, axes[0])
    return figure
