"""Plans keep their distance from walls, masts, terrain and zones, and fit the battery."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer

from airspace_checks import degrees, flown, items_of, least_distance_m, metres
from ckm_field.commands import map as map_command
from ckm_field.commands.plan import main
from ckm_field.flight_plan.airspace import Airspace
from ckm_gym import ChannelMap, build_map, load_map, save_map
from helpers import DATA, ROOT, fails, needs_data, words

pytestmark = pytest.mark.usefixtures("here")
ANCHOR = (47, 8)
FIELD = ROOT / "tests" / "field" / "places" / "field"
ACROSS = "--start -95 5 35 --goal 95 5 35 --mu2 0"


def built(name, layers=5):
    flag = "--masts" if name.endswith("csv") else "--footprints"
    map_command.main(
        words(f"build --centre 47 8 --cell 10 --env shape=[20,20,{layers}] floor_m=10 {flag}", FIELD / name)
    )
    if flag == "--footprints":
        shapes = shapely.get_parts(shapely.from_geojson((FIELD / name).read_text()))
        return shapely.transform(shapes, lambda corners: np.column_stack(metres(ANCHOR, *corners.T)))
    return None


def open_map(floor_m=10, layers=6, **fields):
    sinr_db = np.random.default_rng(0).normal(3, 3, (20, 20, layers))
    save_map(
        ChannelMap(sinr_db, 10, (-100, -100, floor_m), anchor_deg=ANCHOR, **({"datum": "ground"} | fields)), "map.npz"
    )


def plan(flags, out="plan", home_m=0.0):
    main(words(f"map.npz --out {out} {flags}"))
    return flown(out, ANCHOR, home_m)


def refusal(flags, capsys):
    message = fails(main, words(f"map.npz --out refused {flags}"), capsys)
    assert not Path("refused").exists()
    return message


def summary(out="plan"):
    return json.loads(Path(out, "summary.json").read_text())


def test_a_start_beside_a_wall_is_refused_and_the_point_that_is_named_is_flown_from_exactly(capsys):
    house = built("street.geojson")
    message = refusal("--start -79.5 5 35 --goal 5 55 35", capsys)
    assert "0.5 m from the building of 22 m" in message
    nearest = re.search(r"--start \S+ \S+ 35", message)[0]
    points = plan(f"{nearest} --goal 3.3 57.1 32")
    np.testing.assert_allclose(points[[0, -1]], [(*map(float, nearest.split()[1:3]), 0), (3.3, 57.1, 32)], atol=0.01)
    assert 4.99 < least_distance_m(points, house, [22]) < 5.6


def test_a_start_on_a_roof_needs_its_height_and_the_mission_allows_for_it(capsys):
    houses, ends = built("roof.geojson", 11), "--start -85 5 55 --goal 85 5 55 --max-height-m 120"
    for wrong in ("", "--take-off-m 30", "--take-off-m 52"):
        assert "--take-off-m 45" in refusal(f"{ends} {wrong}", capsys)
    points = plan(f"{ends} --take-off-m 45 --end return", home_m=45)
    assert 60 <= max(item.z for item in items_of("plan")[1:]) <= 75
    assert least_distance_m(points[np.hypot(*(points[:, :2] - (-85, 5)).T) > 0.01], houses, [45, 100]) > 4.99
    np.testing.assert_allclose(points[-1], (-85, 5, 45), atol=0.01)
    assert "--end hover" in refusal("--start 85 5 55 --goal -85 5 55 --end land", capsys)


@pytest.mark.parametrize("is_older", [False, True])
def test_a_mast_and_a_corner_are_given_room_also_on_an_older_map(is_older):
    def aged():
        if is_older:
            save_map(replace(load_map("map.npz"), footprints=None), "map.npz", overwrite=True)

    built("mast.csv")
    aged()
    points = plan("--start -85 5 25 --goal 85 5 25 --threshold-db -5 --planner shortest")
    assert least_distance_m(points, shapely.points([(5, 5)]), [45]) > 4.99
    Path("map.npz").unlink()
    house = built("corner.geojson")
    aged()
    points = plan("--planner free-risk --start -45 -5 25 --goal 5 45 25 --threshold-db -30", "second")
    assert least_distance_m(points, house, [55]) > 4.99


@pytest.mark.parametrize(("cells", "more"), [("B,40", "--where operator=A"), ("A,high", ""), ("A,4000", "")])
def test_a_mast_that_the_radio_model_leaves_out_is_avoided_all_the_same(cells, more, capsys):
    head, far = "lat,lon,height,operator,power\n", "47.0007,8,25,A,40\n"
    Path("all.csv").write_text(f"{head}{far}47.00004498,8.00006574,45,{cells}\n47.0005,8,tall,A,40\n")
    Path("one.csv").write_text(head + far)
    for name in ("one", "all"):
        flags = f"--masts {name}.csv {more} --out {name}.npz"
        map_command.main(words(f"build --centre 47 8 --cell 10 --env shape=[20,20,5] floor_m=10 {flags}"))
    assert "all.csv: 1 masts have no usable height" in capsys.readouterr().err
    np.testing.assert_array_equal(load_map("all.npz").sinr_db, load_map("one.npz").sinr_db)
    Path("all.npz").rename("map.npz")
    points = plan("--start -85 5 25 --goal 85 5 25 --threshold-db -5 --planner shortest")
    assert least_distance_m(points, shapely.points([(5, 5)]), [45]) > 4.99


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_over_a_random_city_comes_too_near(seed, capsys):
    rng = np.random.default_rng(seed)
    shapes = [shapely.MultiPoint(rng.uniform(-14, 14, (4, 2)) + at).convex_hull for at in rng.uniform(-90, 90, (14, 2))]
    heights_m, masts, cell_m = (
        rng.uniform(8, 70, 14),
        rng.uniform((-80, -80, 20), (80, 80, 60), (3, 3)),
        rng.choice([6, 10, 16]),
    )
    grid = {"cell_m": cell_m, "shape": (190 // cell_m, 190 // cell_m, 4), "floor_m": 10}
    city = build_map(shapes, heights_m, masts, centre_deg=ANCHOR, **grid)
    save_map(replace(city, measured=rng.random(city.shape) < 0.6), "map.npz")
    Path("own.py").write_text("class Straight:\n    def plan(self, knowledge): return [knowledge.goal]")
    obstacles, written = ([*shapes, *shapely.points(city.masts[:, :2])], [*heights_m, *city.masts[:, 2]]), 0
    for n, planner in enumerate(["spp-risk", "free-risk", "tsp", "own.py:Straight", "random", "guide"] * 2):
        (start, goal), clearance_m = rng.uniform((-85, -85, 12), (85, 85, 33), (2, 3)).round(2), rng.choice([2, 5, 8])
        flags = (
            "--start {} {} {} --goal {} {} {}".format(*start, *goal)
            + f" --end {rng.choice(['hover', 'land', 'return'])}"
        )
        try:
            points = plan(f"{flags} --planner {planner} --clearance-m {clearance_m}", f"plan{n}")
        except SystemExit:
            assert "nothing is written" not in capsys.readouterr().err  # The search itself must have kept clear.
            continue
        written += 1
        assert least_distance_m(points, *obstacles) > clearance_m - 0.02
        assert max(np.linalg.norm(points - end, axis=1).min() for end in (start, goal)) < 0.06
    assert written


def test_the_inspection_stops_what_the_search_lets_through(monkeypatch, capsys):
    built("mast.csv")
    monkeypatch.setattr(Airspace, "closed", np.zeros((20, 20, 5), bool))
    ends = "--start -85 5 25 --goal 85 5 25 --planner shortest"
    assert "from the mast of 45 m at (5, 5) m" in refusal(ends, capsys)
    Path("own.py").write_text("class High:\n    def plan(self, k): return [(3, 12, 4), (3, 12, 1), k.goal]")
    assert "leaves the band" in refusal(f"{ends} --planner own.py:High --max-height-m 30 --endurance 4", capsys)


def hill_m(x, y):
    return 500 + 45 * np.exp(-(x**2 + y**2) / 40**2) + 0.05 * x


def terrain(epsg=32632, void=False, width=120, unit=1.0):
    to_crs = Transformer.from_crs(4326, epsg, always_xy=True)
    (x, y), step = to_crs.transform(8, 47), 3e-5 if epsg == 4326 else 3
    transform = rasterio.Affine(step, 0, x - 60 * step, 0, -step, y + 60 * step)
    east, north = metres(
        ANCHOR, *to_crs.transform(*(transform * (np.indices((120, width))[::-1] + 0.5)), direction="INVERSE")
    )
    values = np.where(void & (np.abs(east) < 4), -9999, hill_m(east, north) / unit)
    with rasterio.open("dem.tif", "w", "GTiff", width, 120, 1, f"EPSG:{epsg}", transform, "float32", -9999) as file:
        file.write(values, 1)
        file.units = ["metre" if unit == 1 else "ft"]


@pytest.mark.parametrize(("epsg", "unit"), [(4326, 1), (32632, 1), (2056, 0.3048)])
def test_a_map_above_ground_follows_the_terrain_within_its_band(epsg, unit):
    open_map()
    terrain(epsg, unit=unit)
    for out, band, low_m, high_m in (
        ("loose", "", 30, 40),
        ("tight", "--min-height-m 35 --max-height-m 36", 34.85, 36.15),
    ):
        points = plan(f"{ACROSS} --planner shortest --terrain dem.tif {band}", out, hill_m(-95, 5))
        above_m = (points[:, 2] - hill_m(*points[:, :2].T))[points[:, 0] > -94.9]
        assert low_m <= above_m.min() <= above_m.max() <= high_m
    assert items_of("loose")[0].z == pytest.approx(hill_m(-95, 5), abs=0.1)
    assert 4 < len(items_of("loose")) < 14


def test_a_map_above_sea_level_keeps_its_distance_from_the_terrain(capsys):
    open_map(510, 14, datum="sea-level")
    terrain()
    points = plan(
        "--start -95 5 525 --goal 95 5 525 --terrain dem.tif --min-height-m 15 --max-height-m 40 --planner free-risk",
        home_m=hill_m(-95, 5),
    )
    above_m = (points[:, 2] - hill_m(*points[:, :2].T))[np.hypot(*(points[:, :2] - (-95, 5)).T) > 0.01]
    assert 15 <= above_m.min() <= above_m.max() <= 40
    assert "120 m" not in capsys.readouterr().err
    plan("--start -95 5 635 --goal 95 5 635 --terrain dem.tif --max-height-m 640", "high")
    assert "most countries allow 120 m" in capsys.readouterr().err
    assert "below the ground" in refusal("--start 0 0 525 --goal 95 5 525 --terrain dem.tif", capsys)


@pytest.mark.parametrize("flaw", [{"void": True}, {"width": 70}])
def test_terrain_with_a_void_or_an_edge_on_the_route_is_refused(flaw, capsys):
    open_map()
    terrain(**flaw)
    assert "does not cover the route" in refusal(f"{ACROSS} --terrain dem.tif", capsys)


def ring(west, south, east, north):
    return [
        np.column_stack(degrees(ANCHOR, *shapely.get_coordinates(shapely.box(west, south, east, north)).T)).tolist()
    ]


def ed_318(lower, upper, above="AGL", unit="m", kind="PROHIBITED", outline=None):
    layer = {"lower": lower, "upper": upper, "lowerReference": above, "upperReference": above, "uom": unit}
    geometry = (outline or {"type": "Polygon", "coordinates": ring(-20, -300, 20, 300)}) | {"layer": layer}
    own = {"identifier": "Z1", "type": kind, "limitedApplicability": [{"endDateTime": "2001-01-01T00:00:00Z"}]}
    Path("zones.json").write_text(
        json.dumps(
            {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": geometry, "properties": own}]}
        )
    )


@pytest.mark.parametrize(
    ("zone", "flags", "low_m", "high_m"),
    [
        ((0, 48), "", 53, 65),
        ((100, 900, "AGL", "ft"), "--min-height-m 15", 15, 25.5),
        ((31, 33), "--min-height-m 35 --clearance-m 3", 36, 65),
        ((400, 448, "AMSL"), "--ground-m 400", 53, 65),
    ],
)
def test_a_route_goes_over_or_under_a_zone_which_is_then_no_fence(zone, flags, low_m, high_m, capsys):
    open_map()
    ed_318(*zone)
    points = plan(f"{ACROSS} --zones zones.json {flags}")
    assert low_m <= (heights_m := points[np.abs(points[:, 0]) <= 20, 2]).min() <= heights_m.max() <= high_m
    assert "not in the geofence" in capsys.readouterr().err


def test_a_limit_that_cannot_be_placed_closes_the_column_and_a_zone_that_informs_only_warns(capsys):
    open_map()
    for above in ("AMSL", "WGS84"):
        ed_318(900, 1000, above)
        assert "the zone Z1" in refusal(f"{ACROSS} --zones zones.json", capsys)
    ed_318(900, 1000, "AMSL", outline={"type": "Polygon", "coordinates": ring(-20, -30, 20, 30)})
    assert not shapely.intersects_xy(
        shapely.box(-20, -30, 20, 30), *plan(f"{ACROSS} --zones zones.json")[:, :2].T
    ).any()
    assert "closed at all heights" in capsys.readouterr().err
    ed_318(0, 1000, kind="NO_RESTRICTION")
    plan(f"{ACROSS} --zones zones.json", "informed")
    assert "only informs" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["ED-269", "ED-318", "KML"])
def test_a_route_goes_round_every_volume_of_a_zone_and_they_become_its_fence(kind):
    open_map()
    box, centre = {"type": "Polygon", "coordinates": ring(40, -20, 60, 30)}, list(map(float, degrees(ANCHOR, -30, 0)))
    if kind == "ED-269":
        limits = {"uomDimensions": "FT", "lowerLimit": 0, "upperLimit": 400, "upperVerticalReference": "AGL"}
        volumes = [
            limits | {"horizontalProjection": one} for one in (box, {"type": "Circle", "center": centre, "radius": 100})
        ]
        text = json.dumps({"features": [{"identifier": "A", "restriction": "PROHIBITED", "geometry": volumes}]})
    elif kind == "ED-318":
        circle = {"type": "Point", "coordinates": centre, "extent": {"subType": "Circle", "radius": 30.48}}
        text = json.dumps({"features": [{"geometry": {"type": "GeometryCollection", "geometries": [box, circle]}}]})
    else:
        corners = " ".join(f"{x},{y},20" for x, y in box["coordinates"][0])
        outline = f"<outerBoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs>"
        text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><Polygon>{outline}</Polygon></Placemark></Document></kml>'
    Path("zones.txt").write_text(text)
    shapes = [shapely.box(40, -20, 60, 30), *[shapely.Point(-30, 0).buffer(30.48)] * (kind != "KML")]
    assert least_distance_m(plan(f"{ACROSS} --zones zones.txt --planner free-risk"), shapes, [999] * len(shapes)) > 4.99
    fence = json.loads(Path("plan/flight.plan").read_text())["geoFence"]
    ((polygon, is_inclusion),) = ((one["polygon"], one["inclusion"]) for one in fence["polygons"])
    assert shapely.Polygon(np.column_stack(metres(ANCHOR, *np.transpose(polygon)[::-1]))).area == pytest.approx(
        1000, 0.01
    )
    assert (is_inclusion, [one["circle"]["radius"] for one in fence["circles"]]) == (False, [30.48] * (kind != "KML"))


@pytest.mark.parametrize(
    ("end", "last", "level_m", "down_m"), [("hover", 16, 190, 0), ("land", 21, 190, 35), ("return", 21, 380, 35)]
)
def test_the_mission_has_its_speed_and_ending_and_their_time_and_energy(end, last, level_m, down_m):
    open_map()
    plan(f"{ACROSS} --planner shortest --end {end} --speed-m-s 5 --env turn_s=0")
    _, take_off, speed, *others = items_of("plan")
    assert (take_off.command, speed.command, speed.param2, others[-1].command) == (22, 178, 5, last)
    listed = json.loads(Path("plan/flight.plan").read_text())["mission"]["items"]
    assert [[item.x, item.y, item.z] for item in (take_off, speed, *others)] == [item["params"][4:] for item in listed]
    predicted, upright_s = summary()["predicted"], 35 / 2.5 + down_m / 1.5
    # From rest to rest, a leg loses its speed over its acceleration. It waits at the start, and before a slow landing.
    more_s = 2.5 / 1 + 1 + 5 / 2.5 * level_m / 190 + (1.5 / 1 + 1 + 10 / 0.5 - 10 / 1.5) * bool(down_m)
    assert predicted["time_s"] == pytest.approx(level_m / 5 + upright_s + more_s)
    assert predicted["energy_j"] == pytest.approx(
        143.6 * level_m / 5 + 168.49 * (upright_s + more_s) + 20 * 35, rel=0.01
    )


def test_the_battery_shortens_the_flight_or_refuses_it_with_what_would_do(capsys):
    open_map(measured=np.indices((20, 20, 6))[2] == 0)
    ends = "--start -95 5 35 --goal 95 5 35 --endurance 4 --end return"
    plan(ends, "free")
    plan(f"{ends} --battery-wh 8 --reserve 0.25")
    assert 4.5 < summary()["predicted"]["energy_j"] / 3600 <= 6 < summary("free")["predicted"]["energy_j"] / 3600
    needed = re.search(r"--battery-wh \S+\d", refusal(f"{ends} --battery-wh 1", capsys))[0]
    plan(f"{ends} {needed}", "enough")


@needs_data
def test_real_terrain_and_real_zones(capsys):
    save_map(
        ChannelMap(np.ones((40, 40, 3)), 30, (-600, -600, 45), anchor_deg=(37.27, -112.95), datum="ground"), "map.npz"
    )
    main(
        words(
            "map.npz --start -550 0 60 --goal 550 0 60 --max-height-m 120 --out zion --terrain",
            DATA / "airspace/zion_srtm.tif",
        )
    )
    assert 55 <= summary("zion")["heights"]["highest_above_ground_m"] <= 120
    assert np.ptp([item.z for item in items_of("zion")[3:]]) > 200
    zones = words("--anchor 46.957 7.477 --start 0 0 90 --goal 550 0 90 --zones", DATA / "airspace/zones_ed318.json")
    assert "inside the zone LSZB003" in fails(main, ["map.npz", *zones], capsys)
