import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from ckm_baselines import evaluate, run_suite
from ckm_baselines.commands.evaluate import main
from ckm_baselines.policies.facts import facts_of
from ckm_baselines.policies.spec import specs_of
from ckm_baselines.suite import results
from ckm_baselines.suite.page import write_suite_page
from ckm_baselines.suite.protocol import STRONGEST_OF_V1, entries_of
from ckm_baselines.suite.references import episodes_of, references_of
from ckm_baselines.suite.standings import reference_standings
from ckm_gym.flight.named_tasks import core_tasks, tasks_of
from ckm_gym.flight.task import Task
from ckm_gym.support.intervals import estimate
from helpers import fails, words


@pytest.fixture(scope="module")
def rows():
    return {standing.label: standing for standing in reference_standings(core_tasks(1))}


def test_the_overall_score_is_the_floored_mean_and_for_a_raw_policy_the_plain_one(rows):
    for label, floor in (("shortest", -1), ("raw-ppo", -np.inf)):
        by_task = np.array([rows[label].scores[task]["mean"] for task in core_tasks(1)])
        assert by_task.min() < -1
        assert rows[label].scores["overall"]["mean"] == pytest.approx(by_task.clip(floor).mean())
        assert rows[label].beside_overall["worst"] == by_task.min()
    assert sum(standing.group.track == "lattice" for standing in rows.values()) <= 14


@pytest.mark.parametrize("task", tasks_of(1))
def test_nothing_clearly_beats_the_oracle_of_its_track(task):
    shipped = references_of(task)
    for policy, flown in shipped.items():
        oracle = "fleet-oracle" if "fleet" in task else "free-oracle" if flown.track == "free" else "oracle"
        assert flown.scores["reward"].mean() <= shipped[oracle].scores["reward"].mean(), policy


def lead(task, policy, other):
    return estimate(references_of(task)[policy].scores["reward"], -references_of(task)[other].scores["reward"])


def test_planners_that_know_the_objective_lead_those_that_do_not():
    assert lead("stream-v1", "spp-live", "spp-risk,mu1=8")["low"] > 0
    assert lead("mapping-v1", "free-aware", "free-risk")["low"] > 0


@pytest.mark.parametrize(
    ("task", "policy", "other"),
    [
        ("reliable-v1", "free-aware", "free-risk,mu1=8"),
        ("mapping-v1", "spp-live,estimator=skyline", "spp-live"),
        ("mapping-v1", "spp-live,estimator=skyline-net", "spp-live"),
    ],
)
def test_a_planner_that_knows_more_does_not_clearly_trail(task, policy, other):
    assert lead(task, policy, other)["high"] > 0


@pytest.mark.parametrize("task", core_tasks(1))
def test_sensing_ppo_leads_the_papers_planners(task):
    entries = entries_of(task)
    for planner in ("spp", "tsp-spp"):
        assert lead(task, entries["sensing-ppo"], entries[planner])["mean"] > 0


def test_an_entrant_is_tested_against_the_strongest_reference_and_fits_one_table(rows, here):
    own = rows["spp-live"]
    first, *_ = results.difference_rows([own])
    assert (first["task"], first["reference"]) == ("overall", STRONGEST_OF_V1)
    assert first["difference"] == pytest.approx(
        own.scores["overall"]["mean"] - rows[STRONGEST_OF_V1].scores["overall"]["mean"]
    )
    assert f"Overall it trails {STRONGEST_OF_V1}" in results.verdict(own)
    entrants = [own, rows["raw-ppo"]]
    write_suite_page(here, entrants, results.summary_of(entrants, [], "a command"))
    assert Path("summary.tex").read_text().count("caption") == 1


def test_a_result_has_each_half_of_metro_and_a_refused_command_leaves_it_whole(here, capsys):
    scores = run_suite("shortest", ["blind-v1"], "s")
    rounds = pd.read_csv("s/blind-v1/rounds.csv")
    np.testing.assert_allclose(rounds.groupby("seed")["roughness"].first(), episodes_of("blind-v1").roughness)
    is_smooth = episodes_of("blind-v1").roughness < 0.5
    zero, one = (
        references_of("blind-v1")[name].scores["reward"][0, is_smooth].mean() for name in ("spp-risk", "oracle")
    )
    assert scores["smooth"][0] == pytest.approx(
        (rounds.query("roughness < 0.5")["reward"].mean() - zero) / (one - zero)
    )

    shutil.copytree("s", "before")
    assert "left as it is" in fails(main, words("random --suite blind-v1 commute-v1 --out s --workers 1"), capsys)
    files = [{path.relative_to(top): path.read_bytes() for path in Path(top).rglob("*.*")} for top in ("s", "before")]
    assert files[0] == files[1]
    assert not Path("s/commute-v1").exists()


def test_a_bare_planner_is_told_of_the_settings_that_its_row_has(here, capsys):
    main(words("spp --suite reliable-v1 --workers 1 --out s"))
    assert "flies this task as spp,mu1=8" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("tasks", "message"), [("v2", "v0, v1"), ("blind-v3", "blind-v0, blind-v1"), ("blind energy-v1", "one version")]
)
def test_a_wrong_version_is_refused(tasks, message, here, capsys):
    assert message in fails(main, words(f"spp --suite {tasks}"), capsys)


class Raw:
    training_steps = 0

    def __init__(self):
        self.given = []

    def make_env(self, **settings):
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings, observation="raw")

    def act(self, observation, info, knowledge):
        self.given.append((knowledge, *info))
        return int(info["action_mask"].argmax())


@pytest.mark.parametrize("task", ["blind-v1", "mapping-v1"])
def test_a_raw_entrant_is_given_no_knowledge_and_no_estimate(task):
    rounds = evaluate(policy := Raw(), [0], task=task)
    ((knowledge, *keys),) = set(policy.given)
    assert knowledge is None and not {"mse", "estimate_db"} & set(keys)
    assert rounds["mse"].notna().all()
    assert facts_of(*specs_of(policy), Task({"task": task})).shown == "raw"


class Kriging:
    training_steps = 0

    def estimate(self, samples):
        return samples.kriging()


def test_training_is_what_the_entrant_declares():
    def steps(estimator):
        return facts_of(*specs_of("spp"), Task({"task": "blind-v1", "estimator": estimator})).training_steps

    assert [steps("skyline"), steps(Kriging), steps("skyline-net"), steps("by-height")] == [0, 0, 16_000, None]


def test_on_mapping_the_map_that_is_paid_for_is_krigings_whatever_the_estimator():
    plain, better = (evaluate("shortest", [0], task="mapping-v1", estimator=name) for name in ("local", "skyline"))
    np.testing.assert_allclose(better["reward"], plain["reward"])
