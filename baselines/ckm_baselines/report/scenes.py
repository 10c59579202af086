"""Pictures of one episode: its maps, and its flights from above, in 3D and as an animation."""

import html
from collections import deque
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from ckm_baselines.evaluation.episode import replay
from ckm_baselines.evaluation.flights import Flight, flights_of
from ckm_baselines.report.style import OUTAGE_COLOUR, Legend
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Floats, atomic
from ckm_gym.kit.plotting import (
    BLOCKED_COLOUR,
    UNKNOWN_COLOUR,
    Chart,
    busiest_layer,
    draw_ends,
    draw_flight,
    draw_layer,
    draw_masts,
    short,
    sinr_bar,
    sinr_scale,
    uav_colour,
    value_label,
)
from ckm_gym.kit.simulation import Mission, World, frame_of
from ckm_gym.kit.tasks import Task

Paths = list[list[list[list[int]]]]  # By round, by UAV, by waypoint, (i, j, k).
_MAX_MARKERS = 4000
_MAX_FRAMES = 150
_IN_OUTAGE: dict[str, Any] = {"color": OUTAGE_COLOUR, "linewidth": 3}


def _begun(task: Task, seed: int) -> Mission:
    return Mission(World.drawn(task.without(["observation"]), seed), task.estimator.make())


def maps_chart(paths: Paths, seed: int, tasks: Sequence[Task]) -> Chart:
    """One layer: the truth and the readings, and under them each task's estimate and its variance after the flights."""
    missions = [_begun(task, seed) for task in tasks]
    first = missions[0]
    truth = first.world.truth
    at_reset_db = first.knowledge.samples.sinr_db
    for mission in missions:
        deque(replay(paths, mission), maxlen=0)
    layer = busiest_layer(np.concatenate([path for of_all in paths for path in of_all]))
    columns = 1 + len(tasks)
    chart = Chart(2 * columns, columns, min(6.2 / columns + 0.45, 2.8))
    above = chart.axes[:columns]
    below = chart.axes[columns:]
    scale = sinr_scale(truth.sinr_db, first.rules.threshold_db)
    image = draw_layer(above[0], truth, truth.sinr_db, layer, scale)
    above[0].set_title("true" if first.rules.load is None else "true, in the long run")
    draw_layer(below[0], truth, at_reset_db, layer, scale)
    below[0].set_title("readings at reset")
    variances = Normalize(0, max(float(mission.knowledge.variance[..., layer].max()) for mission in missions) or 1)
    for task, mission, upper, lower in zip(tasks, missions, above[1:], below[1:], strict=True):
        draw_layer(upper, truth, mission.knowledge.estimate_db, layer, scale)
        upper.set_title(short(f"{task.estimator.name}: estimate"))
        variance_image = draw_layer(lower, truth, mission.knowledge.variance, layer, variances, "viridis")
        lower.set_title(short(f"{task.estimator.name}: variance"))
    sinr_bar(chart.figure, image, value_label(truth), ax=above, shrink=0.9)
    chart.figure.colorbar(variance_image, ax=below, label="variance (dB²)", shrink=0.9)

    above[0].plot([], [], " ", label=f"At a height of {truth.height_m(layer):.0f} m:")
    greys = {"unmeasured": UNKNOWN_COLOUR} | ({"blocked": BLOCKED_COLOUR} if truth.blocked[..., layer].any() else {})
    for name, colour in greys.items():
        above[0].plot([], [], "s", color=colour, markersize=7, label=name)
    for panel in chart.axes:
        chart.note_image(panel)
        panel.label_outer()
    chart.legend()
    return chart


def flights_chart(flights: dict[str, Paths], world: World, legend: Legend) -> Chart:
    """Each policy's first round from above and, under that, its height, with its stretches in outage marked.

    Flights change layer all the time, so every panel has the same ground: the share of each column that is in outage.
    Under load that is halfway through the panel's flight, and the stretches are as the flight met them.
    """
    columns = 4 if len(flights) in (4, 7, 8) or len(flights) > 9 else 3
    chart = Chart(len(flights), columns, 2.9 if len(flights) < 3 else 7.8 / columns, strip_height_in=0.95)
    truth = world.truth
    network = world.scene.network
    sites_m = truth.masts if network is None else network.masts.sites_m
    for n, (panel, strip, (policy, paths)) in enumerate(zip(chart.axes, chart.strips, flights.items(), strict=True)):
        flown = list(flights_of(world, paths[:1]))
        time_s = max(world.rules.aircraft.effort(flight.points_m).time_s for flight in flown) / 2
        image = _draw_outage_share(panel, world, time_s)
        panel.set_title(short(legend.names[policy]))
        if sites_m is not None:
            draw_masts(panel, np.unique(sites_m[:, :2], axis=0))
        for uav, flight in enumerate(flown):
            name, colour = (f"UAV {uav}", uav_colour(uav)) if len(flown) > 1 else (None, legend.colour(policy))
            along_m = _along_m(flight)
            outage_m = _in_outage_m(flight, world.rules.threshold_db)
            x_m, y_m, height_m = flight.points_m.T
            draw_flight(panel, flight.points_m, colour, label=name if uav < 8 else None)
            panel.plot(*(np.interp(outage_m, along_m, axis) for axis in (x_m, y_m)), label="in outage", **_IN_OUTAGE)
            draw_ends(panel, *flight.points_m[[0, -1]])
            strip.plot(along_m, height_m, color=colour)
            strip.plot(outage_m, np.interp(outage_m, along_m, height_m), **_IN_OUTAGE)
            chart.note(panel, f"{policy}, {name or 'flight'}", x=x_m, y=y_m, height_m=height_m)
        heights_m = truth.origin_m[2], truth.origin_m[2] + truth.shape[2] * truth.cell_m
        strip.set(xlabel="distance flown (m)", ylabel="height (m)", ylim=heights_m)
        strip.locator_params(nbins=3)
        for axes in (panel, strip) if n % min(columns, len(flights)) else ():
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    bar = chart.figure.colorbar(image, ax=[*chart.axes, *chart.strips], label="column in outage (%)", shrink=0.6)
    bar.ax.set_ylim(0, 100)
    chart.legend()
    return chart


def _draw_outage_share(panel: Axes, world: World, time_s: float) -> AxesImage:
    truth = world.truth
    free = ~world.truth.blocked
    in_outage = (world.outage(time_s) & free).sum(axis=2, keepdims=True)
    share = 100 * in_outage / np.maximum(free.sum(axis=2, keepdims=True), 1)
    ground = ChannelMap(share, truth.cell_m, truth.origin_m, np.asarray(truth.blocked.all(axis=2, keepdims=True)))
    if world.loads is not None:
        panel.text(0.03, 0.97, f"map at {time_s:.0f} s", transform=panel.transAxes, va="top")
    return draw_layer(panel, ground, share, 0, Normalize(0, 160), "Greys")


def _along_m(flight: Flight) -> Floats:
    return np.r_[0, np.linalg.norm(np.diff(flight.points_m, axis=0), axis=1).cumsum()]  # type: ignore[no-any-return]


def _in_outage_m(flight: Flight, threshold_db: float) -> Floats:
    """The distance along a flight, twenty times in each cell, and NaN where it had a link."""
    edges_m = np.r_[0, flight.inside_m.cumsum()]
    along_m = np.linspace(edges_m[:-1], edges_m[1:], 20, axis=1)
    along_m[flight.sinr_db >= threshold_db] = np.nan
    return along_m.reshape(-1)


def flights_3d(flights: dict[str, Paths], world: World, legend: Legend) -> str:
    """An HTML fragment, with Plotly inside it, of each policy's first round among the cells in outage at take-off."""
    import plotly.graph_objects as go

    truth = world.truth

    def xyz(cells: Any) -> dict[str, Any]:
        return dict(zip("xyz", truth.centres_m(cells).T.round(1).tolist(), strict=True))

    figure = go.Figure()
    clouds = {
        "cells in outage": (world.outage(0.0) & ~truth.blocked, "#b0a08a"),
        "blocked": (truth.blocked, "#333"),
    }
    for name, (mask, colour) in clouds.items():
        cells = np.random.default_rng(0).permutation(np.argwhere(mask))[:_MAX_MARKERS]
        marker = {"size": 2, "color": colour, "opacity": 0.3}
        figure.add_scatter3d(**xyz(cells), name=name, mode="markers", marker=marker, hoverinfo="skip")
    for index, (policy, paths) in enumerate(flights.items()):
        line = {"width": 6, "color": legend.colour(policy)}
        name = html.escape(policy, quote=False)
        for uav, path in enumerate(paths[0]):
            uav_line = line | ({"color": uav_colour(uav)} if len(paths[0]) > 1 else {})
            shown = "legendonly" if index and len(paths[0]) > 1 else True  # Fleets are shown one at a time.
            figure.add_scatter3d(
                **xyz(path), name=name, legendgroup=name, showlegend=not uav, visible=shown, mode="lines", line=uav_line
            )
    ends = [paths[0][0][0], paths[0][0][-1]]
    figure.add_scatter3d(
        **xyz(ends), text=["start", "goal"], mode="markers+text", marker={"size": 5, "color": "black"}, showlegend=False
    )
    titles = {"xaxis_title": "x, east (m)", "yaxis_title": "y, north (m)", "zaxis_title": "height (m)"}
    longest = max(truth.shape[:2])
    aspect = {"x": 1.5 * truth.shape[0] / longest, "y": 1.5 * truth.shape[1] / longest, "z": 0.5}
    camera = {"eye": {"x": 0.7, "y": -1.7, "z": 1.0}, "center": {"x": 0, "y": 0, "z": -0.2}}
    scene = titles | {"aspectratio": aspect, "camera": camera}
    figure.update_layout(
        template="plotly_white", height=600, margin=dict.fromkeys("lrtb", 10), scene=scene, legend_itemsizing="constant"
    )
    return str(
        figure.to_html(full_html=False, include_plotlyjs=True, div_id="flights-3d", config={"displaylogo": False})
    )


def write_gif(path: Path, paths: Paths, seed: int, task: Task) -> None:
    """An animation of a whole episode, thinned to at most 150 frames."""
    from PIL import Image

    steps = sum(max(map(len, of_all)) - 1 for of_all in paths)
    shown = set(np.linspace(0, steps, _MAX_FRAMES).round().astype(int).tolist())
    mission = _begun(task, seed)
    states = enumerate(chain([None], replay(paths, mission)))
    frames = [frame_of(mission) for step, _ in states if step in shown]
    # With one palette for all frames, only what changes has to be stored.
    palette = Image.fromarray(np.vstack(frames[:: max(len(frames) // 4, 1)])).quantize(dither=Image.Dither.NONE)
    first, *rest = (Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with atomic(path) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=150, loop=0)
