"""Figs. 4 to 11, with a panel for each condition of the map."""

import numpy as np
from matplotlib.axes import Axes

from ckm_baselines.paper.experiments import BETA, COMPLETERS, KNOWN, MU1, MU2, WAYPOINTS, Results, spp, tsp
from ckm_baselines.report.style import axis_label, plot_rounds, short_names
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import NOT_NEGATIVE, Floats
from ckm_gym.kit.plotting import COLOURS, Chart, draw_ends, draw_flight, draw_layer, series, sinr_bar, sinr_scale
from ckm_gym.kit.simulation import Mission, World

Conditions = dict[str, Results]
_FLIGHT_COLOURS = (COLOURS[3], COLOURS[5], "black")


def all_figures(conditions: Conditions, seed: int) -> dict[str, tuple[str, Chart]]:
    """Each figure's heading and picture, by file name. All conditions share the seed's true map."""
    partial = {name: results for name, results in conditions.items() if name != KNOWN}
    missions = {name: Mission(World.drawn(results.task, seed)) for name, results in partial.items()}
    truth = next(iter(missions.values())).world.truth
    maps = {"true map": truth.sinr_db} | {
        name: np.where(flown.knowledge.measured, truth.sinr_db, np.nan) for name, flown in missions.items()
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


def mse_figure(conditions: Conditions) -> Chart:
    """Fig. 11."""
    chart = Chart(len(conditions), 3, 2.2)
    for panel, (name, results) in zip(chart.axes, conditions.items(), strict=True):
        panel.set(title=name, ylabel=axis_label("mse"))
        for index, (policy, label) in enumerate(short_names(COMPLETERS).items()):
            plot_rounds(chart, panel, results.mse_from_reset(policy), label, index, limits=None, first=0)
    chart.legend()
    return chart


def _draw_maps(chart: Chart, axes: list[Axes], truth: ChannelMap, maps: dict[str, Floats]) -> None:
    layer = truth.shape[2] // 2
    scale = sinr_scale(truth.sinr_db, 0)
    for panel, (title, values_db) in zip(axes, maps.items(), strict=True):
        image = draw_layer(panel, truth, values_db, layer, scale)
        panel.set_title(title)
        chart.note_image(panel)
    sinr_bar(chart.figure, image, ax=axes, label=f"SINR at {truth.height_m(layer):.0f} m (dB)", shrink=0.8)


def _maps(truth: ChannelMap, maps: dict[str, Floats]) -> Chart:
    chart = Chart(len(maps), 3, 2.0)
    _draw_maps(chart, chart.axes, truth, maps)
    return chart


def _flights(truth: ChannelMap, conditions: Conditions, policies: dict[str, str]) -> Chart:
    """Draw flights from above and from the side, since much of the avoiding is done by changing height."""
    chart = Chart(2 * len(conditions), len(conditions), 0.3 + 3.6 / len(conditions))
    above = chart.axes[: len(conditions)]
    beside = chart.axes[len(conditions) :]
    chart.axes[0].get_gridspec().set_height_ratios([3, 1])  # type: ignore[union-attr]
    _draw_maps(chart, above, truth, dict.fromkeys(conditions, truth.sinr_db))
    for panel, side, results in zip(above, beside, conditions.values(), strict=True):
        side.set(xlim=panel.get_xlim(), xlabel="x, east (m)", ylabel="height (m)")
        for index, (label, policy) in enumerate(policies.items()):
            colour = _FLIGHT_COLOURS[index - len(policies)]
            dash = series(index)["linestyle"]
            points_m = truth.centres_m(results.first_path(policy))
            draw_flight(panel, points_m, colour, label=label, linestyle=dash)
            x_m, y_m, height_m = points_m.T
            side.plot(x_m, height_m, color=colour, linestyle=dash)
            chart.note(panel, label, x=x_m, y=y_m, height_m=height_m)
        draw_ends(panel, points_m[0], points_m[-1])
    chart.legend()
    return chart


def _repeats(conditions: Conditions) -> Chart:
    chart = Chart(3)
    labels = (axis_label("distance_m"), "outage O under fading (m)", "O / T (%)")
    for index, (name, results) in enumerate(conditions.items()):
        length_m, outage_m = (results.values("repeat", "spp", column) for column in ("distance_m", "fading_outage_m"))
        for panel, label, values in zip(
            chart.axes, labels, (length_m, outage_m, 100 * outage_m / length_m), strict=True
        ):
            panel.set_ylabel(label)
            plot_rounds(chart, panel, values, name, index, (0, 100) if "%" in label else NOT_NEGATIVE)
    chart.legend()
    return chart


def _curves(conditions: Conditions, curves: dict[str, list[str]], x: str, y: str) -> Chart:
    chart = Chart(len(conditions), 3, 2.4)
    for panel, (name, results) in zip(chart.axes, conditions.items(), strict=True):
        panel.set(title=name, xlabel=axis_label(x), ylabel=axis_label(y))
        for index, (label, points) in enumerate(curves.items()):
            dash = "-" if label.startswith("SPP") else "--"
            chart.line(panel, results.swept(points, x), results.swept(points, y), label, index, linestyle=dash)
    return chart


def _by_outage_weight(conditions: Conditions, known: Results) -> Chart:
    curves = {f"SPP, mu2 = {mu2:g}": [spp(mu1, mu2) for mu1 in MU1] for mu2 in MU2}
    curves |= {f"TSP, N = {count}": [tsp(count, beta) for beta in BETA] for count in WAYPOINTS}
    chart = _curves(conditions, curves, "distance_m", "outage_m")
    length_m, outage_m = (known.swept([spp(mu1) for mu1 in MU1], column) for column in ("distance_m", "outage_m"))
    for panel in chart.axes:
        chart.line(panel, length_m, outage_m, "SPP, fully known map", 2, marker="*", linestyle=":")
    chart.legend()
    return chart


def _by_measurement_weight(conditions: Conditions, y: str) -> Chart:
    curves = {f"SPP, mu1 = {mu1}": [spp(mu1, mu2) for mu2 in MU2] for mu1 in (0, 2, 8)}
    curves |= {f"TSP, beta = {beta}": [tsp(count, beta) for count in WAYPOINTS] for beta in (0, 2, 8)}
    chart = _curves(conditions, curves, "measured", y)
    chart.legend()
    return chart
