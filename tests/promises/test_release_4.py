"""What commit 8d5151c flew, stored and accepted. `record_4.py` made the files."""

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

RECORD = runpy.run_path(str(Path(__file__).with_name("record_4.py")))
STORED = Path(__file__).with_name("release_4")
RESULTS = [*RECORD["EVALUATIONS"], "runs/sensing-ppo", "suite"]


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    for path in Path().rglob("*.json"):
        path.write_text(path.read_text().replace(RECORD["HERE"], Path.cwd().as_posix()))


def same_rounds(folder):
    found, before = (pd.read_csv(root / folder / "rounds.csv") for root in (Path(), STORED))
    scores = before.columns.drop(["plan_s", "estimate_s", "path", "format_version"])
    pd.testing.assert_frame_equal(found[scores], before[scores], rtol=1e-6)


def verify(folder):
    evaluate.main(["--verify", folder, "--workers", "1"])


def test_every_exported_name_keeps_its_parameters_and_members():
    now = RECORD["exported"]()
    for name, before in json.loads(Path("exported.json").read_text()).items():
        assert [word for word in now[name]["parameters"] if word in before["parameters"]] == before["parameters"], name
        assert set(now[name]["members"]) >= set(before["members"]), name


@pytest.mark.parametrize("name", RECORD["FLIGHTS"])
def test_a_seeded_flight_is_the_same(name, monkeypatch):
    if name == "shadowing":
        monkeypatch.setitem(RECORD["FLIGHTS"][name][1], "legacy_models", True)
    with np.load("flights.npz") as before:
        np.testing.assert_allclose(RECORD["fly"](name), before[name], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["place.npz", "partial.npz"])
def test_a_map_opens_whole(name):
    channel_map = ckm_gym.load_map(name)
    with np.load(name) as arrays:
        for key in set(arrays) - {"format_version"}:
            np.testing.assert_array_equal(getattr(channel_map, key), arrays[key])


@pytest.mark.parametrize("name", RECORD["ALGOS"])
def test_a_run_flies_as_it_did_and_goes_on(name):
    rounds = ckm_baselines.evaluate(f"runs/{name}", [0], scenario="tiny")
    for key, before in json.loads(Path("runs.json").read_text())[name].items():
        assert rounds[key].tolist() == pytest.approx(before)
    command.main(["--resume", "--out", f"runs/{name}", "--timesteps", "68", "--episodes", "0", "--workers", "1"])
    assert json.loads(Path("runs", name, "progress.json").read_text())["timesteps"] >= 68


@pytest.mark.parametrize("name", RECORD["EVALUATIONS"])
def test_an_evaluation_continues(name):
    for path in Path(name, "episodes").glob("*-1.json"):
        path.unlink()
    evaluate.main(RECORD["EVALUATIONS"][name].split())
    same_rounds(name)


def test_an_evaluation_on_a_map_object_continues():
    ckm_baselines.compare({"risk": "spp-risk"}, range(2), "object", scenario="tiny", map=ckm_gym.load_map("place.npz"))
    same_rounds("object")


def test_the_suite_continues_with_the_same_scores():
    next(Path("suite/reliable/episodes").iterdir()).unlink()
    evaluate.main(RECORD["SUITE"].split())
    same_rounds("suite/reliable")
    found, before = (pd.read_csv(root / "suite/scores.csv") for root in (Path(), STORED))
    pd.testing.assert_frame_equal(found[["score", "low", "high"]], before[["score", "low", "high"]])


@pytest.mark.parametrize("folder", RESULTS)
def test_a_result_verifies_in_full(folder, capsys):
    verify(folder)
    shown = capsys.readouterr().out
    assert "Confirmed" in shown and "earlier release" not in shown


def test_its_intervals_are_checked_though_a_later_format_exists(monkeypatch, capsys):
    monkeypatch.setattr("ckm_baselines.verification.evaluation.SUMMARY_VERSION", 99)
    summary = json.loads(Path("shadowing/summary.json").read_text())
    summary["policies"]["spp"]["against"]["spp-risk"]["outage_m"]["high"] += 1
    Path("shadowing/summary.json").write_text(json.dumps(summary))
    with pytest.raises(SystemExit, match="1"):
        verify("shadowing")
    assert "outage_m, high" in capsys.readouterr().out


@pytest.mark.parametrize("name", RECORD["PLANS"])
def test_a_plan_takes_the_route_that_it_took(name):
    plan.main([*RECORD["PLANS"][name].split(), "--out", "again"])
    before = pd.read_csv(f"plans/{name}/flight.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv("again/flight.csv")[before.columns], before)


def test_a_result_under_a_corrected_model_opens_with_a_notice(capsys):
    evaluate.main(RECORD["EVALUATIONS"]["shadowing"].split())
    assert "were corrected" in " ".join(capsys.readouterr().err.split())
    same_rounds("shadowing")
    verify("shadowing")
