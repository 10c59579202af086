"""Real ray tracing, on scenes of one building."""

import os
import subprocess

import numpy as np
import pytest

from ckm_gym import InputError, build_map
from ckm_gym.places.sionna_library import sionna
from helpers import command

SETTINGS = {"cell_m": 10, "shape": (8, 8, 2), "floor_m": 30, "tilt_deg": -20, "elements": 1}
MAST = {"x_m": -70, "y_m": 10, "height_m": 20, "azimuth_deg": 80}


@pytest.fixture
def traced():
    try:
        sionna()
    except InputError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    return lambda *buildings, **more: build_map(
        *buildings, masts=MAST, tracer="sionna", rays=400_000, **SETTINGS, **more
    )


def test_open_ground_follows_friis_and_a_building_casts_its_shadow(traced):
    from ckm_gym.radio.antenna import plane_gain
    from ckm_gym.radio.scenario import Scenario

    clear = traced()
    east, north, up = np.moveaxis(clear.centres_m(np.stack(np.indices(clear.shape), axis=-1)) - (-70, 10, 20), -1, 0)
    distance_m = np.sqrt(east**2 + north**2 + up**2)
    gain = plane_gain(np.arcsin(up / distance_m), Scenario()) * plane_gain(
        np.arctan2(north, east) - np.radians(10), Scenario()
    )
    friis_db = 20 + 110 + 8 + 10 * np.log10(gain) - 20 * np.log10(4 * np.pi * distance_m * 3e9 / 3e8)
    assert np.abs(clear.sinr_db - friis_db).mean() < 0.5  # The ground adds a little.
    walled = traced([[(-38, -60), (-32, -60), (-32, 0), (-38, 0)]], [80])
    assert walled.blocked[0, :4].all()
    assert (clear.sinr_db - walled.sinr_db)[2:, :2].min() > 30
    assert np.abs(clear.sinr_db - walled.sinr_db)[:, 6:].max() < 1
    np.testing.assert_allclose(traced().sinr_db, clear.sinr_db, atol=0.01)
    assert np.abs(traced(seed=1).sinr_db - clear.sinr_db).max() > 0.02


def test_a_missing_llvm_names_the_cure(tmp_path):
    environment = os.environ | {"DRJIT_LIBLLVM_PATH": str(tmp_path / "absent.so")}
    done = subprocess.run(
        [command("ckm-map"), "build", "--scene", "munich"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "libllvm19" in done.stderr
