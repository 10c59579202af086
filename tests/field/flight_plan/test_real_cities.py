"""Random plans over real cities, measured against the files that the maps were built from.

`CKM_PLANS=200` in the environment flies that many in each city, and pytest's `-rP` shows the tally.
"""

import json
import os
import shlex

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from airspace_checks import flown, least_distance_m, metres
from ckm_field.commands import map as map_command
from ckm_field.commands.plan import main
from ckm_field.places.footprints import Footprints
from ckm_gym import load_map
from helpers import DATA, needs_data, words

pytestmark = [pytest.mark.usefixtures("here"), needs_data]
PLANS = int(os.environ.get("CKM_PLANS", "3"))
PLANNERS = ("spp-risk", "free-risk", "shortest", "spp", "guide")


def buildings_in(path, crs, height_key, anchor):
    """The outlines in metres and the heights, of those buildings whose height the file gives."""
    features = [
        feature
        for feature in json.loads(path.read_text())["features"]
        if feature["properties"].get(height_key) and "Polygon" in feature["geometry"]["type"]
    ]
    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    shapes = shapely.transform(
        [shapely.geometry.shape(feature["geometry"]) for feature in features],
        lambda corners: np.column_stack(metres(anchor, *to_degrees(*corners.T))),
    )
    return shapes, [float(feature["properties"][height_key]) for feature in features]


def refusal_of(arguments, capsys):
    try:
        main(arguments)
    except SystemExit:
        return capsys.readouterr().err
    capsys.readouterr()
    return None


@pytest.mark.parametrize(
    ("name", "crs", "height_key"), [("nantes_l93", "EPSG:2154", "HEIGHT"), ("manhattan_osm", "EPSG:4326", "height")]
)
@pytest.mark.parametrize("in_the_open", [False, True])
def test_a_plan_keeps_clear_or_its_refusal_gives_a_command_that_does(name, crs, height_key, in_the_open, capsys):
    """Ends are anywhere, at any height; or places on the ground that are over 5 m from every obstacle."""
    path, rng = DATA / "cities" / f"{name}.geojson", np.random.default_rng(0)
    map_command.main(words("build --cell 10 --env shape=[50,50,10] floor_m=10 --out map.npz --footprints", path))
    anchor, built = load_map("map.npz").anchor_deg, Footprints.from_rows(load_map("map.npz").footprints).polygons
    buildings, refused, least_m = buildings_in(path, crs, height_key, anchor), 0, np.inf
    points = rng.uniform((-240, -240, 12), (240, 240, 100), (60 * PLANS, 3)).round(1)
    if in_the_open:
        points = points[shapely.distance(shapely.points(points[:, :2]), shapely.multipolygons(built)) > 5, :2]
    for n in range(PLANS):
        ends = [
            "--start",
            *points[2 * n],
            "--goal",
            *points[2 * n + 1],
            "--end",
            rng.choice(["hover", "land", "return"]),
        ]
        if message := refusal_of(words(f"map.npz --out {n} --planner {PLANNERS[n % len(PLANNERS)]}", *ends), capsys):
            refused += 1
            assert refusal_of(shlex.split(message.splitlines()[-1])[1:], capsys) is None, message
        least_m = min(least_m, least_distance_m(flown(n, anchor), *buildings))
        assert least_m > 4.98, ends
    assert refused <= 0.1 * PLANS or not in_the_open
    print(f"{name}: {refused} of {PLANS} plans were refused as given; the least distance was {least_m:.2f} m")
