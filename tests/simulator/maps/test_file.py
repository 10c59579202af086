import io
import zipfile
from dataclasses import fields

import numpy as np
import pytest

from ckm_gym import InputError, load_map, save_map
from ckm_gym.support.files import atomic
from helpers import random_map

VALID = {"format_version": 1, "sinr_db": np.ones((3, 2, 1), np.float32), "cell_m": 5}


def test_a_map_comes_back_whole(tmp_path):
    flags = np.random.default_rng(0).random((2, 9, 7, 3)) < 0.5
    original = random_map(
        blocked_share=0.1,
        measured=flags[0],
        surveyed=flags[1],
        origin_m=(1, -2, 3),
        anchor_deg=(48.1, 11.5),
        datum="sea-level",
        ground_m=520,
        quantity="power",
        serving=flags[0].astype(int),
        sector_db=-3.0 * flags,
        masts=np.ones((2, 4)),
        roof_m=np.ones((9, 7)),
    )
    save_map(original, tmp_path / "map.npz")
    for spec in fields(original):
        np.testing.assert_array_equal(getattr(load_map(tmp_path / "map.npz"), spec.name), getattr(original, spec.name))


def test_a_version_1_file_written_with_numpy_alone_opens(tmp_path):
    np.savez(tmp_path / "map.npz", **VALID)
    channel_map = load_map(tmp_path / "map.npz")
    assert channel_map.centres_m((2, 1, 0)).tolist() == [12.5, 7.5, 2.5]
    assert not channel_map.blocked.any()
    assert (channel_map.datum, channel_map.quantity, channel_map.serving) == ("unknown", "unknown", None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade ckm-gym"),
        ({"sinr_db": np.array([{"a": 1}], object)}, "not real numbers"),
        ({"sinr_db": np.ones((3, 2))}, r"indexed \[x, y, z\]"),
        ({"sinr_db": np.full((3, 2, 1), np.nan)}, "NaN"),
        ({"cell_m": -1}, "above 0"),
        ({"cell_m": np.nan}, "finite"),
        ({"blocked": np.ones((3, 2, 1), bool)}, "Every cell"),
        ({"measured": np.ones((2, 3, 1), bool)}, "the grid is 3 x 2 x 1"),
        ({"anchor_deg": [311, 0]}, "no position"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, change, message):
    np.savez(tmp_path / "map.npz", **(VALID | change))
    with pytest.raises(InputError, match=message):
        load_map(tmp_path / "map.npz")


def test_damage_anywhere_is_reported_or_harmless(tmp_path):
    original, path = random_map((4, 3, 2)), tmp_path / "map.npz"
    save_map(original, path)
    data, refused = path.read_bytes(), 0
    for cut in range(0, len(data), 7):
        for damaged in (data[:cut], data[:cut] + bytes([data[cut] ^ 0x55]) + data[cut + 1 :]):
            path.write_bytes(damaged)
            try:
                np.testing.assert_array_equal(load_map(path).sinr_db, original.sinr_db)
            except InputError:
                refused += 1
    assert refused > len(data) / 7


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    np.savez(tmp_path / "map.npz", format_version=1, cell_m=1)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5, 100)})
    with zipfile.ZipFile(tmp_path / "map.npz", "a") as archive:
        archive.writestr("sinr_db.npy", header.getvalue())
    with pytest.raises(InputError, match="the limit is 16,000,000"):
        load_map(tmp_path / "map.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
