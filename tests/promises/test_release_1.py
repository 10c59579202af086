"""What commit 3ec12d2 flew, stored and accepted. `record_1.py` made the files."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ckm_baselines
import ckm_gym
from ckm_agents import command
from ckm_baselines.commands import evaluate, plan
from helpers import fails

RECORD = runpy.run_path(str(Path(__file__).with_name("record_1.py")))
STORED = Path(__file__).with_name("release_1")
SCORES = ["seed", "round", "distance_m", "outage_m", "fading_outage_m", "measured", "mse", "reward", "nmse"]


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def same_rounds(folder, policies=None):
    found, before = (pd.read_csv(root / folder / "rounds.csv").set_index("policy")[SCORES] for root in (Path(), STORED))
    policies = policies or before.index.unique()
    pd.testing.assert_frame_equal(found.loc[policies], before.loc[policies], rtol=1e-6)


def test_the_exported_names_are_still_there():
    assert {"CandidateWaypoints", "ChannelMap", "InputError", "Knowledge", "load_map", "save_map"} <= {*ckm_gym.__all__}
    assert "evaluate" in ckm_baselines.__all__


@pytest.mark.parametrize("name", RECORD["FLIGHTS"])
def test_a_seeded_flight_is_the_same(name, monkeypatch):
    if "map" in (settings := RECORD["FLIGHTS"][name][1]):
        monkeypatch.setitem(settings, "gaps", "interpolated")
    monkeypatch.setitem(settings, "legacy_models", True)
    rows, truth = RECORD["fly"](name)
    with np.load("flights.npz") as before:
        np.testing.assert_allclose(rows, before[name], atol=1e-5, rtol=1e-5)
        np.testing.assert_allclose(truth, before[f"{name}-truth"], atol=1e-5)


def test_the_map_opens_whole():
    channel_map = ckm_gym.load_map("map.npz")
    with np.load("map.npz") as arrays:
        for key in set(arrays) - {"format_version"}:
            np.testing.assert_array_equal(getattr(channel_map, key), arrays[key])


@pytest.mark.parametrize("algo", RECORD["ALGOS"])
def test_a_run_flies_as_it_did(algo):
    rounds = ckm_baselines.evaluate(f"runs/{algo}", [0], scenario="tiny")
    for key, before in json.loads(Path("runs.json").read_text())[algo].items():
        assert rounds[key].tolist() == pytest.approx(before)


def test_an_evaluation_continues_under_the_outage_model_that_it_was_made_with():
    for path in Path("evaluation/episodes").glob("*-1.json"):
        path.unlink()
    evaluate.main(RECORD["EVALUATE"].split())
    same_rounds("evaluation")


def test_a_run_resumes_and_keeps_its_evaluation():
    command.main(["--resume", "--out", "runs/ppo", "--episodes", "2", "--workers", "1"])
    same_rounds("runs/ppo", ["random", "spp", "oracle", "ppo"])


@pytest.mark.parametrize("algo", RECORD["ALGOS"])
def test_a_run_goes_on_from_its_checkpoint(algo):
    command.main(["--resume", "--out", f"runs/{algo}", "--timesteps", "96", "--episodes", "0"])
    scores = json.loads(Path("runs", algo, "progress.json").read_text())["scores"]
    assert [steps for steps, _ in scores] == [32, 64, 96]


def test_a_belief_run_serves_as_an_estimator_and_is_left_as_it_is():
    before = sorted(Path("runs/belief").iterdir())
    assert (
        ckm_baselines.evaluate("spp-risk,estimator=runs/belief", [0], scenario="tiny")["estimator"][0] == "runs/belief"
    )
    assert sorted(Path("runs/belief").iterdir()) == before


def test_the_plan_command_still_writes_what_it_wrote(capsys):
    flags = [*RECORD["PLAN"].split()[:-1], "again"]
    assert "blocked cell" in fails(plan.main, flags, capsys)  # The stored plan takes off through one.
    plan.main([*flags, "--take-off-m", "20"])
    assert set(pd.read_csv("plan/flight.csv")) <= set(pd.read_csv("again/flight.csv"))
    before, now = (json.loads(Path(name, "summary.json").read_text()) for name in ("plan", "again"))
    assert before.keys() <= now.keys()
    assert before["predicted"].keys() <= now["predicted"].keys()
