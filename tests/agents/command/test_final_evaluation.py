import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ckm_agents.algorithms.table import make_config
from ckm_agents.command import main
from ckm_agents.command.final_evaluation import FinalEvaluation
from ckm_agents.runs import folder as runs
from ckm_baselines import evaluate
from ckm_baselines.report.request import Request
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym import save_map
from helpers import fails, random_map, summary, words

BRIEF = "--timesteps 64 --workers 1 --set environments=2 validation_episodes=1 validations=2 ppo.n_steps=16"


BRIEF += " ppo.batch_size=16 belief.channels=2 belief.batch_size=4 --out run --scenario tiny"


def test_a_test_map_is_kept_from_training_under_any_name_and_a_changed_map_is_noticed(maps, here, capsys):
    (here / "held.npz").write_bytes((maps / "m1.npz").read_bytes())
    main(words(f"{BRIEF} --map maps --test-map held.npz --env outage_share=0.3 --episodes 2 --baselines spp-risk"))
    config, rounds = runs.read_config(here / "run"), pd.read_csv("run/rounds.csv")
    assert config.env["map"] == [str(maps / "m0.npz"), str(maps / "m2.npz")]
    assert set(rounds["map"]) == {"held"}
    assert set(rounds.query("policy == 'guided-ppo'")["estimator"]) == {"blend"}
    assert "never met" in Path("run/report.html").read_text()
    assert "none is left" in fails(main, words("--map held.npz --test-map maps"), capsys)
    save_map(random_map(), maps / "m2.npz", overwrite=True)
    assert "m2.npz has changed" in fails(main, words("--resume --out run --timesteps 128"), capsys)


def test_each_point_of_a_sweep_is_evaluated_on_its_own_task_and_has_its_curves(here):
    main(words(f"{BRIEF} --algo ppo --sweep env.missing=[0.2,0.8] --seed 0 1 --episodes 2 --baselines spp-risk"))
    rounds, curves = pd.read_csv("run/rounds.csv"), pd.read_csv("run/figures/learning.csv")
    for missing in (0.2, 0.8):
        own, panel = rounds[rounds["missing"] == missing], curves[curves["panel"].str.contains(str(missing))]
        for label, policy in (("ppo", f"run/env.missing={missing}"), ("spp-risk", "spp-risk")):
            alone = evaluate(policy, range(2), scenario="tiny", missing=missing)
            np.testing.assert_allclose(own[own["policy"] == label]["reward"], alone["reward"])
        scores = [json.loads(path.read_text())["scores"] for path in here.glob(f"run/*{missing}/*/progress.json")]
        np.testing.assert_allclose(panel.query("series == 'ppo'")[["x", "y"]], np.mean(scores, axis=0))
        line = evaluate("spp-risk", [FIRST_VALIDATION_SEED], scenario="tiny", missing=missing)["reward"].mean()
        np.testing.assert_allclose(panel.query("series == 'spp-risk'")["y"], line)


def test_baselines_flown_while_the_agent_trains_give_the_same_report(here):
    for workers in (1, 2):
        main(words(f"{BRIEF} --algo ppo --episodes 3 --baselines spp tsp --workers {workers} --out w{workers}"))
    one, two = (pd.read_csv(f"w{n}/rounds.csv").drop(columns=["plan_s", "estimate_s"]) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize(
    ("settings", "baselines", "parts"),
    [
        ({"algo": "ppo", "env.uavs": 2}, None, []),
        ({"env.uavs": 2}, None, ["the split rule", "reinforcement learning"]),
        ({"env.uavs": 2, "guided.claimed": 0}, None, []),
        ({"env.uavs": 2}, ["fleet-split", "guide"], []),  # Those are on another estimator than the agent.
        ({"guided.trust": 0}, None, []),
    ],
)
def test_a_gain_is_split_only_if_the_agent_starts_as_a_policy_that_was_flown(settings, baselines, parts, tmp_path):
    (group,) = FinalEvaluation(tmp_path, baselines, 1, Request(""))._groups({tmp_path: make_config(settings)})
    assert list(group.study.parts) == parts


def test_the_strongest_planner_is_flown_unasked_and_a_limit_brings_its_figure(here):
    main(words(f"{BRIEF} --algo ppo --env outage_limit_m=20 cost=energy --episodes 2"))
    assert "spp-live" in summary("run")["policies"]["ppo"]["against"]
    rounds, drawn = pd.read_csv("run/rounds.csv").query("policy == 'shortest'"), pd.read_csv("run/figures/outage.csv")
    assert rounds["violated"].tolist() == (rounds["outage_m"] > 20).tolist()
    assert drawn.query("series == 'shortest'")["x"].max() == rounds["outage_m"].max()
