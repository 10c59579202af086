"""Small made-up files that once gave a wrong map with exit code 0, or were refused though they are valid."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import io

from ckm_field.commands.map import main
from ckm_field.importers.plausibility import check_plausible
from ckm_field.places.zones import read_zones
from ckm_gym import ChannelMap, InputError, load_map
from ckm_gym.maps.geo import to_metres
from helpers import fails, started, words

GAINS = "--axes tyx --quantity linear --noise-dbm -94"
PLAIN = "--cell 10 --source-cell 10 --height-m 30"


@pytest.fixture
def case(here):
    return lambda name: shutil.copytree(Path(__file__).with_name("misread") / name, here, dirs_exist_ok=True)


def made(command):
    Path("map.npz").unlink(missing_ok=True)
    main(words(command))
    return load_map("map.npz")


def sinr_db(gains, sent_dbm=44):
    """[x, y], from [transmitter, y, x]."""
    power = gains.astype(float) * 10 ** ((sent_dbm + 94) / 10)
    return 10 * np.log10(power.max(axis=0) / (power.sum(axis=0) - power.max(axis=0) + 1)).T


def test_a_build_says_and_keeps_which_row_each_sector_is(case, capsys):
    case("sector_order")
    built = made("build --masts masts.csv --scenario tiny")
    table = pd.read_csv("masts.csv").iloc[built.sector_row - 1]
    assert built.masts[:, 2:].tolist() == table[["height", "azimuth"]].to_numpy().tolist()
    assert "the rows 3, 4, 5, 1, 2 of the masts" in capsys.readouterr().out


def test_loads_under_cell_ids_keep_their_order(case):
    case("load_columns_resorted")
    gains = np.load("gains.npy").astype(float)
    made(f"import gains.npy {GAINS} {PLAIN}")
    power = gains * 10**13.8
    interference = np.tensordot([0.9, 0.7, 0.5], np.where(power == power.max(axis=0), 0, power), 1)
    expected_db = 10 * np.log10(power.max(axis=0) / (interference + 1)).T
    np.testing.assert_allclose(started(map="map.npz", load="load.csv").truth.sinr_db[..., 0], expected_db, atol=1e-3)


def test_a_trace_with_dates_is_the_same_trace_in_seconds(case):
    case("load_clock_times")
    table = pd.read_csv("load.csv")
    table.assign(time=120 * table.index).to_csv("seconds.csv", index=False)
    dated, plain = (started(load=name).mission.world.loads for name in ("load.csv", "seconds.csv"))
    np.testing.assert_array_equal(dated.at(0, 4000), plain.at(0, 4000))


@pytest.mark.parametrize("form", ["--quantity linear", ""])
def test_sionnas_axes_are_asked_for_whatever_the_values(form, case, capsys):
    case("sionna_axes")
    if not form:
        np.save("sinr.npy", 10 * np.log10(np.load("sinr.npy") + 1e-12) - 90)
    assert "--axes tyx" in fails(main, words(f"import sinr.npy --cell 10 --height-m 30 {form}"), capsys)


def test_a_coarse_cell_holds_the_sinr_of_the_mean_powers(case):
    case("coarse_cells_rare_interferer")
    means = np.load("gains.npy").astype(float).reshape(2, 6, 4, 8, 4).mean(axis=(2, 4))
    imported = made(f"import gains.npy {GAINS} --source-cell 2 --cell 8 --height-m 30")
    np.testing.assert_allclose(imported.sinr_db[..., 0], sinr_db(means), atol=1e-6)


def test_no_transmit_power_is_added_to_received_power(case, capsys):
    case("received_power_plus_44")
    watts = np.load("rss.npy")
    np.testing.assert_allclose(made(f"import rss.npy {GAINS} {PLAIN}").sinr_db[..., 0], sinr_db(watts, 30), atol=1e-6)
    assert "read as watts" in capsys.readouterr().err
    np.save("rss.npy", 10 * np.log10(watts.astype(float)) + 30)
    imported = made(f"import rss.npy --axes tyx --noise-dbm -94 {PLAIN}")
    np.testing.assert_allclose(imported.sinr_db[..., 0], sinr_db(watts, 30), atol=1e-6)
    made(f"import rss.npy --axes tyx --noise-dbm -94 --power-dbm 20 {PLAIN}")
    assert "--power-dbm is added" in capsys.readouterr().err


@pytest.mark.parametrize("datum", ["--datum ground", "", "--datum sea-level --ground-m 0"])
def test_no_layer_lies_under_the_ground(datum, case):
    case("underground_layers")
    imported = made(f"import h1.5m.npy h30m.npy h60m.npy {GAINS} --cell 10 --source-cell 10 {datum}")
    assert imported.origin_m[2] == 0
    np.testing.assert_allclose(imported.sinr_db[..., 0], sinr_db(np.load("h1.5m.npy")), atol=1e-6)


def test_a_mask_that_is_the_wrong_way_round_is_warned_of_and_can_be_turned(case, capsys):
    case("white_is_open")
    command = "import power.png --buildings city.png --value-range -255 0 --cell 1 --source-cell 1 --height-m 1.5"
    wrong = made(command)
    assert "add --invert-buildings" in capsys.readouterr().err
    turned = made(f"{command} --invert-buildings")
    assert "invert" not in capsys.readouterr().err
    np.testing.assert_array_equal(turned.blocked, ~wrong.blocked)
    assert turned.sinr_db[~turned.blocked].min() > -255


def test_a_list_of_pairs_is_refused(case, capsys):
    case("two_column_list")
    assert "a list of 1,500 pairs" in fails(main, words("import town.1.PL.mat --cell 5"), capsys)
    made("import town.1.PL.mat --cell 5 --axes xy")
    assert "a line and no area" in capsys.readouterr().err


def test_gains_above_one_are_left_out(case, capsys):
    case("gain_above_one")
    gains = np.load("gains.npy")
    imported = made(f"import gains.npy {GAINS} {PLAIN}")
    is_stray = (gains > 1).any(axis=0).T
    np.testing.assert_array_equal(imported.blocked[..., 0], is_stray)
    np.testing.assert_allclose(imported.sinr_db[~is_stray, 0], sinr_db(gains)[~is_stray], atol=1e-6)
    assert "2 cells have a gain above 1" in capsys.readouterr().err


def test_a_frequency_may_come_with_its_channel_number(case, capsys):
    case("channel_with_megahertz")
    built = made("build --masts masts.xlsx --scenario tiny")
    assert built.sector_channel[np.argsort(built.sector_row)].tolist() == [1, 0, 1, 0, 1]
    Path("wrong.csv").write_text("latitude,longitude,frequency\n48,9,633334(2600)\n")
    assert "is at 3500.01 MHz" in fails(main, words("build --masts wrong.csv --out other.npz"), capsys)


def test_a_zone_drawn_as_a_solid_is_its_outline(case):
    case("kml_prism")
    read = read_zones(Path("zones.kml"), (52, -0.99), (-2000, -2000, 2000, 2000))
    assert not any("open lines" in text for text in read.warnings + read.notes)
    east_m, north_m = to_metres((52, -0.99), 52.002, -0.987)
    assert read.zones[0].shape.area == pytest.approx(2 * east_m * north_m, rel=0.01)


AIRWAY = """AC D
AN Bent airway
AR 123.45 Tower
AL GND
AH 3000 ft
V W=0.2
DY 52:00:00 N 001:00:00 W
DY 52:01:00 N 001:00:00 W
DY 52:01:00 N 000:58:00 W
"""


def test_an_airway_is_closed_to_half_its_width_on_either_side(here):
    Path("zones.txt").write_text(AIRWAY)
    read = read_zones(Path("zones.txt"), (52, -1), (-5000, -5000, 5000, 5000))
    closed = shapely.union_all([zone.shape for zone in read.zones])
    is_closed = shapely.contains_xy(closed, [-180, 180, 1000, 190, 1000], [900, 900, 1850 + 170, 900, 1200])
    assert is_closed.tolist() == [True, True, True, False, False]
    assert not read.warnings


@pytest.mark.parametrize("given", ["O1_60", "O1_60/BS1_UE_0-100.mat", "."])
def test_a_scenario_of_deepmimo_3_is_named(given, here, capsys):
    Path("O1_60").mkdir()
    io.savemat("O1_60/BS1_UE_0-100.mat", {"rx_locs": np.random.default_rng(0).random((100, 5))})
    message = fails(
        main, words(f"import {given} --cell 5 --out {'maps' if '.mat' not in given else 'map.npz'}"), capsys
    )
    assert "DeepMIMO 3" in message and "deepmimo.download" in message and "latitude" not in message


@pytest.mark.parametrize(
    ("shape", "fields", "warning"),
    [
        ((9, 9, 2), {}, None),
        ((9, 9, 2), {"cell_m": 25_000, "origin_m": (0, 0, -20_000)}, "225 km wide"),
        ((3, 30, 40), {}, "taller than it is wide"),
        ((9, 9, 3), {"origin_m": (0, 0, -20), "datum": "ground"}, "2 layer(s) with free cells lie under the ground"),
        ((9, 9, 3), {"origin_m": (0, 0, 400), "datum": "sea-level", "ground_m": 410}, "1 layer(s)"),
        ((9, 9, 1), {"quantity": "path-loss"}, "beyond any link's path loss"),
    ],
)
def test_the_last_check_warns_of_what_can_hardly_exist(shape, fields, warning):
    warnings = check_plausible(ChannelMap(np.full(shape, 5.0), **{"cell_m": 10} | fields))
    assert [warning in text for text in warnings] == ([] if warning is None else [True])


def test_the_last_check_refuses_heights_at_which_nothing_flies():
    with pytest.raises(InputError, match="nothing flies"):
        check_plausible(ChannelMap(np.zeros((3, 3, 1)), 10, (0, 0, 40_000)))


def test_a_log_gets_the_last_check_too(here, capsys):
    rows = [(10 * x, 10 * y, -40, x - y) for x in range(6) for y in range(6)]
    pd.DataFrame(rows, columns=["x", "y", "agl", "sinr"]).to_csv("log.csv", index=False)
    made("import log.csv --cell 10")
    assert "under the ground" in capsys.readouterr().err
