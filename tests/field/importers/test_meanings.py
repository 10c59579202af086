"""What heights, values and positions mean. The usual survey is 8 x 4 points 20 m apart, with a mean of 2.25 dB."""

import json
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from ckm_field.commands.map import main
from ckm_gym import load_map
from helpers import fails, words

FIELD = Path(__file__).with_name("field")
USUAL = pd.read_csv(FIELD / "agl_heading.csv").set_axis(["lat", "lon", "alt", "sinr"], axis=1)


@pytest.fixture(autouse=True)
def field(here):
    shutil.copytree(FIELD, here, dirs_exist_ok=True)


def run(flags, out="map.npz"):
    main(words(f"import {flags} --out {out}" + " --cell 10" * ("--into" not in flags)))
    return load_map(out)


def real(channel_map):
    return channel_map.sinr_db[channel_map.surveyed]


def table(frame, name="log.csv"):
    frame.to_csv(name, index=False)
    return name


@pytest.mark.parametrize(
    ("flags", "count", "extremes", "mean", "height_m"),
    [
        ("pathloss_column.csv --sinr-column 'Pathloss (dB)'", 32, (-118, -80), -99, 30),
        ("path_loss_zeros.npz --height-m 30 --value-range 0 255 --axes xy", 12, (-135, -122), -128.5, 30),
        ("neighbour_rows.csv", 12, (12, 14), 12.75, 30),
        ("spaced_units.p2m --sinr-column Power", 32, (-84, -60), -72, 30),
        (
            "headerless.log --latitude-column 3 --longitude-column 2 --height-column 4 --sinr-column 6",
            32,
            (-8, 13),
            2.25,
            30,
        ),
        (
            "point_table.mat --latitude-column 1 --longitude-column 2 --sinr-column 3 --height-m 30",
            32,
            (-8, 13),
            2.25,
            30,
        ),
        ("points.kml", 32, (-8, 13), 2.25, 30),
        ("join_radio.jsonl join_gps.csv", 10, (-3, 6), 1.5, 30),
        ("two_sites.csv --crop 46.9999 7.9999 47.001 8.002", 32, (-8, 13), 2.25, 30),
        ("agl_heading.csv msl_heading.csv --ground-m 450", 32, (-8, 13), 2.25, 30),
    ],
)
def test_a_field_file_gives_its_right_values(flags, count, extremes, mean, height_m):
    values_db = real(channel_map := run(flags))
    assert (len(values_db), (values_db.min(), values_db.max()), values_db.mean()) == (count, extremes, mean)
    assert (channel_map.shape[2], channel_map.height_m(0)) == (1, height_m)


def test_a_loss_is_negated_though_most_of_its_picture_is_black():
    values_db = real(run("path_loss_zeros.npz --height-m 30 --value-range 0 127.5"))
    assert (values_db.min(), values_db.max()) == (-67.5, 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "agl_heading.csv msl_heading.csv",
            "agl_heading.csv are above ground, and those of msl_heading.csv above sea level",
        ),
        ("second_wider.csv msl_heading.csv", "datums seem to differ"),
        ("agl_heading.csv --datum sea-level", "says above ground"),
        ("msl_heading.csv --into old.npz", "The datums differ"),
        (
            "pathloss_column.csv --sinr-column 4 --into old.npz",
            "the map holds SINR and pathloss_column.csv holds path loss",
        ),
        ("unnamed.csv --sinr-column value --into old.npz", "different quantities"),
        ("point_table.mat", "looks like a table of points"),
        ("two_sites.csv", "8 rows: --crop 47.039990 8.059990 47.040010 8.060010\n  32 rows"),
        ("headerless.log", "no heading"),
        ("degrees.csv", "look like degrees"),
        ("ellipsoid.csv", "above the ellipsoid"),
        ("join_radio.jsonl join_gps.csv --time-offset-s 3600", "begins -3,600.5 s from the radio log"),
        ("join_radio.jsonl join_gps.csv --max-gap-s 0.5", "--max-gap-s"),
        ("agl_heading.csv --where band=3", "names no single column"),
    ],
)
def test_what_would_give_a_wrong_map_is_refused_by_name(flags, message, capsys):
    run("agl_heading.csv", "old.npz")
    table(USUAL.assign(sinr=USUAL["sinr"] - 90).rename(columns={"sinr": "value"}), "unnamed.csv")
    table(USUAL.rename(columns={"lat": "Y", "lon": "X"}), "degrees.csv")
    table(USUAL.rename(columns={"alt": "ellipsoidal height"}), "ellipsoid.csv")
    assert message in fails(lambda _: run(flags), [], capsys)
    assert not Path("map.npz").exists()


@pytest.mark.parametrize(
    ("heading", "flags", "datum"),
    [
        ("Height AGL (m)", "", "ground"),
        ("rel_alt", "", "ground"),
        ("altitudeAMSL", "", "sea-level"),
        ("alt", "--sea-level", "sea-level"),
        ("alt", "", "unclear"),
    ],
)
def test_the_datum_comes_from_the_heading_or_a_flag_and_a_doubt_names_the_flag(heading, flags, datum, capsys):
    assert run(f"{table(USUAL.assign(alt=480).rename(columns={'alt': heading}))} {flags}").datum == datum
    assert ("--datum sea-level" in capsys.readouterr().err) == (datum == "unclear")


def test_rows_outside_the_map_get_a_warning_or_a_larger_grid(capsys):
    old = run("agl_heading.csv", "old.npz")
    assert run("second_wider.csv --into old.npz", "same.npz").shape == old.shape
    assert "20 of 32 rows lie outside" in capsys.readouterr().err
    run("second_wider.csv", "east.npz")
    for grown in (
        run("second_wider.csv --into old.npz --grow"),
        run("agl_heading.csv --into east.npz --grow", "west.npz"),
    ):
        assert (grown.shape, len(real(grown)), real(grown).mean(), grown.datum) == ((24, 7, 1), 64, 2.25, "ground")


@pytest.mark.parametrize(
    ("lost", "flags", "counted"), [("No Service", "", 8), (-200, "", 8), ("", "--blank-is-outage", 8), ("", "", 0)]
)
def test_no_service_counts_as_outage(lost, flags, counted, capsys):
    assert (real(run("no_service_rows.csv", "state.npz")) < 0).sum() == 8
    frame = pd.read_csv("no_service_rows.csv").drop(columns="state").astype(object).fillna(lost)
    values_db = real(run(f"{table(frame)} {flags}"))
    assert (len(values_db), (values_db < 0).sum()) == (24 + counted, counted)
    assert ("--blank-is-outage" in capsys.readouterr().err) == (not counted)


def test_the_serving_cell_counts_and_else_the_best(capsys):
    rows = pd.read_csv("neighbour_rows.csv")
    weak = run(table(rows.assign(sinr=np.where(rows["pci"] == 12, 20 + rows["time"], rows["sinr"]))), "flagged.npz")
    assert (real(weak).mean(), set(weak.serving.flat)) == (12.75, {11})
    swapped = rows.drop(columns="servingCell").assign(
        pci=np.where((rows["pci"] == 11) & (rows["lon"] > 8.0004), 77, rows["pci"])
    )
    best = run(table(swapped))
    assert (real(best).mean(), best.serving[0, 0, 0], best.serving[-1, 0, 0]) == (12.75, 11, 77)
    assert "the best cell at 12 positions" in capsys.readouterr().out


def test_where_keeps_the_rows_that_match():
    both = table(
        pd.concat([USUAL.assign(tech="LTE", band=3), USUAL.assign(tech="NR", band=78, sinr=USUAL["sinr"] + 10)])
    )
    for number, (flags, mean) in enumerate(
        (("tech=nr", 12.25), ("band=3.0", 2.25), ("band=70..80", 12.25), ("tech=NR --where tech=LTE", 7.25))
    ):
        assert real(run(f"{both} --where {flags}", f"{number}.npz")).mean() == mean


def test_a_join_interpolates_with_the_offset_and_leaves_gaps_out(capsys):
    Path("gps.csv").write_text("time,x,y,z\n10:00:00,0,0,30\n10:00:04,400,0,30\n10:00:20,600,0,30\n")
    Path("radio.csv").write_text("timestamp,snr\n2025-01-01 09:00:00,1\n2025-01-01 09:00:01,2\n2025-01-01 09:00:10,3\n")
    channel_map = run("radio.csv gps.csv --time-offset-s 3600")
    assert (channel_map.centres_m(np.argwhere(channel_map.surveyed))[:, 0].tolist(), real(channel_map).tolist()) == (
        [0, 100],
        [1, 2],
    )
    assert "1 dropped: no GPS fix near in time" in capsys.readouterr().out


def test_the_cell_is_chosen_from_the_data_and_said(capsys):
    main(words("import agl_heading.csv"))
    assert load_map("map.npz").shape == (8, 4, 1)
    assert "Cells of 20 m were chosen" in capsys.readouterr().out


def write_gpx():
    points = "".join(
        f'<trkpt lat="{a}" lon="{b}"><ele>{c}</ele><extensions><x:snr>{d}</x:snr></extensions></trkpt>'
        for a, b, c, d in USUAL.values
    )
    Path("log").write_text(
        f'<gpx xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x"><trk><trkseg>{points}</trkseg></trk></gpx>'
    )


def write_track():
    coords, values = (
        "".join(f"<gx:coord>{b} {a} {c}</gx:coord>" for a, b, c, _ in USUAL.values),
        "".join(f"<gx:value>{d}</gx:value>" for d in USUAL["sinr"]),
    )
    data = f'<ExtendedData><gx:SimpleArrayData name="sinr">{values}</gx:SimpleArrayData></ExtendedData>'
    track = f"<gx:Track><altitudeMode>relativeToGround</altitudeMode>{coords}{data}</gx:Track>"
    with zipfile.ZipFile("log", "w") as archive:
        archive.writestr(
            "doc.kml",
            f'<kml xmlns:gx="urn:gx"><Placemark>{track}</Placemark></kml>',
        )


def write_geojson():
    features = [
        {"type": "Feature", "properties": {"sinr": d}, "geometry": {"type": "Point", "coordinates": [b, a, c]}}
        for a, b, c, d in USUAL.values
    ]
    Path("log").write_text(
        json.dumps({"type": "FeatureCollection", "features": [*features, {"geometry": None}]}, indent=1)
    )


def write_chinese_gpx():
    write_gpx()
    Path("log").write_text('<?xml version="1.0" encoding="GBK"?><!--飞行-->' + Path("log").read_text(), "gbk")


def write_json_list():
    USUAL.to_json("log", orient="records", indent=2)


@pytest.mark.parametrize(
    ("write", "datum"),
    [
        (write_chinese_gpx, "sea-level"),
        (write_json_list, "unknown"),
        (write_gpx, "sea-level"),
        (write_track, "ground"),
        (write_geojson, "unclear"),
    ],
)
def test_geographic_formats_give_the_map_of_the_plain_log(write, datum):
    write()
    found, plain = run("log"), run("agl_heading.csv", "plain.npz")
    np.testing.assert_array_equal(found.sinr_db, plain.sinr_db)
    assert (found.origin_m, found.anchor_deg, found.datum) == (plain.origin_m, plain.anchor_deg, datum)


def test_hdf5_grids_and_named_columns_and_a_crop():
    grid = np.arange(60).reshape(5, 4, 3)
    with h5py.File("grid.h5", "w") as file:
        file.create_dataset("maps/PathLoss", data=grid).attrs.update(scale_factor=0.5, add_offset=80)
    np.testing.assert_array_equal(run("grid.h5 --crop 10 0 40 20").sinr_db, -80 - grid[1:4, :2] / 2)
    np.savez("columns.npz", **USUAL)
    assert real(run("columns.npz", "points.npz")).mean() == 2.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY e "9">]><kml><Placemark>&e;</Placemark></kml>', "entities"),
        (b"<kml><Placemark><Point>", "not well-formed"),
        (b'<?xml version="1.0"?><svg version="1.1"></svg>', "XML of the kind <svg>"),
        (b"PAR1\0\0\0", "Parquet"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"$GPGGA,123519,4807.038,N,01131.000,E,1,08\n", "NMEA"),
    ],
)
def test_what_is_not_read_is_named(content, message, capsys):
    Path("log").write_bytes(content)
    assert message in (said := fails(lambda _: run("log"), [], capsys))
    assert "columns are" not in said
