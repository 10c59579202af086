import json
import re
import warnings
from pathlib import Path

import minari
import numpy as np
import pandas as pd
import pytest

from ckm_baselines.commands.references import main
from ckm_baselines.evaluation.episode import paths_by_round, replayed_rows
from ckm_baselines.evaluation.study import Job, fly
from ckm_baselines.policies.spec import parse_policy
from ckm_baselines.suite import leaderboard, protocol
from ckm_baselines.suite.protocol import OFFICIAL, anchors_of, entries_of
from ckm_baselines.suite.references import SHIPPED, paths_of, references_of
from ckm_baselines.suite.standings import reference_standings
from ckm_gym.flight.named_tasks import TASKS, core_tasks
from ckm_gym.flight.task import Task
from ckm_gym.support.intervals import estimate
from helpers import ROOT, fails, words


def mean_reward(rows):
    return np.mean([row["reward"] for row in rows])


@pytest.mark.parametrize("task", TASKS)
def test_every_reference_is_shipped_and_each_gap_is_clearly_above_zero(task):
    shipped = references_of(task)
    assert shipped.keys() == set(entries_of(task).values())
    for track in ("lattice", "free"):
        zero, one = (shipped[name].scores["reward"] for name in anchors_of(task, track))
        gap = estimate(one, -zero)
        assert zero.shape == (1, TASKS[task].episodes)
        assert gap["low"] > gap["mean"] / 2 > 0


def test_the_shipped_flights_are_small():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.*")) <= 5_000_000


@pytest.mark.parametrize("task", [task for task in TASKS if task != "large"])
def test_the_shipped_paths_earn_the_shipped_rewards(task):
    for n, (policy, flown) in enumerate(references_of(task).items()):
        rows = replayed_rows(paths_of(task, policy)[n], n, OFFICIAL.scored(Task({"task": task})))
        assert mean_reward(rows) == pytest.approx(flown.scores["reward"][0, n], abs=1e-3), policy


def flown_anew(task, policy, seed):
    return fly(Job(*parse_policy(policy), seed, Task({"task": task}), OFFICIAL, None)).rows


def assert_is_shipped(task, policy, seed):
    """Another CPU may settle a near tie otherwise, and the episode then differs. So the next seed must then agree."""
    by_run = references_of(task)[policy].scores["reward"]
    for tried in (seed, seed + 1):
        if np.isclose(mean_reward(flown_anew(task, policy, tried)), by_run[:, tried], atol=1e-3).any():
            return
        warnings.warn(f"{policy} flies seed {tried} of {task} otherwise than the shipped flight.", stacklevel=1)
    pytest.fail(f"{policy} no longer flies {task} as the shipped flights have it.")


HEADLINE = ("spp", "spp-live on swift", "pretrained-guided", "pretrained-sensing", "spp-live on skyline-net")


@pytest.mark.parametrize("task", [task for task in TASKS if task != "large"])
def test_the_anchors_and_the_headline_rows_fly_as_shipped(task):
    entries = entries_of(task)
    policies = [*anchors_of(task, "lattice"), *(entries[label] for label in HEADLINE if label in entries)]
    assert len(policies) > 2 or "fleet" in task
    for policy in dict.fromkeys(policies):
        assert_is_shipped(task, policy, 0)


@pytest.mark.parametrize("task", ["blind", "fleet", "blind-v1"])
def test_every_reference_flies_as_shipped(task):
    for policy in references_of(task):
        assert_is_shipped(task, policy, 2)


def test_the_command_makes_an_archive_that_gives_the_paths_back(here, monkeypatch):
    monkeypatch.setitem(TASKS, "blind", TASKS["blind"]._replace(episodes=3))
    monkeypatch.setattr(protocol, "entries_of", lambda _: {"a": "shortest", "b": "tsp,waypoints=3"})
    main(words("fly blind --workers 1 --out made"))
    for policy in ("shortest", "tsp,waypoints=3"):
        rows = fly(Job(*parse_policy(policy), 2, Task({"task": "blind"}), OFFICIAL, None)).rows
        assert paths_of("blind", policy, here / "made")[2] == paths_by_round(rows)
        assert references_of("blind", here / "made")[policy].scores["reward"][0, 2] == pytest.approx(mean_reward(rows))


def test_the_manuals_leaderboard_is_that_of_the_shipped_flights(here):
    main(words("leaderboard --into rows.csv"))
    assert Path("rows.csv").read_text() == (ROOT / "docs" / "leaderboard.csv").read_text()
    assert pd.read_csv("rows.csv")["score"].min() < -1
    for page in (ROOT / "README.md", *(ROOT / "docs" / name for name in ("leaderboard.md", "v0.md", "results.md"))):
        emptied, count = re.subn(
            r"(<!-- leaderboard: \w+ -->\n).*?(<!-- end -->)", r"\1\2", page.read_text(), flags=re.S
        )
        assert count
        Path("page.md").write_text(emptied)
        main(words("leaderboard --into page.md"))
        assert Path("page.md").read_text() == page.read_text()


def test_pretrained_estimators_and_tracks_are_ranked_apart():
    board = leaderboard.score_board(reference_standings(core_tasks(0)), ["overall"])
    plain, pretrained, free, _ = ({row[0] for row in table.rows} for table in board.by_group())
    assert {"spp-risk", "spp-live, tuned", "pretrained-sensing"} <= plain
    assert {"pretrained-guided", "pretrained-belief", "pretrained-ppo", "spp-live on swift"} == pretrained
    assert {"tsp", "free-risk"} <= free


@pytest.mark.parametrize(("policy", "split"), [("oracle", "test"), ("free-risk", "test"), ("shortest", "train")])
def test_flights_become_a_minari_data_set(policy, split, here, monkeypatch, capsys):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(here))
    main(command := words(f"export blind {policy} --episodes 3 --split {split}"))
    assert ("test cities" in capsys.readouterr().err) == (split == "test")
    data = minari.load_dataset(f"ckm/blind/{policy}-{split}-sensed-v0")
    rewards = [episode.rewards.sum() / 2 for episode in data]
    assert (rewards == pytest.approx(references_of("blind")[policy].scores["reward"][0, :3])) == (split == "test")
    assert all(episode.terminations[-1] for episode in data)
    assert json.loads(data.env_spec.to_json())["kwargs"]["split"] == split
    assert "left as it is" in fails(main, command, capsys)
