"""A plan as an autopilot flies it, with real readings, from ends as people give them."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from airspace_checks import flown, items_of, least_distance_m, metres
from benchmarks.surveys import thinned
from ckm_field.commands import map as map_command
from ckm_field.commands import plan as command
from ckm_field.flight_plan import briefing, dynamics, itinerary
from ckm_field.flight_plan.asking import believed_map
from ckm_field.flight_plan.forecast import cells_along, forecast
from ckm_gym import ChannelMap, build_map, load_map, save_map
from ckm_gym.flight.aircraft import Aircraft
from ckm_gym.flight.rules import Rules
from fields import field
from helpers import fails, summary, words

pytestmark = pytest.mark.usefixtures("here")
ANCHOR, ACROSS, FIELD = (47, 8), "--start -85 5 35 --goal 85 5 35", Path(__file__).with_name("field")
TOWER = shapely.box(-40, -25, -10, 35)


def town(shapes, heights_m, layers=5):
    grid = {"cell_m": 10, "shape": (20, 20, layers), "floor_m": 10}
    save_map(build_map(shapes, heights_m, [(2000, 0, 30)], centre_deg=ANCHOR, **grid), "map.npz")


def plan(flags, out="out"):
    command.main(words(f"map.npz --threshold-db -30 --mu2 0 --out {out} {flags}"))
    return flown(out, ANCHOR)


def returns(points, height_m):
    """Up, home and down, from every 2 m of a flight."""
    for x, y, z in points[::20]:
        corners = [(x, y, z), (x, y, max(z, height_m)), (*points[0, :2], max(z, height_m)), points[0]]
        yield from (np.linspace(corners[n], corners[n + 1], 300) for n in range(3))


def test_the_return_height_clears_a_tower_and_names_its_parameters(capsys):
    town([TOWER], [70])
    plan(ACROSS)
    said = capsys.readouterr()
    assert summary()["failsafe"]["return_height_m"] == 75
    assert all(words in said.out for words in ("clear from 75 m", "RTL_ALT 7500", "RTL_RETURN_ALT 75"))
    assert "over the ceiling of 55 m" in said.err


@pytest.mark.parametrize("seed", range(4))
def test_the_return_height_is_clear_from_the_whole_route_and_a_lower_one_is_not(seed):
    rng = np.random.default_rng(seed)
    shapes, heights_m = shapely.buffer(shapely.points(rng.uniform(-55, 55, (6, 2))), 9, 2), rng.uniform(45, 90, 6)
    town(shapes, heights_m)
    points, height_m = (
        plan("--start -90 -90 25 --goal 90 90 25 --max-height-m 30"),
        summary()["failsafe"]["return_height_m"],
    )
    assert least_distance_m(np.vstack(list(returns(points, height_m))), shapes, heights_m) > 4.95
    assert height_m == 10 or least_distance_m(np.vstack(list(returns(points, height_m - 2))), shapes, heights_m) < 5


def test_a_return_through_a_zone_and_a_long_outage_are_warned_of(capsys):
    town([], [])
    plan(f"{ACROSS} --zones {FIELD}/ed269_list.json --threshold-db 90")
    warnings = capsys.readouterr().err
    assert "straight return from part of the route crosses the zone A1" in warnings
    assert "FS_GCS_TIMEOUT of 5 s" in warnings
    assert 17 < summary()["failsafe"]["longest_outage_s"] < summary()["predicted"]["time_s"]
    plan(f"--start -85 85 35 --goal 85 85 35 --zones {FIELD}/ed269_list.json", "clear")
    assert not re.search("lost", capsys.readouterr().err)


def with_corners_cut(folder):
    items = [item for item in items_of(folder)[1:] if item.command == 16]
    points = np.column_stack(
        [*metres(ANCHOR, *np.array([(one.y, one.x) for one in items]).T), [one.z for one in items]]
    )
    cuts = [points[:1]]
    for n in (n for n in range(1, len(items) - 1) if not items[n].param1):
        arms = points[[n - 1, n + 1]] - points[n]
        cuts.append(np.linspace(*(points[n] + 2 * arms / np.linalg.norm(arms, axis=1, keepdims=True)), 30))
    return np.vstack(cuts)


def test_it_stops_where_a_cut_corner_would_come_too_near_and_the_inspection_sees_to_that(monkeypatch, capsys):
    town([block := shapely.box(-200, 7, 3, 200)], [99])
    Path("own.py").write_text("class Round:\n    def plan(self, k): return [(10, 10, 2), k.goal]")
    flags = "--start -85 5 35 --goal 5 85 35 --clearance-m 1.9 --planner own.py:Round"
    save_map(replace(load_map("map.npz"), blocked=None), "map.npz", overwrite=True)
    plan(flags)
    assert least_distance_m(with_corners_cut("out"), [block], [99]) > 1.89
    assert [item.param1 for item in items_of("out")[3:]] == [1, 1, 0]
    monkeypatch.setattr(itinerary, "_can_be_cut", lambda *_: True)
    assert "passes 1.4" in fails(command.main, words(f"map.npz {flags}"), capsys)


@pytest.mark.parametrize(("x_m", "room_m"), [(-45.1, 0), (-46.6, 1.5), (-85, 3)])
def test_it_says_how_near_to_the_start_the_aircraft_must_stand(x_m, room_m, capsys):
    town([TOWER], [70])
    plan(f"--start {x_m} 5 35 --goal -85 65 35")
    assert summary()["flight"]["stand_within_m"] == room_m
    assert (f"within {room_m} m of --start" if room_m else "exactly at --start") in capsys.readouterr().out


def test_the_inspection_allows_for_where_the_aircraft_stands(monkeypatch, capsys):
    town([TOWER], [70])
    monkeypatch.setattr("ckm_field.flight_plan.ends.End.standing_room_m", lambda *_: 3.0)
    assert "passes 3.60 m" in fails(command.main, words("map.npz --start -46.6 5 35 --goal -85 65 35"), capsys)


def stepped(lengths_m, aircraft, step_s=1e-3):
    """Time and energy of level legs from rest to rest at 2.5 m/s/s, with only the power of steady flight."""
    time_s = energy_j = 0.0
    for left_m in lengths_m:
        speed = 0.0
        while left_m > 1e-4:
            speed = min(speed + 2.5 * step_s, aircraft.speed_m_s, np.sqrt(5 * left_m))
            left_m, time_s, energy_j = (
                left_m - speed * step_s,
                time_s + step_s,
                energy_j + step_s * aircraft.power_w(speed),
            )
    return time_s, energy_j


def test_time_and_energy_count_braking_at_turns():
    points_m = np.array([(0, 0, 30), (10, 0, 30), (10, 100, 30), (40, 100, 30), (40, 90, 30.0)])
    zigzag = itinerary.Itinerary(points_m, points_m, np.zeros(5, bool), None, None, "hover", 10)
    (time_s, energy_j), found = stepped([10, 100, 30, 10], Aircraft()), dynamics.fly(zigzag, Aircraft(), 2.5)
    kinetic_j = 20 / 9.81 / 2 * (25 + 100 + 75 + 25)
    assert found.time_s == pytest.approx(time_s, rel=0.005)
    assert energy_j + kinetic_j < found.energy_j < 1.04 * (energy_j + kinetic_j)
    assert Aircraft().effort(points_m).energy_j < 0.65 * energy_j


def test_induced_power_follows_the_weight_in_plans_alone():
    town([], [])
    plan(f"{ACROSS} --env weight_n=80")
    plan(f"{ACROSS} --env weight_n=80 induced_power_w=100", "own")
    assert [summary()["mission"][name] for name in ("induced_power_w", "induced_speed_m_s")] == [8 * 88.63, 2 * 4.03]
    assert (summary("own")["mission"]["induced_power_w"], Aircraft(weight_n=80).induced_power_w) == (100, 88.63)


SPY = """
import numpy as np
class Spy:
    def estimate(self, samples):
        open("seen", "a").write(f"{np.nanmin(samples.sinr_db)} {np.nanmax(samples.sinr_db)} {samples.noise_db}\\n")
        return samples.kriging().estimate_db, samples.kriging().variance
"""


@pytest.mark.parametrize("planner", ["free-risk", "guide"])
def test_no_noise_is_added_to_real_readings(planner):
    map_command.main(words("import --anchor 47 8 --cell 10", FIELD / "near_threshold.csv"))
    Path("spy.py").write_text(SPY)
    flags = f"--start 0 30 30 --goal 190 30 30 --mu2 0 --measurement-noise-db 3 --planner {planner}"
    command.main(words(f"map.npz {flags} --estimator spy.py:Spy --out out"))
    assert set(Path("seen").read_text().splitlines()) == {"1.0 1.4 3.0"}
    assert summary()["predicted"]["distance_m"] == pytest.approx(190)


@pytest.mark.parametrize("kind", ["flat", "varied", "sparse"])
def test_the_forecasts_interval_holds_the_truth_behind_noisy_readings(kind):
    held, widths_m, rules = [], [], Rules(measurement_noise_db=2)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        true_db = np.full((20, 9, 1), 0.3) if kind == "flat" else field((20, 9, 1), seed)
        true_db = true_db - (0 if kind == "flat" else np.median(true_db))
        read = ChannelMap(true_db + rng.normal(0, 2, true_db.shape), 10)
        believed = believed_map(thinned(read, 3) if kind == "sparse" else read, rules)
        route_m = believed.centres_m([(0, 4, 0), (19, 4, 0)])
        crossed, (low_m, high_m) = (
            cells_along(believed, route_m),
            forecast(believed, route_m, rules)["outage_interval_m"],
        )
        held.append(low_m - 1e-6 <= crossed.inside_m @ (true_db.flat[crossed.cells] < 0) <= high_m + 1e-6)
        widths_m.append(high_m - low_m)
    assert np.mean(held) >= 0.8
    # The route is 190 m long. On the flat map all of it lies 0.3 dB from the threshold, well within the noise.
    assert np.mean(widths_m) < (160 if kind == "flat" else 130)


def test_heights_are_chosen_for_a_place_on_the_ground():
    walls = [shapely.box(-70, -200, -60, 200), shapely.box(-200, -200, -82, 200), shapely.box(60, -20, 99, 20)]
    town(walls, [32, 32, 28])
    points = plan("--start -76 5 --goal 80 0")
    np.testing.assert_allclose(points[[0, -1]], [(-76, 5, 0), (80, 0, 35)], atol=0.01)
    assert least_distance_m(points, walls, [32, 32, 28]) > 4.99


@pytest.mark.parametrize(
    "flags",
    [
        "--start -25 5 35 --goal -12 30 20 --end land",
        "--goal -20 0 --start -41 5 --take-off-m 7",
        "--start -85 5 500 --goal 140 5 35",
        "--start -85 5 55 --goal 85 5 35 --max-height-m 40",
        "--start -85 5 35 --goal 70 70 15 --max-height-m 40",
        "--degrees --start 47.00005 7.9997 30 --goal 47.0005 8.0005",
    ],
)
def test_a_refusal_gives_a_whole_command_that_works(flags, capsys):
    court = shapely.box(40, 40, 100, 100).difference(shapely.box(55, 55, 85, 85))
    town([TOWER, court], [70, 70])
    message = fails(command.main, words(f"map.npz --out 'my plan' {flags} --mu2 0"), capsys)
    program, *arguments = shlex.split(message.splitlines()[-1])
    assert (program, Path("my plan").exists()) == ("ckm-plan", False)
    command.main(arguments)
    assert least_distance_m(flown("my plan", ANCHOR), [TOWER, court], [70, 70]) > 4.99


def test_of_two_plans_for_one_folder_the_second_is_refused_and_a_failure_leaves_nothing(monkeypatch, capsys):
    town([], [])
    planning = command.plan_flight

    def overtaken(*arguments):
        monkeypatch.setattr(command, "plan_flight", planning)
        plan("--start -85 5 35 --goal 85 65 35")
        return planning(*arguments)

    monkeypatch.setattr(command, "plan_flight", overtaken)
    assert "out already exists" in fails(command.main, words(f"map.npz {ACROSS} --out out"), capsys)
    assert summary()["mission"]["goal"] == [85, 65, 35]
    monkeypatch.setattr(briefing, "write_json", lambda *_: Path("no/such").read_text())
    fails(command.main, words(f"map.npz {ACROSS} --out deep/er"), capsys)
    assert not Path("deep").exists()


def test_with_no_obstacle_data_no_return_is_advised_below_the_defaults(capsys):
    save_map(ChannelMap(field((20, 20, 2), 0), 10, (-100, -100, 5), anchor_deg=ANCHOR, datum="ground"), "map.npz")
    plan("--start -85 5 10 --goal 85 5 10 --max-height-m 20")
    said = capsys.readouterr()
    assert (
        "Return at least this high. ArduCopter: RTL_ALT 1500 (from 4.7, RTL_ALT_M 15). PX4: RTL_RETURN_ALT 30"
        in said.out
    )
    assert "rests on no data" in said.out and "is clear from" not in said.out
    assert "PX4's return height of 30 m takes the aircraft to 30 m, over the ceiling of 20 m" in said.err
    assert (summary()["failsafe"]["return_height_m"], summary()["failsafe"]["clear_from_m"]) == (30, None)


def test_the_checklist_has_every_setting_that_the_plan_relies_on(capsys):
    town([TOWER], [70])
    plan(f"{ACROSS} --zones {FIELD / 'zones_many_corners.geojson'} --env descent_m_s=1.2 --end land")
    checklist = " ".join(line for line in capsys.readouterr().out.splitlines() if line.startswith("  [ ]"))
    ardupilot, px4 = summary()["failsafe"]["parameters"].values()
    assert all(f"{name} {value:g}" in checklist for name, value in (ardupilot | px4).items())
    assert ardupilot.items() >= {"FS_GCS_ENABLE": 1, "RALLY_TOTAL": 0, "FENCE_ENABLE": 1, "FENCE_TYPE": 4}.items()
    assert ardupilot.items() >= {"WPNAV_SPEED_UP": 250, "WPNAV_SPEED_DN": 120, "WP_SPD_DN": 1.2}.items()
    assert px4.items() >= {"NAV_DLL_ACT": 2, "RTL_TYPE": 0, "MPC_Z_V_AUTO_UP": 2.5, "MPC_Z_V_AUTO_DN": 1.2}.items()


def test_a_plan_climbs_and_descends_as_arducopter_does_and_the_benchmark_as_before():
    town([TOWER], [5])
    plan("--start -85 55 45 --goal 85 55 45 --end land --planner shortest")
    # Up 45 m, along 170 m, down 35 m, each with the time lost in speeding up and braking; 10 m slowly; two stops.
    expected_s = (45 / 2.5 + 2.5) + (170 / 10 + 4) + (35 / 1.5 + 1.5) + 10 / 0.5 + 2
    assert summary()["predicted"]["time_s"] == pytest.approx(expected_s)
    assert (Aircraft().climb_m_s, Aircraft().descent_m_s) == (3, 2)
