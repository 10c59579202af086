import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ckm_baselines import evaluate
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from helpers import ROOT, words

BRIEF = "--timesteps 64 --workers 1 --set environments=2 validation_episodes=1 validations=2 ppo.n_steps=16"


BRIEF += " ppo.batch_size=16 belief.channels=2 belief.batch_size=4 --out run --scenario tiny"


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_clone_of_a_planner_beats_the_shortest_route():
    rewards = example("clone_a_planner")["main"](40, scenario="tiny")
    assert rewards["clone"] > rewards["shortest"] + 0.5 * (rewards["spp-risk"] - rewards["shortest"])


def test_the_data_set_holds_the_truth_where_it_was_read_and_nowhere_else():
    data = example("estimator_data_set")["collect"](2, scenario="tiny")
    np.testing.assert_array_equal(data["readings_db"], np.where(data["target"], np.nan, data["true_db"]))
    assert (np.diff(data["target"][:3].sum(axis=(1, 2, 3))) < 0).all()


def test_the_own_objective_trains_and_is_the_same_as_a_reward_and_as_a_metric(here):
    own = example("energy_objective")
    own["main"](words(f"{BRIEF} --seed 0 --episodes 2"))
    assert json.loads((here / "run/summary.json").read_text())["rank_by"] == "energy_reward"
    line = pd.read_csv("run/figures/learning.csv").query("series == 'spp-risk'")["y"]
    rounds = evaluate("spp-risk", [FIRST_VALIDATION_SEED], scenario="tiny", metrics={"own": own["energy_reward"]})
    np.testing.assert_allclose(line, rounds["own"].mean())


def test_ppo_from_scratch_learns_and_draws_its_curve(here):
    own = example("ppo_from_scratch")
    own["main"](own["Args"](total_timesteps=8192, num_envs=16, validation_episodes=4, episodes=2, out="out"))
    drawn = pd.read_csv("out/figures/learning.csv")
    curve = drawn.query("series == 'ppo'")
    assert curve["x"].tolist() == list(range(0, 8193, 1024)) and "oracle" in set(drawn["series"])
    assert curve["y"].iloc[-1] > curve["y"].iloc[0] + 20


@pytest.mark.draws
def test_the_notebooks_cells_run_and_end_in_a_score(here, monkeypatch):
    shown = []
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: shown.append(True))
    monkeypatch.setattr("tempfile.tempdir", str(here))
    cells = json.loads((ROOT / "examples" / "first_policy.ipynb").read_text())["cells"]
    Path("cells.py").write_text("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    scores = runpy.run_path("cells.py")["scores"]
    assert len(shown) == 3
    assert list(scores["task"]) == ["explore-v1", "blind-v1"]
    assert (scores["score"] < 0).all()
