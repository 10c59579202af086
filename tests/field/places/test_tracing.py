"""Real ray tracing, on scenes of one building."""

import os
import subprocess

import numpy as np
import pytest

from ckm_field.places.sionna_library import sionna
from ckm_gym import InputError, build_map
from ckm_gym.radio.antenna import plane_gain
from ckm_gym.radio.scenario import Scenario
from helpers import command, started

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
        *buildings, **({"masts": MAST, "tracer": "sionna", "rays": 400_000} | SETTINGS | more)
    )


def friis_db(grid, mast_m):
    east, north, up = np.moveaxis(grid.centres_m(np.stack(np.indices(grid.shape), axis=-1)) - (-70, 10, mast_m), -1, 0)
    distance_m, around = np.sqrt(east**2 + north**2 + up**2), np.arctan2(north, east) - np.radians(10)
    gain = plane_gain(np.arcsin(up / distance_m), Scenario()) * plane_gain(around, Scenario())
    return 20 + 110 + 8 + 10 * np.log10(gain) - 20 * np.log10(4 * np.pi * distance_m * 3e9 / 3e8)


@pytest.mark.parametrize("mast_m", [20, 29, 35, 35.01, 35.5, 40, 45, 70])
def test_open_ground_follows_friis_at_every_height(traced, mast_m):
    clear = traced(masts=MAST | {"height_m": mast_m})
    error_db = np.abs(clear.sinr_db - friis_db(clear, mast_m))
    assert error_db.mean(axis=(0, 1)).max() < 0.5  # The ground adds a little.
    assert error_db.max() < 1.5


def test_diffraction_fills_a_shadow_and_leaves_the_open_as_it_is(traced):
    wall = [[(-38, -400), (-32, -400), (-32, 400), (-38, 400)]], [40]
    tall = {"floor_m": 20, "shape": (8, 8, 7)}
    plain, bent = (traced(*wall, diffraction=on, **tall).sinr_db for on in (False, True))
    assert plain[5:, :, 3].max() == -40
    # At 55 m these cells see the wall's front edge and not the mast. A roof loses more than ITU-R P.526's knife edge.
    east_m = np.array([53.0, 63, 73])  # From that edge.
    depth = (20 - 35 * 32 / (32 + east_m)) * np.sqrt(2 / 0.1 * (1 / 32 + 1 / east_m))
    knife_db = friis_db(traced(**tall), 20)[5:, 4, 3] - 6.9 - 20 * np.log10(np.hypot(depth - 0.1, 1) + depth - 0.1)
    assert (bent[5:, 4, 3] - knife_db).tolist() == pytest.approx([-4] * 3, abs=4)
    assert np.abs(bent - plain)[2, :, 6].max() < 1


def test_a_grid_stays_on_its_scene(traced):
    from ckm_field.places.tracing import BundledScene, mi

    etoile = BundledScene("etoile")
    scenario, middle_m = etoile.fit(Scenario())
    corners_m = middle_m + np.outer([-0.5, 0.5], scenario.shape[:2]) * scenario.cell_m * 0.999
    x_m, y_m = (axis.ravel().tolist() for axis in np.meshgrid(*np.linspace(*corners_m, 20).T))
    rays = mi.Ray3f(mi.Point3f(mi.Float(x_m), mi.Float(y_m), 2000), mi.Vector3f(0, 0, -1))
    assert np.isfinite(etoile.scene.mi_scene.ray_intersect_preliminary(rays).t.numpy()).all()


def test_a_building_casts_its_shadow(traced):
    clear = traced()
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


def test_a_traced_map_flies_under_load(traced):
    grid = traced(masts=[(-70, 10, 20, 80), (70, 10, 20, 260)])
    np.testing.assert_allclose(started(map=grid, load=lambda *_: 1).present_sinr_db, grid.sinr_db, atol=0.02)
    assert (started(map=grid, load=0.1).truth.sinr_db > grid.sinr_db + 1).all()
