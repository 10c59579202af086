"""Ordinary files that are easy to misread. Each is used, or named, or refused."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely

from airspace_checks import degrees, flown, items_of, least_distance_m, metres
from ckm_field.commands import map as map_command
from ckm_field.commands.plan import main
from ckm_field.places.lengths import readings_m
from ckm_field.places.masts import read_masts
from ckm_field.places.options import MastOptions
from ckm_field.places.terrain import Terrain
from ckm_field.places.zone_limits import limits_of
from ckm_field.places.zones import read_zones
from ckm_field.readers import vector_files
from ckm_gym import load_map
from helpers import fails, summary, words

ANCHOR, ACROSS = (47, 8), "--start -85 5 35 --goal 85 5 35"
BLOCK, WORKS = shapely.box(-30, -40, 30, 40), shapely.box(-30, -30, 30, 40)


@pytest.fixture(autouse=True)
def _field(here):
    shutil.copytree(Path(__file__).with_name("field"), here, dirs_exist_ok=True)


def build(flags="--masts far_mast.csv", centre="47 8"):
    map_command.main(words(f"build --centre {centre} --cell 10 --env shape=[20,20,5] floor_m=10 {flags}"))


def plan(flags="", ends=ACROSS, home_m=0.0):
    main(words(f"map.npz --threshold-db -30 --mu2 0 --out out {flags} {ends}"))
    return flown("out", ANCHOR, home_m)


def refusal(flags, capsys):
    return fails(main, words(f"map.npz --threshold-db -30 --mu2 0 --out out {flags} {ACROSS}"), capsys)


def warned(words):
    return any(words in warning for warning in summary()["warnings"])


@pytest.mark.parametrize(
    ("flags", "shape", "top_m", "is_assumed"),
    [
        ("--footprints height_1250ft.geojson", BLOCK, 381, False),
        ("--footprints extruded.kml", BLOCK, 60, False),
        ("--footprints missing_member.osm", BLOCK, 60, True),
        ("--footprints turbine.osm", shapely.Point(0, 5).buffer(40), 110, False),
        ("--footprints turbine_with_height.osm", shapely.Point(0, 25).buffer(40), 110, False),
        ("--masts masts_tx_ant_ht.csv", shapely.Point(0, 5), 60, False),
        ("--masts masts_antennaht.csv", shapely.Point(0, 5), 60, False),
        ("--masts masts_blank_height.csv", shapely.Point(0, 5), 60, True),
    ],
)
def test_an_obstacle_is_avoided_at_its_true_size(flags, shape, top_m, is_assumed, capsys):
    build(flags)
    capsys.readouterr()
    assert least_distance_m(plan(), [shape], [top_m]) > 4.98
    assert capsys.readouterr().out.startswith("Check first: The route passes over or near") == is_assumed
    assert ("assumed height" in summary()["warnings"][0]) == is_assumed
    stored = getattr(load_map("map.npz"), flags.split()[0].removeprefix("--"))  # A made-up mast may top a roof.
    assert stored[:, 2].max() == pytest.approx(top_m)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("missing_node.osm", "incomplete"),
        ("missing_two_nodes.osm", "incomplete"),
        ("heights_in_feet.geojson", "may be feet"),
    ],
)
def test_what_was_assumed_is_said_by_the_build_and_again_by_the_plan(name, said, capsys):
    build(f"--footprints {name}")
    assert re.search(f"{name}: .*{said}", capsys.readouterr().err)
    plan()
    assert said in capsys.readouterr().out
    assert any(said in note for note in summary()["assumptions"])


def test_the_lost_half_of_a_building_is_no_place_to_go(capsys):
    build("--footprints missing_node.osm")
    assert "inside the building of 60 m" in fails(main, words("map.npz --start -25 85 35 --goal -25 -25 35"), capsys)


@pytest.mark.parametrize(
    ("value", "found"),
    [
        ("1,250 ft", [0.381, 381]),
        ("1.250", [1.25, 1250]),
        (1.25, [1.25]),
        ("1 250", [1250]),
        ("1,250.5 m", [1250.5]),
        ("12,5", [12.5]),
        ("0.125", [0.125]),
        ("6'6\"", [1.9812]),
        ("12;15", [12, 15]),
        ("2 NM", [3704]),
        ("3 storeys", []),
    ],
)
def test_the_readings_of_a_length(value, found):
    assert readings_m(value, 1.0) == pytest.approx(found)


@pytest.mark.parametrize("separator", ["\t", ",", ";", "|"])
def test_addresses_with_spaces_do_not_split_a_mast_list(separator):
    rows = ["Site,Street address,x,y,mast height", "1,12 Main St,10,20,60", "2,3 High Road 8001,50,70,40"]
    Path("masts.txt").write_text("\n".join(rows).replace(",", separator))
    masts = read_masts(Path("masts.txt"), MastOptions())
    assert [list(masts[role]) for role in ("x", "y", "height")] == [[10, 50], [20, 70], [60, 40]]


@pytest.mark.parametrize(
    ("files", "home_m", "highest_m"),
    [
        ("dem_cm_unit.tif", 20, 35),
        ("dem_sidecar.tif", 201, 43),
        ("dem_west.tif dem_east.tif", 400, 35),
        ("N47E008.hgt.zip dem_west.tif", 400, 35),
        ("N47E008.hgt", 400, 35),
    ],
)
def test_terrain_is_read_in_its_unit_and_from_all_its_tiles(files, home_m, highest_m):
    zipfile.ZipFile("N47E008.hgt.zip").extractall()
    build()
    main(words(f"--terrain {files} map.npz --planner shortest --out out {ACROSS}"))
    home, *items = items_of("out")
    assert home.z == pytest.approx(home_m, abs=1)
    assert max(item.z for item in items) == pytest.approx(highest_m, abs=4.5)


def test_a_route_just_past_a_tiles_edge_is_flagged_on_level_ground_and_refused_on_a_slope(capsys):
    build()
    main(words(f"--terrain N47E008.hgt.zip map.npz --planner shortest --out level {ACROSS}"))
    assert capsys.readouterr().out.count("Check first: At (-85.0, 5.0) m the route is up to a pixel past the edge") == 1
    (400 + 3 * np.indices((1201, 1201))[1]).astype(">i2").tofile("N47E008.hgt")
    assert "does not cover the route" in refusal("--terrain N47E008.hgt", capsys)


def test_an_hgt_tile_is_placed_north_first_by_its_name():
    north, east = np.indices((1201, 1201))
    (1200 - north + 2 * east).astype(">i2").tofile("S17W072.hgt")
    terrain = Terrain([Path("S17W072.hgt")], (-16.75, -71.5), (-100, -100, 100, 100))
    assert terrain.elevation_m(0, 0) == pytest.approx(300 + 2 * 600)


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ("dem_ellipsoid.tif", "dem_ellipsoid.tif: Its elevations are above the ellipsoid"),
        ("dem_zero_voids.tif", "taken for voids"),
        ("dem_west.tif", "dem_west.tif does not cover the route"),
        ("dem_west.tif dem_cm_unit.tif", "differ by 380 m"),
        ("tower.geojson", "tower.geojson: It is no GeoTIFF"),
    ],
)
def test_terrain_that_cannot_be_trusted_is_refused(files, said, capsys):
    build()
    assert said in refusal(f"--terrain {files}", capsys)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "shape", "said"),
    [
        ("zone_1500.geojson", WORKS, "two ways"),
        ("zone_0_to_0.geojson", WORKS, "closed at all heights"),
        ("zone_and_point.geojson", WORKS, "skipped"),
        ("ed269_list.json", WORKS, ""),
        ("openair.txt", shapely.box(-21, -30.8, 21, 30.8), ""),
    ],
)
def test_a_route_goes_round_a_zone(name, shape, said):
    build()
    assert least_distance_m(plan(f"--zones {name}"), [shape], [999]) > 4.95
    assert warned(said)


@pytest.mark.parametrize(
    ("name", "under_m"), [("ed318_no_uom.json", 60), ("faa_squares.geojson", 60.96), ("openaip.geojson", 304.8)]
)
def test_a_route_goes_under_a_zone(name, under_m):
    build()
    assert plan(f"--zones {name}")[:, 2].max() <= under_m - 5
    assert min(zone.lower.metres for zone in read_zones(Path(name), ANCHOR, (-99, -99, 99, 99)).zones) == under_m
    assert warned("not in the geofence")


def test_zones_in_the_wrong_order_far_away_across_the_date_line_or_too_large(capsys, monkeypatch):
    build()
    assert "zone_swapped.geojson: It has latitude before longitude" in refusal("--zones zone_swapped.geojson", capsys)
    plan("--zones zone_date_line.geojson")
    assert warned("No zone of zone_date_line.geojson is near")
    shutil.rmtree("out")
    Path("map.npz").unlink()
    build(centre="-16.8 180")
    assert "inside the zone Works" in refusal("--zones zone_date_line.geojson", capsys)
    monkeypatch.setattr(vector_files, "MAX_BYTES", 100)
    assert "ed269_list.json has over 100 bytes" in refusal("--zones ed269_list.json", capsys)


@pytest.mark.parametrize(
    ("lines", "area_m2", "limits_m"),
    [
        ("AL 300ft MSL\nAH 1,000 ft AGL\nDC 0.1", np.pi * 185.2**2, (91.44, 304.8)),
        ("AL SFC\nAH UNL\nDP 47:00 N 8:00 E\nDA 0.1, 0, 90", np.pi * 185.2**2 / 4, (-np.inf, np.inf)),
        ("AL FL 100\nAH FL195\nV D=-\nDP 47:00 N 8:00 E\nDA 0.1, 0, 90", np.pi * 185.2**2 * 0.75, (2090.8, 7335.14)),
        ("AL 10m GND\nAH ask\nDB 47:00:06 N 8:00:00 E, 46:59:54 N 8:00:00 E", np.pi * 185.3**2 / 2, (-np.inf, np.inf)),
    ],
)
def test_openairs_circles_arcs_and_limits(lines, area_m2, limits_m):
    Path("air.txt").write_text(f"AC R\nAN Test * a remark\nV X=47:00:00N 008:00:00E\n{lines}\n")
    (zone,) = read_zones(Path("air.txt"), ANCHOR, (-500, -500, 500, 500)).zones
    assert zone.shape.area == pytest.approx(area_m2, rel=0.002)
    assert (zone.lower.metres, zone.upper.metres) == pytest.approx(limits_m)


def fence():
    areas = json.loads(Path("out/flight.plan").read_text())["geoFence"]["polygons"]
    return [shapely.Polygon(np.column_stack(metres(ANCHOR, *np.transpose(one["polygon"])[::-1]))) for one in areas]


@pytest.mark.parametrize("goal", ["85 5 35", "85 -15 35"])
def test_the_fence_holds_every_zone_whole_in_64_corners(goal, capsys):
    build()
    route = shapely.LineString(plan("--zones zones_many_corners.geojson", f"--start -85 5 35 --goal {goal}")[:, :2])
    ponds = shapely.get_parts(shapely.from_geojson(Path("zones_many_corners.geojson").read_text()))
    ponds = shapely.transform(ponds, lambda corners: np.column_stack(metres(ANCHOR, *corners.T)))
    assert sum(len(one.exterior.coords) - 1 for one in fence()) <= 64
    assert all(any(one.buffer(0.01).covers(pond) and one.area < 1.05 * pond.area for one in fence()) for pond in ponds)
    assert min(route.distance(one) for one in fence()) > 4.98
    assert "replaces the aircraft's own fence" in capsys.readouterr().out


def test_a_fence_is_never_near_the_route_and_names_what_it_leaves_out():
    build()
    plan("--zones zone_above_51m.geojson", "--start -85 5 35 --goal -30.3 45 35")
    assert (fence(), warned("not in the geofence")) == ([], True)
    rng, features = np.random.default_rng(0), []
    for n in range(20):
        turn, radii = np.linspace(0, 2 * np.pi, 90), np.r_[(own := rng.uniform(5, 12, 89)), own[0]]
        ring = degrees(ANCHOR, -250 + 26 * n + radii * np.cos(turn), 30 + 10 * n + radii * np.sin(turn))
        features.append({"geometry": {"type": "Polygon", "coordinates": [np.transpose(ring).tolist()]}})
    Path("many.json").write_text(json.dumps({"features": features}))
    shutil.rmtree("out")
    plan("--zones many.json")
    assert (len(fence()), sum(len(one.exterior.coords) - 1 for one in fence())) == (16, 64)
    assert warned("stores only 64 points")


def test_no_waypoint_is_at_the_altitude_that_means_the_present_one():
    build("--footprints roof45.geojson")
    plan("--take-off-m 45", "--start -85 5 55 --goal 85 5 45", 45)
    assert 0.01 < min(abs(item.z) for item in items_of("out")[1:] if item.command == 16) < 0.05


def test_an_anchor_does_not_move_a_map_in_silence(capsys):
    build()
    map_command.main(words("import map.npz --anchor 48 9 --out moved.npz"))
    assert "moved the map by 134" in capsys.readouterr().err
    plan("--anchor 47.001 8")
    assert warned("moved the map by 111")
    Path("map.npz").unlink()
    build("--footprints tower.geojson")
    assert "would move its buildings" in fails(main, words(f"map.npz {ACROSS} --anchor 48 9"), capsys)


@pytest.mark.parametrize("code", [1, 1.0, "1"])
def test_openaips_codes_may_be_saved_as_text_or_with_a_point(code):
    lower = limits_of({"lowerlimit": {"value": 1000, "unit": code, "referenceDatum": code}}).lower
    assert lower == (pytest.approx(304.8), "sea-level")
