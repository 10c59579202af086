"""The layouts of the field's data sets, and the labels that stand among their values."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import io

from ckm_baselines import evaluate
from ckm_field.commands.map import main
from ckm_gym import load_map
from helpers import fails, words

FIELD = Path(__file__).with_name("field")
GAINS = np.load(FIELD / "sionna_path_gain.npy").astype(float).transpose(0, 2, 1)
SIONNA = "sionna_path_gain.npy --axes tyx --quantity linear"


@pytest.fixture(autouse=True)
def field(here):
    shutil.copytree(FIELD, here, dirs_exist_ok=True)


def arguments(flags):
    return words(f"import {flags} --cell 10" + " --height-m 30" * (".np" in flags or ".png" in flags))


def run(flags):
    main(arguments(flags))
    return load_map("map.npz")


@pytest.mark.parametrize(
    ("flags", "shape", "blocked", "mean_db"),
    [
        (SIONNA, (16, 12, 1), 6, -96.1),
        ("deepmimo", (12, 8, 1), 6, -98.5),
        ("label_1000.npy", (16, 12, 1), 12, -106.1),
        ("two_labels.npy", (16, 12, 1), 18, -105.7),
    ],
)
def test_the_right_value(flags, shape, blocked, mean_db):
    found = run(flags)
    assert (found.shape, found.blocked.sum()) == (shape, blocked)
    assert found.sinr_db[found.real].mean() == pytest.approx(mean_db, abs=0.06)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("gain.png", "--value-range"),
        ("gain_uint8.npy", "--value-range"),
        ("sionna_path_gain.npy --quantity linear", "--axes tyx"),
        ("sionna_one_tx.npy --quantity linear", "--axes tyx"),
        ("sionna_path_gain.npy --axes tyx", "--quantity linear"),
        ("deepmimo/power_t001_tx000_r000.mat", "Give its folder"),
        ("deepmimo --key r009", "Choose among r000"),
        ("label_1000.npy --value-range -147 -47", "Leave it out"),
        (f"{SIONNA} --noise-dbm -94 --power-dbm 1 2", "one for each of 3"),
    ],
)
def test_what_would_be_a_guess_is_asked(flags, cure, capsys):
    assert cure in fails(main, arguments(flags), capsys)
    assert not Path("map.npz").exists()


@pytest.mark.parametrize("name", ["gain.png", "gain_uint8.npy"])
def test_levels_are_spread_over_the_range_with_north_at_the_top(name):
    levels = np.asarray(Image.open("gain.png")) if name == "gain.png" else np.load(name)
    expected = -147 + 100 * levels[::-1].T.astype(float) / 255
    np.testing.assert_allclose(run(f"{name} --value-range -147 -47").sinr_db[..., 0], expected, atol=1e-4)


def test_a_picture_of_sixteen_bits_uses_them_all_and_one_in_colour_is_refused(capsys):
    Image.fromarray(np.array([[0, 65535], [13107, 0]], np.uint16)).save("deep.png")
    assert run("deep.png --value-range 0 10").sinr_db[..., 0].tolist() == [[2, 0], [0, 10]]
    Image.new("RGB", (4, 4), "red").save("red.png")
    assert "in colour" in fails(main, arguments("red.png --value-range 0 10 --out red.npz"), capsys)


def test_one_transmitter_keeps_x_and_y():
    found = run("sionna_one_tx.npy --axes tyx --quantity linear")
    gains = np.load("sionna_one_tx.npy")[0].T
    np.testing.assert_array_equal(found.blocked[..., 0], gains == 0)
    np.testing.assert_allclose(found.sinr_db[gains > 0, 0], 10 * np.log10(gains[gains > 0]), atol=1e-3)


def test_transmitters_give_sinr_the_serving_sector_and_what_load_needs():
    found = run(f"{SIONNA} --noise-dbm -94 --power-dbm 20 23 26")
    reached = GAINS.any(axis=0)
    power_mw = GAINS[:, reached] * 10 ** np.array([2.0, 2.3, 2.6])[:, None]
    best_mw = power_mw.max(axis=0)
    expected = 10 * np.log10(best_mw / (power_mw.sum(axis=0) - best_mw + 10**-9.4))
    np.testing.assert_allclose(found.sinr_db[reached, 0], expected, atol=1e-3)
    np.testing.assert_array_equal(found.serving[reached, 0], power_mw.argmax(axis=0))
    np.testing.assert_allclose(found.sector_power_db[:, reached, 0], 10 * np.log10(power_mw) + 94, atol=0.06)
    light, heavy = (evaluate("shortest", range(4), map=found, load=load, threshold_db=5) for load in (0.1, 0.9))
    assert light["outage_m"].sum() < heavy["outage_m"].sum()


def test_deepmimos_paths_add_as_power_at_their_receivers():
    paths_db = io.loadmat("deepmimo/power_t001_tx000_r000.mat")["power"].astype(float)
    points_m = io.loadmat("deepmimo/rx_pos_t001_tx000_r000.mat")["rx_pos"]
    found, has_path = run("deepmimo"), np.isfinite(paths_db).any(axis=1)
    cells = tuple(found.cells_at(points_m).T)
    np.testing.assert_array_equal(found.blocked[cells], ~has_path)
    expected = 10 * np.log10(np.nansum(10 ** (paths_db[has_path] / 10), axis=1))
    np.testing.assert_allclose(found.sinr_db[cells][has_path], expected, atol=1e-3)


@pytest.mark.parametrize("label", [1000, -1000, -250, 9999, -32768, 0, 1])
def test_a_label_among_gains_is_named_and_blocked(label, capsys):
    values = np.random.default_rng(0).normal(-100, 8, (12, 12))
    values[3:6, 4:8] = label
    np.save("grid.npy", values)
    np.testing.assert_array_equal(run("grid.npy").blocked[..., 0], values == label)
    assert f"{label} is taken as a fill value" in capsys.readouterr().err


def test_sinr_in_whole_decibels_has_no_labels():
    for seed in range(5):
        np.save("grid.npy", np.random.default_rng(seed).normal(3, 12, (20, 20)).round())
        assert not run("grid.npy").blocked.any()
        Path("map.npz").unlink()


def test_a_label_among_points_is_named_and_can_block(capsys):
    assert run("label_points.csv --sinr-column path_gain --fill -1000").blocked.sum() == 12
    capsys.readouterr()
    run("label_points.csv --sinr-column path_gain --out other.npz")
    assert "--fill -1000" in capsys.readouterr().err


def test_a_gps_log_with_no_heading_is_joined():
    found = run(
        "radio.csv vehicleOut.txt --longitude-column 2 --latitude-column 3 --height-column 4 --time-column time 8"
    )
    assert (found.surveyed.sum(), found.sinr_db[found.surveyed].mean()) == (39, pytest.approx(4.13, abs=0.01))


@pytest.fixture
def seer():
    """Two cities in RadioMapSeer's folders, each with two transmitters and one building."""
    rng = np.random.default_rng(0)
    for folder in ("gain/DPM", "png/buildings_complete"):
        Path("seer", folder).mkdir(parents=True)
    for city in range(2):
        inside = np.zeros((32, 32), np.uint8)
        inside[:8, 8 * city : 8 * city + 4] = 255
        Image.fromarray(inside).save(f"seer/png/buildings_complete/{city}.png")
        for transmitter in range(2):
            levels = rng.integers(1, 255, inside.shape, np.uint8) * (inside == 0)
            Image.fromarray(levels).save(f"seer/gain/DPM/{city}_{transmitter}.png")
    return words("import seer/gain/DPM --value-range -147 -47 --cell 4 --height-m 1.5 --out maps")


def test_a_folder_of_pictures_becomes_maps_with_their_buildings(seer, capsys):
    main(seer)
    assert sorted(path.stem for path in Path("maps").iterdir()) == ["0_0", "0_1", "1_0", "1_1"]
    assert np.argwhere(load_map("maps/1_0.npz").blocked).tolist() == [[2, 6, 0], [2, 7, 0]]
    assert evaluate("spp", range(12), map="maps", rounds=1, outage_share=0.3)["map"].nunique() > 2
    assert "left as it is" in fails(main, seer, capsys)


def test_one_bad_file_leaves_no_folder(seer, capsys):
    Path("seer/gain/DPM/1_1.png").write_bytes(b"\x89PNG")
    assert "1_1.png is truncated" in fails(main, seer, capsys)
    assert not list(Path().glob("*maps*"))
    assert "such as seer/gain/DPM" in fails(main, words("import seer"), capsys)


def test_a_folder_of_scenarios_becomes_maps():
    for name in "ab":
        shutil.copytree("deepmimo", f"scenarios/{name}")
    main(words("import scenarios"))
    assert [load_map(path).shape for path in Path("maps").iterdir()] == [(12, 8, 1)] * 2


def test_a_label_with_a_thousands_separator_is_no_reading():
    Path("grouped.csv").write_text(re.sub(r"-1000(\.0*)?", '"-1,000"', Path("label_points.csv").read_text()))
    assert run("grouped.csv --sinr-column path_gain --fill -1000").blocked.sum() == 12
