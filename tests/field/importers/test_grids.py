import h5py
import numpy as np
import pytest
from scipy import io

from ckm_field.commands.map import main
from ckm_field.importers.survey import cross_validated_rmse_db
from ckm_gym import ChannelMap, load_map
from helpers import fails

GRID = np.arange(60.0).reshape(5, 4, 3) - 20


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif "73" in path.name:
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: np.transpose(values) for name, values in arrays.items()})
    else:
        io.savemat(path, arrays)
    return path


def run(tmp_path, *arguments, cell=10):
    main(["import", *map(str, arguments), "--cell", str(cell), "--out", str(tmp_path / "map.npz")])
    return load_map(tmp_path / "map.npz")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.mat"])
@pytest.mark.parametrize("axes", ["xyz", "zyx", "yzx"])
def test_each_format_and_axis_order(tmp_path, name, axes):
    arrays = {"rem": np.einsum(f"xyz->{axes}", GRID[:, ::-1])} | (
        {} if name == "a.npy" else {"frequency": np.array([[2.4]])}
    )
    np.testing.assert_array_equal(
        run(tmp_path, save(tmp_path / name, **arrays), "--axes", axes, "--flip", "y").sinr_db, GRID
    )


def test_a_file_per_layer_is_sorted_by_height_and_resampled(tmp_path):
    fine = np.kron(GRID, np.ones((2, 2, 1))) + np.tile([[1, -1], [2, -2]], (5, 4))[..., None]
    fine[:2, :2, 0] = fine[2, 0, 0] = -250
    files = [
        save(tmp_path / f"rem_h{height}m.mat", rem=fine[..., layer]) for layer, height in ((2, 110), (0, 90), (1, 100))
    ]
    channel_map, expected = run(tmp_path, *files, "--source-cell", 5, "--fill", -250), GRID.copy()
    expected[0, 0, 0], expected[1, 0, 0] = np.nan, GRID[1, 0, 0] - 1 / 3
    np.testing.assert_allclose(channel_map.sinr_db, expected)
    assert np.argwhere(channel_map.blocked).tolist() == [[0, 0, 0]]
    assert channel_map.origin_m == (0, 0, 85)


def test_thick_layers_are_split_into_cubes(tmp_path):
    channel_map = run(tmp_path, save(tmp_path / "a.npy", a=GRID), "--source-cell", 10, 10, 15)
    np.testing.assert_allclose(channel_map.sinr_db[0, 0], [-20, -19.5, -19, -18, -18])


@pytest.mark.parametrize(
    ("quantity", "values", "expected"),
    [
        ("linear", [100, 0.1], [20, -10]),
        ("path-loss", [90, 120], [-90, -120]),
        ("outage-probability", [0.5, 1 / 11], [0, 10]),
    ],
)
def test_quantities_become_db_in_which_high_is_good(tmp_path, quantity, values, expected):
    channel_map = run(tmp_path, save(tmp_path / "a.npy", a=np.array([values] * 2)), "--quantity", quantity)
    np.testing.assert_allclose(channel_map.sinr_db[0, :, 0], expected, atol=1e-9)


def test_nan_is_interpolated_and_an_evident_fill_is_blocked_with_a_warning(tmp_path, capsys):
    values = GRID.copy()
    values[2, 2, 1], values[4, :2, 0] = np.nan, -9999
    channel_map = run(tmp_path, save(tmp_path / "a.npy", a=values))
    assert (channel_map.blocked.sum(), channel_map.surveyed.sum()) == (2, 57)
    assert channel_map.sinr_db[2, 2, 1] == pytest.approx(GRID[2, 2, 1], abs=1)
    assert "-9999 is taken as a fill value" in capsys.readouterr().err


def test_cross_validation_finds_no_skill_in_noise_and_much_in_a_slope():
    noise = np.random.default_rng(0).normal(0, 3, (30, 30, 2))
    assert cross_validated_rmse_db(ChannelMap(noise, 10)) == pytest.approx(3, rel=0.1)
    assert cross_validated_rmse_db(ChannelMap(np.indices((30, 30, 2))[0] / 3, 10)) < 0.3


@pytest.mark.parametrize(
    ("name", "arrays", "flags", "message"),
    [
        ("a.npz", {"a": GRID, "b": GRID}, [], "'a' (5 x 4 x 3), 'b' (5 x 4 x 3). Choose one with --key"),
        ("a.mat", {"a": GRID}, ["--key", "b"], "no array 'b'"),
        ("a.mat", {"a": GRID * 1j}, [], "not real numbers"),
        ("a.npy", {"a": np.array([[{}]] * 2)}, [], "not real numbers"),
        ("a.npy", {"a": np.ones((2, 2, 2, 2))}, [], "two or three axes"),
        ("a.npy", {"a": GRID}, ["--axes", "xxy"], "an order of xyz"),
        ("a.npy", {"a": GRID}, ["--quantity", "linear"], "cannot be negative"),
        ("a.npy", {"a": np.abs(GRID) * 1e4}, [], "--quantity linear"),
        ("a.npy", {"a": GRID}, ["--source-cell", "1e6"], "the limit is"),
        ("a.npy", {"a": GRID}, ["--source-cell", "nan"], "finite"),
    ],
)
def test_a_grid_that_cannot_be_read_names_the_cause(tmp_path, capsys, name, arrays, flags, message):
    assert message in fails(lambda _: run(tmp_path, save(tmp_path / name, **arrays), *flags), [], capsys)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v5.mat", "v73.mat"])
def test_a_truncated_grid_is_reported(tmp_path, capsys, name):
    path = save(tmp_path / name, a=GRID)
    path.write_bytes(path.read_bytes()[:-200])
    assert "truncated" in fails(lambda _: run(tmp_path, path), [], capsys)
