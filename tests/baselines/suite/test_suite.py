import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from ckm_agents.runs.folder import PRETRAINED
from ckm_baselines import evaluate, run_suite
from ckm_baselines.commands.evaluate import main
from ckm_baselines.evaluation.study import Job, fly
from ckm_baselines.policies.facts import facts_of
from ckm_baselines.policies.spec import parse_policy
from ckm_baselines.provenance import fingerprint
from ckm_baselines.suite.entrants import entrants
from ckm_baselines.suite.leaderboard import brief_table
from ckm_baselines.suite.protocol import OFFICIAL
from ckm_baselines.suite.references import references_of
from ckm_baselines.suite.results import verdict
from ckm_baselines.suite.standings import Standing
from ckm_gym import InputError
from ckm_gym.flight.named_tasks import core_tasks
from ckm_gym.flight.task import Task
from helpers import Shifted, fails, summary, words


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite") / "out"
    return folder, run_suite("shortest", out=folder)


def test_the_core_suite_gives_scores_by_task_and_overall(whole):
    folder, returned = whole
    scores = pd.read_csv(folder / "scores.csv").set_index("task")
    assert list(scores.index) == list(returned["task"]) == ["overall", *core_tasks(0)]
    for task in core_tasks(0):
        zero, one = (
            references_of(task)[name].scores["reward"].mean()
            for name in ("spp-risk,mu1=8" if task == "reliable" else "spp-risk", "oracle")
        )
        reward = pd.read_csv(folder / task / "rounds.csv")["reward"].mean()
        assert scores.loc[task, "score"] == pytest.approx((reward - zero) / (one - zero))
        assert summary(folder / task)["task"] == scores.loc[task, "task_version"] == f"{task}-v0"
    assert scores.loc["overall", "score"] == pytest.approx(np.sort(scores["score"][1:])[2:6].mean())
    assert set(scores[["track", "estimator", "training_steps"]].itertuples(index=False)) == {("lattice", "local", 0)}
    own = pd.read_csv(folder / "differences.csv").query("reference == 'shortest' and metric == 'reward'")
    assert list(own["difference"]) == pytest.approx([0] * 8, abs=1e-3)


def test_some_tasks_have_no_overall_score_and_a_rerun_continues_and_verifies(whole, here, capsys):
    shutil.copytree(whole[0] / "energy", "out/energy")
    Path("out/suite.json").write_text('{"format_version": 1, "tasks": {"energy": "energy-v0"}}')
    kept, lost = sorted(Path("out/energy/episodes").iterdir())[-2:]
    before = kept.stat().st_mtime_ns
    lost.unlink()
    main(words("--suite energy shortest --out out --workers 1"))
    assert (kept.stat().st_mtime_ns, lost.exists()) == (before, True)
    assert list(pd.read_csv("out/scores.csv")["task"]) == ["energy"]
    assert "no overall score" in capsys.readouterr().out
    main(verify := words("--verify out --workers 1"))
    assert "500 rounds" in capsys.readouterr().out
    pd.read_csv("out/scores.csv").assign(score=0.5).to_csv("out/scores.csv", index=False)
    with pytest.raises(SystemExit, match="1"):
        main(verify)
    assert "scores.csv: energy, shortest, score is 0.5" in capsys.readouterr().out
    assert "holds a result on energy" in fails(main, words("shortest --suite blind --out out"), capsys)


@pytest.mark.parametrize("flags", ["--episodes 3", "--mu1 2", "--env endurance=2", "--task blind", "--first-seed 9"])
def test_the_protocol_cannot_be_changed(flags, here, capsys):
    assert f"Leave out {flags.split()[0]}" in fails(main, words(f"spp --suite {flags}"), capsys)


def test_each_task_takes_its_own_runs_and_transfer_those_of_explore(here):
    for folder in ("explore/seed-0", "explore/seed-1", "blind"):
        shutil.copytree(PRETRAINED / "sensing", here / "runs" / folder)
    for given in ("runs", "runs/{task}", {"explore": "runs/explore", "blind": Path("runs/blind")}):
        found = entrants(given, ["blind", "transfer"])
        paths = {task: [Path(spec.settings["path"]).name for spec in specs] for task, specs in found.items()}
        assert paths == {"blind": ["blind"], "transfer": ["seed-0", "seed-1"]}
        assert len({spec.label for specs in found.values() for spec in specs}) == 1
        with pytest.raises(InputError, match="energy"):
            entrants(given, ["energy"])
    facts = facts_of(found["blind"][0], Task())
    assert (facts.training_steps, facts.is_pretrained) == (2**20, False)
    assert facts.weights == {"policy": fingerprint([PRETRAINED / "sensing" / "weights.safetensors"])}


@pytest.mark.parametrize(("steps", "outcome"), [(0, "leads"), (2**20, "may equal"), (None, "may equal")])
def test_a_trained_policy_leads_only_over_planners_that_met_training_maps_too(steps, outcome):
    flown = references_of("blind")["pretrained-sensing"]
    own = Standing("mine", {"blind": flown._replace(facts=[flown.facts[0]._replace(training_steps=steps)])})
    assert own.group.kind == "untrained"
    assert f"It {outcome} the strongest planner on blind." in verdict(own)
    assert (brief_table([own]).rows[0][2] == "spp-live") == (steps == 0)


def test_an_estimators_weights_are_recorded_too():
    facts = facts_of(*parse_policy("spp,estimator=tracking(base=swift)"), Task())
    assert facts.weights == {"estimator": fingerprint([PRETRAINED / "swift" / "weights.safetensors"])}
    assert facts.is_pretrained


class PoorAtFirst(Shifted):
    def estimate(self, samples):
        self.by = 30.0 * (samples.measured.mean() < 0.5005)
        return super().estimate(samples)


def test_a_poor_first_guess_earns_nothing_on_mapping():
    (spec,), task = parse_policy("shortest"), Task({"task": "mapping"})
    plain, cheat = (
        fly(Job(spec, 0, own, OFFICIAL, None)).rows for own in (task, task.with_settings(estimator=PoorAtFirst))
    )
    assert [row["reward"] for row in cheat] == pytest.approx([row["reward"] for row in plain])
    assert evaluate("shortest", [0], task="mapping", estimator=PoorAtFirst)["reward"].mean() > 1000


def test_a_policy_that_makes_a_named_id_flies_the_test_split():
    class Own:
        def make_env(self, **settings):
            return gymnasium.make("ckm_gym:CKM/Blind-v0", **settings)

        def act(self, observation, info, knowledge):
            self.goal = knowledge.goal
            return int(info["action_mask"].argmax())

    (released := gymnasium.make("ckm_gym:CKMFlight-v0")).reset(seed=5)
    evaluate(own := Own(), [5], task="blind")
    assert own.goal == released.unwrapped.knowledge.goal


def test_a_changed_task_is_not_named_in_its_result(here):
    main(words("shortest --task commute --rounds 1 --episodes 2 --workers 1 --out out"))
    assert summary()["task"] is None
    assert "commute" not in Path("out/summary.tex").read_text()
    assert (
        json.loads(Path("out/evaluation.json").read_text())["ckm_gym"] == summary()["provenance"]["versions"]["ckm-gym"]
    )
