"""Flight plans keep to their band, follow the map's datum, and agree with the formats' specifications."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ckm_baselines.policies.baselines import ORACLES, usual_baselines
from ckm_field.commands import map as map_command
from ckm_field.commands.plan import main
from ckm_gym import ChannelMap, save_map
from helpers import ROOT, fails, words

pytestmark = pytest.mark.usefixtures("here")
FIELD = ROOT / "tests" / "field" / "importers" / "field"


def imported(name, *flags):
    map_command.main(words("import", FIELD / name, "--cell", 10, "--out", "map.npz", *flags))


def layered(shape=(8, 5, 6), floor_m=-5, **fields):
    """Layers 10 m apart in which only the lowest and the highest are out of outage."""
    sinr_db = np.where(np.isin(np.indices(shape)[2], (0, shape[2] - 1)), 9.0, -9.0)
    save_map(ChannelMap(sinr_db, 10, (0, 0, floor_m), anchor_deg=(47, 8), **fields), "map.npz")


def plan(flags):
    main(words(f"map.npz --out plan {flags}"))
    mission = json.loads(Path("plan/flight.plan").read_text())["mission"]
    return pd.read_csv("plan/flight.csv"), mission | {
        "items": [item for item in mission["items"] if "Altitude" in item]
    }


def test_take_off_rows_do_not_draw_the_flight_to_the_ground():
    imported("takeoff_rows.csv")
    assert set(plan("--start 0 0 30 --goal 140 0 30 --threshold-db 5")[0]["height_m"]) == {30}


@pytest.mark.parametrize("planner", sorted({*usual_baselines(is_fleet=False), "pretrained-guided"} - {*ORACLES}))
def test_every_planner_keeps_to_the_band(planner):
    layered(measured=np.indices((8, 5, 6)).sum(axis=0) % 2 == 0)
    table, _ = plan(f"--start 5 5 30 --goal 75 45 20 --max-height-m 44 --endurance 3 --planner {planner}")
    assert 20 <= table["height_m"].min() <= table["height_m"].max() <= 40


@pytest.mark.parametrize(
    ("fields", "ground_m"), [({"datum": "ground"}, 0), ({}, 0), ({"datum": "sea-level", "ground_m": 450}, 450)]
)
def test_a_flight_from_the_ground_climbs_first(fields, ground_m, capsys):
    layered(floor_m=ground_m - 5, **fields)
    table, mission = plan(f"--start 5 5 {ground_m} --goal 75 45 {ground_m} --min-height-m {ground_m} --mu2 0")
    points = table[["x_m", "y_m", "height_m"]].to_numpy()
    assert (points[[0, -1], 2] == ground_m).all()
    assert (points[[0, -1], :2] == points[[1, -2], :2]).all()
    assert points[1:-1, 2].min() >= ground_m + 10
    assert min(item["Altitude"] for item in mission["items"]) >= ground_m + 10
    assert f"Heights: {ground_m} to" in capsys.readouterr().out


def test_a_heading_of_sea_level_gives_a_mission_above_sea_level():
    imported("msl_heading.csv", "--ground-m", 450)
    _, mission = plan("--start 0 0 480 --goal 140 60 480")
    assert {(item["frame"], item["AltitudeMode"], item["params"][6]) for item in mission["items"]} == {(0, 2, 480)}
    assert (mission["globalPlanAltitudeMode"], mission["plannedHomePosition"][2]) == (2, 450)
    (line,) = json.loads(Path("plan/flight.geojson").read_text())["features"]
    assert {len(position) for position in line["geometry"]["coordinates"]} == {2}
    assert (set(line["properties"]["heights_m"]), line["properties"]["heights_above"]) == ({480}, "sea level")


def test_a_flag_may_not_contradict_the_map(capsys):
    imported("agl_heading.csv", "--ground-m", 450)
    ends = "map.npz --start 0 0 30 --goal 140 60 30"
    assert "heights are above ground" in fails(main, words(f"{ends} --sea-level"), capsys)
    assert "ground at 450 m" in fails(main, words(f"{ends} --ground-m 20"), capsys)
    mission = plan("--start 0 0 30 --goal 140 60 30")[1]
    assert (mission["globalPlanAltitudeMode"], mission["items"][0]["frame"], mission["plannedHomePosition"][2]) == (
        1,
        3,
        450,
    )


def test_high_flights_get_a_warning_and_doubtful_datums_a_question(capsys):
    layered(floor_m=475)
    assert "--datum sea-level" in fails(lambda _: plan("--start 5 5 480 --goal 75 45 480"), [], capsys)
    plan("--start 5 5 480 --goal 75 45 480 --datum ground")
    assert "480 m above ground, and most countries allow 120" in capsys.readouterr().err


def test_a_long_mission_and_its_distance_from_the_measurements_are_told(capsys):
    known = np.indices((300, 300, 1))[0] < 30
    save_map(ChannelMap(np.ones((300, 300, 1)), 10, (0, 0, 25), measured=known, anchor_deg=(47, 8)), "map.npz")
    _, mission = plan("--start 5 5 30 --goal 2995 2995 30 --planner shortest")
    shown = capsys.readouterr()
    assert f"{len(mission['items']) + 1} items, and many autopilots hold only 500" in shown.err
    assert "89% of the route lies more than 30 m from any measurement" in shown.out  # From the 33rd of 300 columns on.
