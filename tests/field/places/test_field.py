"""The files that people have: each small one in `field/` with its right answer, and the formats of a GIS."""

import http.server
import json
import shutil
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import Transformer

from ckm_field.commands import plan
from ckm_field.commands.map import main
from ckm_gym import load_map
from helpers import fails, words

pytestmark = pytest.mark.usefixtures("here")
FIELD = Path(__file__).with_name("field")


def build(flag, file, more=""):
    Path("map.npz").unlink(missing_ok=True)
    main(words(f"build --centre 47 8 --cell 10 --env shape=[20,20,5] floor_m=10 {more} --{flag}", file))
    return load_map("map.npz")


def imported(file, more=""):
    main(words(f"import --cell 10 {more} --out map.npz", file))
    return load_map("map.npz")


def heights_m(built):
    return sorted(dict(built.footprints[:, [3, 2]].round(1).tolist()).values())


@pytest.mark.parametrize(
    ("name", "more", "expected"),
    [
        ("osm_tags.geojson", "", [12, 37, 48, 55]),
        ("max_hgt.geojson", "", [15, 48]),
        ("heightroof_ft.geojson", "--height-unit ft", [9.8, 12.8, 19.2, 32]),
        ("buildings.geojsonl", "", [15, 48]),
        ("buildings.osm", "", [48]),
    ],
)
def test_footprints_have_their_heights(name, more, expected):
    built = build("footprints", FIELD / name, more)
    assert (heights_m(built), built.roof_m.max().round(1)) == (expected, expected[-1])
    assert built.blocked[..., int(expected[-1] - 10.1) // 10].any()


def test_heights_that_look_like_feet_are_asked_about_and_of_two_readings_the_taller_counts(capsys):
    assert "--height-unit ft" in fails(lambda _: build("footprints", FIELD / "heightroof_ft.geojson"), [], capsys)
    document = json.loads((FIELD / "max_hgt.geojson").read_text())
    document["features"][0]["properties"] = {
        "building:part": "yes",
        "height": 9,
        "building:levels": 10,
        "roof:levels": 2,
    }
    Path("parts.geojson").write_text(json.dumps(document))
    assert heights_m(build("footprints", "parts.geojson")) == [15, 36]
    assert "taller reading" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.fgb"])
def test_the_formats_of_a_gis_give_the_same_buildings_and_masts(name):
    def written(shapes, heights):
        swiss = shapely.transform(shapes, Transformer.from_crs(4326, 2056, always_xy=True).transform, interleaved=False)
        for old in Path().glob("a.*"):
            old.unlink()
        kind = shapes[0].geom_type
        pyogrio.raw.write(
            name.replace("zip", "shp"),
            shapely.to_wkb(swiss),
            [np.array(heights)],
            ["height"],
            crs="EPSG:2056",
            geometry_type=kind,
        )
        if name == "a.zip":
            with zipfile.ZipFile(name, "w") as archive:
                for part in ("shp", "shx", "dbf", "prj"):
                    archive.write(f"a.{part}", f"city/Houses.{part}")
        return name

    shapes = shapely.get_parts(shapely.from_geojson((FIELD / "max_hgt.geojson").read_text()))
    expected = build("footprints", FIELD / "max_hgt.geojson")
    np.testing.assert_array_equal(build("footprints", written(shapes, [48.0, 15.0])).roof_m, expected.roof_m)
    masts = build("masts", written(shapely.points([(8.00006574, 47.00004498)]), [45.0])).masts
    np.testing.assert_allclose(masts[:, :3], [(5, 5, 45)] * 3, atol=0.01)


def test_no_file_makes_gdal_open_a_url_or_another_file(capsys):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, other = f"http://127.0.0.1:{server.server_port}/a.geojson", shutil.copy(FIELD / "max_hgt.geojson", ".")
        for source in (url, Path(other).resolve()):
            layer = (
                f'<OGRVRTDataSource><OGRVRTLayer name="max_hgt"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
            )
            for name, more in (("a.vrt", ""), ("a.gpkg", ""), ("a.osm", "<osm />"), ("a.kml", "<kml />")):
                Path(name).write_text(f"{layer}{more}</OGRVRTDataSource>")
                assert name in fails(lambda _, name=name: build("footprints", name), [], capsys)
        linked = {"crs": {"type": "link", "properties": {"href": url}}}
        Path("a.geojson").write_text(json.dumps(json.loads(Path(other).read_text()) | linked))
        build("footprints", "a.geojson")
        server.shutdown()
    assert asked == []


def test_masts_in_each_form(capsys):
    for name in ("masts_one_column.csv", "masts_wkt.csv"):
        np.testing.assert_allclose(build("masts", FIELD / name).masts[::3, :3], [(-60, 60, 25), (5, 5, 30)], atol=0.01)
    assert build("masts", FIELD / "masts_elevation.csv").masts[:, 2].max() < 100
    assert "ground's elevation" in capsys.readouterr().err
    Path("plain.csv").write_text(
        "lat,lon,height,azimuth,frequency,tilt\n47.00004498,8.00006574,30,0,806,6\n47.00004498,8.00006574,30,120,1815,6\n"
    )
    np.testing.assert_allclose(*(build("masts", file).sinr_db for file in (FIELD / "masts_earfcn.csv", "plain.csv")))


def test_a_channel_number_is_whole_whatever_marks_its_thousands(capsys):
    def sinr_db(column, value):
        Path("masts.csv").write_text(f'lat,lon,{column}\n47.00004498,8.00006574,"{value}"\n')
        return build("masts", "masts.csv").sinr_db

    for written in ("6,300", "6.300", "6 300", "6300.0"):
        np.testing.assert_allclose(sinr_db("earfcn", written), sinr_db("frequency", 806))
    Path("masts.csv").write_text("lat,lon,earfcn\n47,8,6.3\n")
    assert "no downlink channel" in fails(main, words("build --masts masts.csv --out other.npz"), capsys)


def test_heights_of_doubtful_datum_are_not_flown_until_it_is_named(capsys):
    aloft = [(x, y, 125) for x in range(0, 150, 10) for y in (0, 30, 60)]
    log = pd.DataFrame([(0, 0, 10)] * 5 + aloft, columns=["x", "y", "Altitude"])
    log.assign(sinr=np.arange(len(log)) % 9).to_csv("offset.csv", index=False)
    for file, ends in (
        (FIELD / "ellipsoidal.geojson", "0 0 95 --goal 140 60 95"),
        ("offset.csv", "0 0 125 --goal 140 60 125"),
    ):
        imported(file, "--keep-strays")
        assert "--datum" in capsys.readouterr().err
        assert "--datum" in fails(plan.main, words(f"map.npz --start {ends}"), capsys)
        plan.main(words(f"map.npz --start {ends} --datum ground --out {Path(file).stem}"))
        Path("map.npz").unlink()


def test_clamped_points_have_no_heights():
    assert imported(FIELD / "clamped.kml").height_m(0) == 5


def test_insites_mark_for_no_signal_is_outage():
    survey = imported(FIELD / "no_signal.p2m", "--sinr-column Power --cell 10")
    assert (survey.surveyed.sum(), (survey.sinr_db[survey.surveyed] <= -156).sum()) == (32, 4)


@pytest.mark.parametrize("name", ["one_layer_first.npy", "grid.txt"])
def test_a_single_layer_is_one_layer(name):
    grid = imported(FIELD / name, "--height-m 30 --cell 10")
    assert (grid.shape, grid.height_m(0)) == ((12, 16, 1), 30)
    assert name != "grid.txt" or grid.sinr_db.mean() == pytest.approx(2.5, abs=0.01)


def test_every_command_advises_the_same_threshold_and_then_is_content(capsys):
    imported(FIELD / "no_signal.p2m", "--sinr-column Power --cell 10")
    advice = capsys.readouterr().err.partition("; --threshold-db ")[2].split()[0]
    commands = (main, "show map.npz"), (plan.main, "map.npz --start 0 0 30 --goal 70 30 30 --out plan{}")
    for command, flags in commands:
        command(words(flags.format(1)))
        assert f"--threshold-db {advice} " in capsys.readouterr().err
        command(words(flags.format(2), "--threshold-db", advice))
        assert "A threshold of" not in capsys.readouterr().err
