import json

import numpy as np
import openpyxl
import pytest

from ckm_field.commands.map import main
from ckm_field.importers import records
from ckm_gym import load_map
from helpers import fails

HEADER = ["Time", "Latitude", "Longitude", "Altitude", "SINR"]
# At 48 degrees north, 0.00018 degrees of latitude and 0.000268 of longitude are 20.0 m.
ROWS = [
    [
        f"12:00:{4 * i + j:02}",
        f"{48 + 0.00018 * j:.6f}",
        f"{11 + 0.000268 * i:.6f}",
        f"{30.5 + 20 * (j % 2)}",
        f"{i * 4 - j - 0.5}",
    ]
    for i in range(3)
    for j in range(4)
]
EXPECTED = {(i, j, j % 2): i * 4 - j - 0.5 for i in range(3) for j in range(4)}


def text(rows=ROWS, header=HEADER, separator=",", end="\n"):
    return end.join(separator.join(row) for row in [header, *rows]) + end


def commas(quote=""):
    return [[quote + cell.replace(".", ",") + quote for cell in row] for row in ROWS]


def with_row(*cells):
    return text([*ROWS[:5], list(cells), *ROWS[5:]])


def column(index, change):
    return [[change(cell) if at == index else cell for at, cell in enumerate(row)] for row in ROWS]


def run(tmp_path, content, *flags, name="log.csv", out="map.npz"):
    if content is not None:
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    main(["import", str(tmp_path / name), "--cell", "20", "--out", str(tmp_path / out), *map(str, flags)])
    return load_map(tmp_path / out)


def surveyed(channel_map):
    return {tuple(cell): channel_map.sinr_db[tuple(cell)] for cell in np.argwhere(channel_map.surveyed).tolist()}


FORMS = {
    "clean": text(),
    "byte-order mark": text([row[1:] for row in ROWS], HEADER[1:]).encode("utf-8-sig"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 big-endian with no mark": text().encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "cp1252": text(header=["Heure é", "Latitude (°)", "Longitude (°)", "Altitude", "SINR"]).encode("cp1252"),
    "shift-jis": text(header=["時刻", *HEADER[1:]]).encode("shift_jis"),
    "semicolons and decimal commas": text(commas(), separator=";"),
    "quoted decimal commas": text(commas('"')),
    "pipes": text(separator="|"),
    "spaces": text(separator=" "),
    "aligned columns": text(header=[*HEADER[:4], "RS SNR"], separator="   "),
    "padding": text(separator=" , "),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no final line end": text().strip(),
    "lower case": text().lower(),
    "other names": text(header=["t", "gpsLat", "LNG", "alt_m", "NR SS-SINR (dB)"]),
    "other order": text([row[::-1] for row in ROWS[::-1]], HEADER[::-1]),
    "title rows": 'sep=,\nSINR by latitude, longitude and "height"\n\n' + text(),
    "comment header": "# " + text([row[1:] for row in ROWS], HEADER[1:], " "),
    "units row": text([["", "deg", "deg", "m", "dB"], *ROWS]),
    "footer": text() + "\nExported Measurements\nMean,48.0003,11.0003,40.5,3.5\n",
    "repeated header": text() + text(),
    "empty rows": text(end="\n\n,,,,\n"),
    "trailing separator on data rows": text([[*row, ""] for row in ROWS]),
    "trailing separator on the header": text(header=[*HEADER, ""]),
    "unicode minus and units": text(column(4, lambda cell: cell.replace("-", "\u2212") + "\u00a0dB")),
    "hemispheres": text(column(1, lambda cell: cell + "°N")),
    "feet": text(column(3, lambda cell: f"{float(cell) / 0.3048:.9f}"), [*HEADER[:3], "Altitude (ft)", "SINR"]),
    "short row": with_row("12:01", "48.0"),
    "long row": with_row("12", "01", "48.0", "11.0", "30.5", "9"),
    **{
        f"value {blank}": with_row("", "48.0", "11.0", "30.5", blank)
        for blank in ("n/a", "-", "", "NaN", "2147483647", "-32768", "#REF!", "412")
    },
    "no fix": with_row("", "0", "0.0", "0", "7"),
    "stray fix": with_row("", "48.03", "11.0", "30.5", "7"),
    "stray height": with_row("", "48.0", "11.0", "3000", "7"),
    "latitude 311": with_row("", "311", "11.0", "30.5", "7"),
    "hovering": text(ROWS + ROWS[:1] * 200),
    "json lines": "\n".join(
        json.dumps({"gps": {"lat": float(a), "lon": float(b), "alt": c}, "snr": float(d)}) for _, a, b, c, d in ROWS
    )
    + '\n{"snr": nu',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_map(tmp_path, form):
    channel_map = run(tmp_path, FORMS[form])
    assert surveyed(channel_map) == EXPECTED
    assert (channel_map.shape, channel_map.anchor_deg) == ((3, 4, 2), (48, 11))
    assert channel_map.origin_m == pytest.approx((-10, -10, 20.5), abs=0.01)
    assert np.isfinite(channel_map.sinr_db).all()


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("flight")
    for row in (["Survey"], [], HEADER, *([row[0], *map(float, row[1:])] for row in ROWS)):
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert surveyed(run(tmp_path, None, name="log.xlsx")) == EXPECTED


def test_rows_are_accounted_for_and_oddities_are_not_silent(tmp_path, capsys):
    odd = [
        ["", "0", "0", "0", "1"],
        ["", "48.1", "11", "30", "1"],
        ["", "311", "11", "30", "1"],
        [*ROWS[0][:4], "n/a"],
        [*ROWS[0][:4], "2147483647"],
    ]
    run(tmp_path, text(ROWS + odd))
    printed = capsys.readouterr()
    assert "17 rows read, 12 used" in printed.out
    for reason in ("position 0,0", "a stray fix", "a position that is not on Earth", "no value", "a modem's code"):
        assert f"1 dropped: {reason}" in printed.out
    assert "latitude 311" in printed.err
    assert "stray" in printed.err


def test_a_cell_is_the_mean_in_db_of_its_positions_means(tmp_path):
    channel_map = run(tmp_path, "x,y,z,snr\n0,0,5,0\n0,0,5,2\n0,0,5,4\n3,0,5,10\n40,0,5,-7\n")
    assert surveyed(channel_map) == {(0, 0, 0): 6, (2, 0, 0): -7}
    assert channel_map.anchor_deg is None


def test_a_long_leg_after_a_long_hover_is_no_stray(tmp_path):
    channel_map = run(tmp_path, "x,y,snr\n" + "0,0,1\n" * 3000 + "".join(f"{x},0,2\n" for x in range(20, 3001, 20)))
    assert channel_map.surveyed.sum() == 151


def test_a_survey_across_the_date_line_stays_small(tmp_path):
    assert run(tmp_path, "lat,lon,snr\n-17,179.9999,1\n-17,-179.9999,2\n").shape == (2, 1, 1)


@pytest.mark.parametrize(
    ("content", "flags", "east_m"),
    [
        ('x,y,snr\n"1,200.5",0,1\n900,0,2\n', [], 300),
        ("x;y;snr\n1.200;0;1,5\n900;0;2\n", [], 300),
        ("x,y,snr\n1.200,0,1.5\n101,0,2\n", [], 100),
        ("x;y;snr\n1,200;0;1\n101;0;2\n", ["--decimal", "comma"], 100),
    ],
)
def test_thousands_separators(tmp_path, content, flags, east_m):
    assert run(tmp_path, content, *flags).shape[0] == east_m / 20 + 1


@pytest.mark.parametrize(
    ("name", "flags", "height_m"),
    [("rem_1.25km_h40m.csv", [], 40), ("120m.csv", ["--height-m", 55], 55), ("log.csv", [], 10)],
)
def test_height_from_the_name_or_a_flag_or_nowhere(tmp_path, capsys, name, flags, height_m):
    channel_map = run(tmp_path, "x,y,snr\n0,0,1\n20,0,-2\n", *flags, name=name)
    assert (channel_map.shape[2], channel_map.centres_m((0, 0, 0))[2]) == (1, height_m)
    assert ("one layer" in capsys.readouterr().err) == (name == "log.csv")


def test_flags_name_unusual_columns_and_linear_values(tmp_path):
    channel_map = run(
        tmp_path,
        "a,b,Quality\n0,0,100\n20,0,0.1\n",
        "--x-column",
        "a",
        "--y-column",
        "B",
        "--sinr-column",
        "quality",
        "--quantity",
        "linear",
    )
    assert surveyed(channel_map) == {(0, 0, 0): 20, (1, 0, 0): -10}


def test_a_new_flight_replaces_the_cells_that_it_crossed(tmp_path, capsys):
    before = run(tmp_path, text(), out="old.npz")
    flight = [[*ROWS[0][:4], "9"], [*ROWS[1][:3], "30.5", "8"], ["", "48.001", "11", "30", "1"]]
    after = run(tmp_path, text(flight), "--into", tmp_path / "old.npz")
    assert surveyed(after) == EXPECTED | {(0, 0, 0): 9, (0, 1, 0): 8}
    assert (after.origin_m, after.anchor_deg) == (before.origin_m, before.anchor_deg)
    assert "1 dropped: outside the map" in capsys.readouterr().out


REFUSED = {
    "'SINR', 'RS SNR'. Choose one with --sinr-column": text([[*row, "1"] for row in ROWS], [*HEADER, "RS SNR"]),
    "The columns are: 'Time', 'Latitude', 'Longitude', 'Altitude', 'RSRP'": text(header=[*HEADER[:4], "RSRP"]),
    "No column looks like the latitude": text(header=["Time", "p", "q", "Altitude", "SINR"]),
    "latitude 311": text(column(1, lambda _: "311")),
    "constant at 7 dB": text(column(4, lambda _: "7")),
    "outside -50 to 70 dB": text(column(4, lambda cell: str(float(cell) * 100))),
    "No row is usable": text(column(4, lambda _: "2147483647")),
    "more fields than the header": text(commas()),
    "never closed": with_row('"12:01', "48", "11", "30", "1"),
    "--decimal": "x;y;snr\n1,200;0;1\n101;0;2\n",
    "holds text such as": text(column(1, lambda _: "48d 0m 1s")),
    "the limit is 16,000,000": "x,y,snr\n0,0,1\n9000000,9000000,2\n",
    "is empty": "",
    "not a text file": bytes(range(256)) * 4,
    "not an .xlsx workbook": b"PK\x03\x04 cut short",
    "truncated or is not utf-16": text().encode("utf-16")[:-1],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_log_that_cannot_be_read_names_the_cause(tmp_path, capsys, message):
    assert message in fails(lambda _: run(tmp_path, REFUSED[message]), [], capsys)
    assert not (tmp_path / "map.npz").exists()


def test_the_row_limit_stops_reading(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(records, "MAX_ROWS", 5)
    assert "more than 5 rows" in fails(lambda _: run(tmp_path, text()), [], capsys)
