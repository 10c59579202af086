import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pyproj import Geod

from benchmarks.surveys import thinned
from ckm_baselines import evaluate
from ckm_field.commands import map as map_command
from ckm_field.commands.map_summary import map_figure
from ckm_field.commands.plan import main
from ckm_field.flight_plan.forecast import cells_along, forecast, longest_run
from ckm_gym import ChannelMap, load_map, save_map
from ckm_gym.flight.rules import Rules
from helpers import fails, random_map, started


def plan(tmp_path, channel_map, *flags, start=(5, 5, 5), goal=(85, 65, 25), name="plan"):
    save_map(channel_map, tmp_path / f"{name}.npz")
    main(
        [
            str(word)
            for word in (tmp_path / f"{name}.npz", "--start", *start, "--goal", *goal, "--out", tmp_path / name, *flags)
        ]
    )
    return pd.read_csv(tmp_path / name / "flight.csv"), json.loads((tmp_path / name / "summary.json").read_text())[
        "predicted"
    ]


def test_one_marked_cell_is_in_the_same_place_everywhere(tmp_path):
    """Cell (5, 1, 2) of a 7 x 4 x 3 grid of 20 m: 100 m east and 20 m north of the first, at 70 m."""

    def position(i, j):
        return Geod(ellps="WGS84").fwd(11, 48, np.degrees(np.arctan2(i, j)), 20 * np.hypot(i, j))[1::-1]

    rows = [(*position(i, j), 30 + 20 * k, -20 if (i, j, k) == (5, 1, 2) else 10) for i, j, k in np.ndindex(7, 4, 3)]
    pd.DataFrame(rows, columns=["lat", "lon", "alt", "sinr"]).to_csv(tmp_path / "log.csv", index=False)
    map_command.main(["import", str(tmp_path / "log.csv"), "--cell", "20", "--out", str(tmp_path / "map.npz")])
    assert np.argwhere(np.load(tmp_path / "map.npz")["sinr_db"] < 0).tolist() == [[5, 1, 2]]

    channel_map = load_map(tmp_path / "map.npz")
    settings = {
        "map": channel_map,
        "missing": 0,
        "start": (4, 1, 2),
        "goal": (0, 3, 0),
        "render_mode": "ansi",
        "view_radius": 2,
    }
    for view, where in (("global", [5, 1, 2]), ("local", [3, 2, 1])):
        env = started(observation=view, **settings)
        observation = env.reset(seed=0)[0]
        assert np.argwhere(observation["map"][0] < 0).tolist() == [where]
    assert observation["features"][2:90:15].tolist() == [1, 0, 0, 0, 0, 0]  # Outage lies in the direction +x.
    assert env.render().splitlines()[3] == "|....UX.|"

    figure = map_figure(channel_map, 0)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    red, _, blue, _ = np.asarray(canvas.buffer_rgba(), int)[::-1].T
    orange = np.argwhere(red > blue + 60)
    inside = [orange[[axes.bbox.contains(*pixel) for pixel in orange]] for axes in figure.axes[:3]]
    assert [len(pixels) > 0 for pixels in inside] == [False, False, True]
    np.testing.assert_allclose(figure.axes[2].transData.inverted().transform(inside[2].mean(axis=0)), (100, 20), atol=1)

    table, _ = plan(tmp_path, channel_map, "--degrees", start=(*position(0, 3), 30), goal=(*position(5, 1), 70))
    latitude, longitude = position(5, 1)
    np.testing.assert_allclose(
        table.iloc[-1][["i", "j", "k", "x_m", "y_m", "height_m"]], (5, 1, 2, 100, 20, 70), atol=0.01
    )
    (line,) = json.loads((tmp_path / "plan" / "flight.geojson").read_text())["features"]
    items = json.loads((tmp_path / "plan" / "flight.plan").read_text())["mission"]["items"]
    for found in (
        table.iloc[-1][["latitude", "longitude", "height_m"]],
        [*line["geometry"]["coordinates"][-1][::-1], line["properties"]["heights_m"][-1]],
        items[-1]["params"][4:],
    ):
        np.testing.assert_allclose(found, (latitude, longitude, 70), atol=1e-7, rtol=0)
    assert [item["command"] for item in items] == [22, 178] + [16] * len(table)


@pytest.mark.parametrize(
    "planner",
    ["spp", "tsp", "tsp-spp", "random", "pretrained-belief", "pretrained-ppo", "pretrained-guided", "free-risk"],
)
def test_a_plan_reads_no_unmeasured_cell(tmp_path, planner):
    whole = random_map(measured=np.random.default_rng(1).random((9, 7, 3)) < 0.4)
    table, forecast = plan(tmp_path, whole, "--planner", planner)
    again, same = plan(
        tmp_path,
        replace(whole, sinr_db=np.where(whole.measured, whole.sinr_db, np.nan)),
        "--planner",
        planner,
        name="blind",
    )
    pd.testing.assert_frame_equal(table, again)
    assert forecast == same
    assert forecast["distance_m"] == pytest.approx(
        np.linalg.norm(np.diff(table[["x_m", "y_m", "height_m"]], axis=0), axis=1).sum()
    )


def test_importing_the_flights_log_adds_the_predicted_cells(tmp_path):
    surveyed = np.zeros((9, 7, 3), bool)
    surveyed[0] = True
    table, forecast = plan(tmp_path, random_map(surveyed=surveyed, anchor_deg=(-33.9, 151.2)))
    corners = table[["latitude", "longitude", "height_m"]].to_numpy()
    track = np.linspace(corners[:-1], corners[1:], 40).reshape(-1, 3)
    pd.DataFrame(track, columns=["lat", "lon", "alt"]).assign(snr=np.arange(len(track)) % 9).to_csv(
        tmp_path / "flown.csv"
    )
    map_command.main(
        [
            "import",
            str(tmp_path / "flown.csv"),
            "--into",
            str(tmp_path / "plan.npz"),
            "--out",
            str(tmp_path / "next.npz"),
        ]
    )
    assert load_map(tmp_path / "next.npz").surveyed.sum() - surveyed.sum() == forecast["measured"] > 10


WALLED = ChannelMap(np.ones((9, 7, 3)), 10, blocked=np.indices((9, 7, 3))[0] == 4)


@pytest.mark.parametrize(
    ("flags", "start", "message"),
    [
        ([], (-5, 5, 5), "outside the map, which spans x 0 to 90 m"),
        ([], (45, 5, 5), "blocked cell"),
        ([], (5, 5, 5), "cannot be reached"),
        ([], (5,), "X Y, and a HEIGHT"),
        ([], ("nan", 5, 5), "finite"),
        (["--degrees"], (48, 11, 5), "no geographic reference"),
        (["--mu1", "-1"], (55, 5, 5), "mu1 must be at least 0"),
        (["--planner", "free-oracle"], (55, 5, 5), "needs the true map"),
        (["--estimator", "locl"], (55, 5, 5), "Did you mean 'local'"),
        (["--max-height-m", "20"], (55, 5, 5), "above --max-height-m"),
        (["--min-height-m", "26"], (55, 5, 5), "No layer"),
        (["--planner", "oracle"], (55, 5, 5), "needs the true map"),
    ],
)
def test_a_flight_that_cannot_be_planned_names_the_cause(tmp_path, capsys, flags, start, message):
    assert message in fails(lambda _: plan(tmp_path, WALLED, *flags, start=start), [], capsys)
    assert not (tmp_path / "plan").exists()


def test_the_forecast_of_outage_holds_the_truth_of_thinned_maps(here):
    rng, found = np.random.default_rng(0), []
    for n in range(4):
        whole = started(1_000_000 + n, scenario="small", shape=(30, 30, 3)).truth
        survey = thinned(whole)
        for _ in range(8):
            ends = [(side, int(rng.integers(30)), int(rng.integers(3))) for side in (0, 29)]
            (row,) = evaluate(
                "spp-risk,beam=16",
                [0],
                map=survey,
                mask=survey.real,
                gaps="interpolated",
                rounds=1,
                start=ends[0],
                goal=ends[1],
            ).itertuples()
            cells, inside_m, *_ = cells_along(whole, route_m := whole.centres_m(row.path))
            said, true_m = forecast(survey, route_m, Rules()), inside_m @ (whole.sinr_db.flat[cells] < 0)
            low_m, high_m = said["outage_interval_m"]
            found.append((true_m, said["expected_outage_m"], low_m <= true_m <= high_m))
    true_m, expected_m, held = np.mean(found, axis=0)
    assert held >= 0.75
    assert expected_m == pytest.approx(true_m, rel=0.3)


def test_the_longest_outage_of_each_draw():
    flags = np.array([[1, 1, 0, 1], [0, 0, 0, 0], [0, 1, 1, 1]], bool)
    assert longest_run(flags, np.array([1.0, 2, 4, 2.5])).tolist() == [3, 0, 8.5]


def test_with_a_battery_the_route_stops_zigzagging(tmp_path):
    channel_map = random_map((12, 10, 3), measured=np.random.default_rng(1).random((12, 10, 3)) < 0.5)
    (free, loose), (tight, sparing) = (
        plan(tmp_path, channel_map, *flags, goal=(115, 95, 25), name=name)
        for name, flags in (("without", ()), ("with", ("--battery-wh", 500)))
    )
    assert len(tight) < 0.7 * len(free)
    assert sparing["energy_j"] < 0.9 * loose["energy_j"]
