import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer

from ckm_baselines import evaluate
from ckm_field.commands import plan
from ckm_field.commands.map import main
from ckm_field.places.footprints import Footprints
from ckm_gym import InputError, build_map, load_map, save_map
from ckm_gym.radio.coverage import true_map
from ckm_gym.radio.network import draw_network
from ckm_gym.radio.scenario import Scenario
from ckm_gym.radio.sight import shadow_tops_m
from helpers import DATA, fails, needs_data, words

pytestmark = pytest.mark.usefixtures("here")
GRID = "--centre 47.2 -1.5 --cell 10 --env shape=[12,12,4] floor_m=10"
SETTINGS = {"cell_m": 10, "shape": (12, 12, 4), "floor_m": 10}


def degrees(x, y):
    return Geod(ellps="WGS84").fwd(-1.5, 47.2, np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2]


def square(x, y, half):
    return [(x - half, y - half), (x - half, y + half), (x + half, y + half), (x + half, y - half)]


def write(properties, rings=None, place=degrees, **top):
    geometry = {
        "type": "MultiPolygon",
        "coordinates": [[[[*place(*corner), 99] for corner in ring] for ring in rings or [square(25, 25, 6)]]],
    }
    features = [
        {"type": "Feature", "properties": properties, "geometry": geometry},
        {"geometry": {"type": "Point", "coordinates": [0, 0]}},
    ]
    Path("city.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features} | top))


def build(flags):
    main(words(f"build {GRID} {flags}"))
    return load_map("map.npz")


@pytest.mark.parametrize("seed", range(4))
def test_line_of_sight_agrees_with_each_ray_cut_by_each_building(seed):
    rng, axis = np.random.default_rng(seed), np.arange(-95.0, 100, 17)
    blobs = [
        shapely.buffer(shapely.LineString(rng.uniform(-30, 30, (4, 2)) + at), 4, quad_segs=1)
        for at in rng.uniform(-90, 90, (9, 2))
    ]
    shapes, heights_m = [*blobs, shapely.Polygon(square(0, 0, 40), [square(0, 0, 30)])], rng.uniform(10, 70, 10)
    buildings, masts = Footprints(shapes, heights_m), np.array([[0, 0, 0], [35, 3, 0], [-160, 40, 0.0]])
    masts[:, 2] = buildings.roof_m(masts[:, 0], masts[:, 1]) + rng.uniform(3, 30, 3)
    for mast, tops_m in zip(masts, shadow_tops_m(buildings, masts, axis, axis, 17, 0), strict=True):
        for (i, j), top_m in np.ndenumerate(tops_m):
            ray = shapely.LineString([mast[:2], (axis[i], axis[j])])
            cuts, which = shapely.get_coordinates(shapely.intersection(shapes, ray), return_index=True)
            share = np.maximum(np.hypot(*(cuts - mast[:2]).T) / ray.length, 1e-9)
            assert top_m == pytest.approx(np.max(mast[2] + (heights_m[which] - mast[2]) / share, initial=0), abs=1e-6)


def test_the_statistical_city_as_footprints_gives_the_same_values():
    network = draw_network(Scenario(shape=(9, 8, 3), floor_m=20, city_m=600), np.random.default_rng(0))
    city = network.buildings
    (west, south), heights_m = city.corner_m.reshape(-1, 2).T, city.height_m.ravel()
    real = Footprints(shapely.box(west, south, west + city.width_m, south + city.width_m), heights_m)
    np.testing.assert_allclose(
        true_map(replace(network, buildings=real))[0].sinr_db, true_map(network)[0].sinr_db, atol=1e-9
    )


def test_every_cell_that_a_building_reaches_into_is_blocked_but_not_its_courtyard():
    write({"height": 20.5}, (square(5, 5, 15.5), square(5, 5, 5.5)))
    expected = np.zeros((12, 12, 4), bool)
    expected[4:9, 4:9, :2], expected[6, 6] = True, False
    np.testing.assert_array_equal(build("--footprints city.geojson").blocked, expected)


@pytest.mark.parametrize(
    ("properties", "flags", "height_m", "said"),
    [
        ({"HEIGHT": 12}, "", 12, "1 given"),
        ({"height": "12,5 m"}, "", 12.5, "1 given"),
        ({"height": "100 ft"}, "", 30.48, "1 given"),
        ({"height": "10'6\""}, "", 3.2004, "1 given"),
        ({"roof": "100"}, "--height-property roof --height-unit ft", 30.48, "1 given"),
        ({"height": None, "building:levels": "4"}, "", 12, "1 from storeys"),
        ({"height": "tall", "roof:height": 2}, "--assumed-height-m 33", 35, "1 assumed"),
    ],
)
def test_heights_in_each_form(properties, flags, height_m, said, capsys):
    write(properties)
    assert build(f"--footprints city.geojson {flags}").roof_m.max() == pytest.approx(height_m)
    assert said in (shown := capsys.readouterr().out)
    assert "1 dropped: not a polygon" in shown


@pytest.mark.parametrize("own", [True, False])
def test_files_in_another_crs_give_the_map_of_the_arrays(own):
    def lambert(x, y):
        return Transformer.from_crs(4326, 2154, always_xy=True).transform(*degrees(x, y))

    write(
        {"height": 35},
        place=lambert,
        **({"crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}} if own else {}),
    )
    rows = [
        (-40, 3, 30, 90, 6, 40, 1800, "A"),
        (-40, 3, 30, 450, 6, 10, 1800, "A"),
        (300, 7, 40, 270, 2, 20, 1800, "A"),
        (0, 0, 9, 0, 0, 1, 800, "B"),
    ]
    lines = [";".join(map(str, (*lambert(*row[:2]), *row[2:]))) for row in rows]
    Path("masts.csv").write_text("\n".join(["x;y;Height;Azimuth;Tilt;Power (W);Frequency;operator", *lines]))
    found = build("--footprints city.geojson --masts masts.csv --crs EPSG:2154 --where operator=A")
    masts = [(-40, 3, 30, 90, 6, 10 * np.log10(40e3), 1.8), (300, 7, 40, 270, 2, 10 * np.log10(20e3), 1.8)]
    expected = build_map([square(25, 25, 6)], [35], masts, **SETTINGS)
    np.testing.assert_allclose(found.sinr_db, expected.sinr_db, atol=1e-3)
    assert (found.anchor_deg, found.datum, set(found.serving.flat)) == ((47.2, -1.5), "ground", {0, 1})


def test_azimuth_runs_clockwise_from_north_and_only_one_channel_interferes():
    def sinr_db(**columns):
        return build_map(masts={"y_m": 0, "height_m": 20} | columns, **SETTINGS).sinr_db

    east, west = sinr_db(x_m=0, azimuth_deg=90), sinr_db(x_m=500, azimuth_deg=270, frequency_ghz=2)
    assert east[-1, 6, 0] > east[6, -1, 0] + 15 > east[0, 6, 0] + 15
    pair = {"x_m": [0, 500], "azimuth_deg": [90, 270]}
    np.testing.assert_allclose(sinr_db(**pair, frequency_ghz=[3, 2]), np.maximum(east, west))
    first, second = (10 ** (own / 10) for own in (sinr_db(x_m=0, azimuth_deg=90, frequency_ghz=2), west))
    np.testing.assert_allclose(
        sinr_db(**pair, frequency_ghz=2), 10 * np.log10(np.maximum(first, second) / (np.minimum(first, second) + 1))
    )


@pytest.mark.draws
def test_a_built_map_is_shown_flown_and_planned_on():
    write({"height": 45}, (square(0, 0, 12),))
    build("--footprints city.geojson --partial")
    main(words("show map.npz --out map.png"))
    assert b"PNG" in Path("map.png").read_bytes()[:4]
    plain, sticky = (evaluate("shortest", [0], map="map.npz", hysteresis_db=db)["handovers"].sum() for db in (0, 20))
    assert plain > sticky
    plan.main(words("map.npz --start -55 5 15 --goal 55 5 15 --out plan --mu2 0"))
    assert b"PNG" in Path("plan/flight.png").read_bytes()[:4]
    route = json.loads(Path("plan/flight.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert not shapely.LineString(route).intersects(shapely.Polygon([degrees(*corner) for corner in square(0, 0, 12)]))


def test_buildings_still_block_when_a_built_map_grows_and_it_is_not_resampled(capsys):
    footprints = [square(5, 5, 4), square(-25, -25, 4)]
    save_map(build_map(footprints, [100, 15], [(40, 40)], cell_m=10, shape=(10, 10, 2), floor_m=30), "place.npz")
    Path("log.csv").write_text("x,y,height AGL,SINR\n30,30,5,1\n30,35,45,2\n30,40,75,3\n65,30,45,4\n")
    main(words("import log.csv --into place.npz --grow --out grown.npz"))
    assert "Check the new cells" in capsys.readouterr().err
    expected = np.zeros((12, 10, 8), bool)
    expected[5, 5], expected[2, 2, :2] = True, True
    assert np.array_equal(load_map("grown.npz").blocked, expected)
    assert "Build it again with --cell 20" in fails(main, words("import place.npz --cell 20"), capsys)


@pytest.mark.parametrize(
    ("properties", "changes", "masts", "message"),
    [
        ({"height": 5000}, {}, None, "Feature 1: its height of '5000' is over 1000 m"),
        ({}, {"rings": [[(0, 0), (1, 1)]]}, None, "Feature 1: its rings"),
        ({}, {"place": lambda x, y: (350_000 + x, 6_690_000 + y)}, None, "--crs EPSG:2154"),
        ({}, {"place": lambda x, y: degrees(x, y)[::-1]}, None, "km from --centre"),
        ({}, {"crs": "EPSG:0"}, None, "no coordinate system"),
        ({}, {}, "x,y\n350000,6690000\n", "name their coordinate system"),
        ({}, {}, "x,y,azimuth\n0,0,900\n", "azimuth_deg outside -360 to 360, such as 900 in row 1"),
    ],
)
def test_bad_input_names_the_feature_or_the_row(properties, changes, masts, message, capsys):
    write(properties, **changes)
    Path("masts.csv").write_text(masts or "x,y\n0,0\n")
    assert message in fails(lambda _: build("--footprints city.geojson --masts masts.csv"), [], capsys)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"footprints": [square(0, 0, 5)]}, "heights_m"),
        ({"footprints": [[1, 2]], "heights_m": [3]}, "three or more corners"),
        ({"masts": {"x_m": [0], "y": [0]}}, "Unknown column"),
        ({"masts": np.arange(4000).reshape(-1, 2), "scenario": "paper"}, "6,000 sectors are too many"),
        ({"masts": [(0, 0)], "mu1": 3}, "Unknown setting"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        build_map(**arguments)


@needs_data
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (
            "--footprints manhattan_osm.geojson",
            ["1,239 buildings", "1,228 given, 2 from storeys of 3 m, 9 assumed to be 17.6 m", "47 dropped"],
        ),
        (
            "--footprints nantes_l93.geojson --masts nantes_sites_l93.csv --crs EPSG:2154",
            ["1,508 given", "359 rows read", "--where Operateur"],
        ),
        (
            "--masts lavras_sectors.csv --height-column altura --frequency-column frequencia_inicial",
            ["933 rows read", "'azimute'", "duplicate"],
        ),
    ],
)
def test_real_cities_give_their_counts(flags, expected, capsys):
    main(
        [
            "build",
            "--scenario",
            "tiny",
            *(str(DATA / "cities" / word) if "." in word else word for word in flags.split()),
        ]
    )
    shown = "".join(capsys.readouterr())
    assert [phrase for phrase in expected if phrase not in shown] == []
