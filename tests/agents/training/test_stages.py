import json
import pickle
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_agents.command import main
from ckm_agents.runs import folder as runs
from ckm_baselines import evaluate
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym import InputError
from ckm_gym.envs.batch import FlightBatch
from helpers import command, fails, kill_when

BRIEF = [
    "environments=2",
    "validations=2",
    "validation_episodes=1",
    "ppo.n_steps=16",
    "ppo.batch_size=16",
    "dqn.learning_starts=8",
]


def train(out, *flags, settings=(), timesteps=64, episodes=0):
    main(
        [
            str(word)
            for word in (
                "--algo",
                "ppo",
                "--scenario",
                "tiny",
                "--timesteps",
                timesteps,
                "--episodes",
                episodes,
                "--workers",
                1,
                "--out",
                out,
                "--set",
                *BRIEF,
                *settings,
                *flags,
            )
        ]
    )
    return out


def final_tensors(folder, algo="ppo"):
    return {
        name: tensor for name, tensor in runs.read_checkpoint(folder, algo)[0].items() if name.startswith("network/")
    }


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    settings = ["environments=16", "ppo.n_steps=64", "ppo.batch_size=256", "validations=3", "validation_episodes=4"]
    return train(
        tmp_path_factory.mktemp("run"),
        "--baselines",
        "random",
        "shortest",
        settings=settings,
        timesteps=12_000,
        episodes=20,
    )


def test_the_main_job_learns_logs_and_reports(learned):
    rewards = pd.read_csv(learned / "rounds.csv").groupby("policy")["reward"].mean()
    assert rewards["ppo"] > max(rewards["random"], rewards["shortest"]) + 10
    assert "ppo" in (learned / "report.html").read_text()
    curves = set(EventAccumulator(str(learned / "tensorboard")).Reload().Tags()["scalars"])
    assert {f"round/{name}" for name in ("reward", "distance_m", "outage_m", "measured", "mse")} <= curves


def test_the_weights_kept_are_the_best_on_the_validation_seeds(learned):
    scores = [score for _, score in runs.read_checkpoint(learned, "ppo")[1].scores]
    assert len(scores) == 1 + 3
    assert evaluate(learned, range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + 4), scenario="tiny")[
        "reward"
    ].mean() == max(scores)


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("guided-ppo", ["ppo.target_kl=0.1", "ppo.vf_coef=1", "ppo.max_grad_norm=2"]),
        ("dqn", []),
        ("recurrent-ppo", ["episode=mission"]),
        ("waypoint-ppo", ["varied=true"]),
        ("ppo", ["env.observation=global"]),
        ("dqn", ["env.observation=local", "dqn.buffer_size=100"]),
        ("belief", ["belief.channels=4", "belief.batch_size=4"]),
        ("route-ppo", []),
    ],
)
def test_each_algorithm_trains_and_its_run_flies_on_another_map(tmp_path, algo, settings, monkeypatch):
    train(tmp_path, "--algo", algo, settings=settings)
    head = next(
        tensor
        for name, tensor in final_tensors(tmp_path, algo).items()
        if name.endswith(("score.weight", "head.weight"))
    )
    assert head.abs().sum() > 0  # It starts at zero.
    for loader in ((pickle, "load"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.setattr(*loader, None)
    assert not evaluate(tmp_path, [0], shape=(17, 11, 3), floor_m=30, rounds=2)["overridden"].any()


def test_training_never_resets_to_an_evaluation_or_validation_seed(tmp_path, monkeypatch):
    seeds, reset = [], FlightBatch.reset
    monkeypatch.setattr(
        FlightBatch,
        "reset",
        lambda env, *, seed=None, options=None: seeds.extend(seed or ()) or reset(env, seed=seed, options=options),
    )
    for seed in (0, 1):
        config = make_config(
            {"seed": seed, "environments": 4, "env": {"scenario": "tiny"}, "ppo.n_steps": 4, "ppo.batch_size": 16}
        )
        algorithm_of(config).learner(tmp_path, 0, lambda *_: None).train_to(16, lambda _: None)
    assert len(set(seeds)) == 8
    assert min(seeds) > 1000 * FIRST_VALIDATION_SEED


def test_a_sweep_of_seeds_on_processes_repeats_single_runs_and_groups_them(tmp_path):
    train(tmp_path / "all", "--seed", 0, 1, "--sweep", "hidden=[4,8]", "--workers", 2, "--baselines", "spp", episodes=2)
    alone = final_tensors(train(tmp_path / "one", "--seed", 1, settings=["hidden=8"]))
    for seed in (0, 1):
        together = final_tensors(tmp_path / "all" / "hidden=8" / f"seed-{seed}")
        assert all(torch.equal(alone[name], together[name]) for name in alone) == (seed == 1)
    policies = json.loads((tmp_path / "all" / "summary.json").read_text())["policies"]
    assert {name: scores["runs"] for name, scores in policies.items()} == {
        "ppo hidden=4": 2,
        "ppo hidden=8": 2,
        "spp": 1,
    }


@pytest.mark.parametrize(
    ("algo", "stop"), [("ppo", signal.SIGINT), ("dqn", signal.SIGKILL), ("belief", signal.SIGKILL)]
)
def test_an_interrupted_run_resumes_from_its_checkpoint(tmp_path, algo, stop, capsys):
    flags = [
        "--algo",
        algo,
        "--scenario",
        "tiny",
        "--timesteps",
        640,
        "--episodes",
        0,
        "--out",
        tmp_path,
        "--set",
        *BRIEF,
        "validations=10",
        "belief.channels=4",
    ]
    _, errors = kill_when([command("ckm-train"), *flags], (tmp_path / runs.CHECKPOINT).exists, stop)
    assert "Traceback" not in errors
    assert ("--resume" in errors) == (stop == signal.SIGINT)
    before = runs.read_checkpoint(tmp_path, algo)[1]
    assert 0 < before.timesteps < 640
    assert "--resume" in fails(main, flags, capsys)
    assert "other settings" in fails(main, [*flags, "--resume", "--seed", 5], capsys)
    main(["--resume", "--out", str(tmp_path), "--episodes", "0"])
    after = runs.read_checkpoint(tmp_path, algo)[1]
    assert (after.timesteps, len(after.scores), after.scores[: len(before.scores)]) == (640, 11, before.scores)


def test_a_checkpoint_restores_the_network_and_the_optimizer(learned):
    tensors, progress = runs.read_checkpoint(learned, "ppo")
    learner = algorithm_of(runs.read_config(learned)).learner(learned, progress.timesteps, lambda *_: None)
    runs.restore(learner.network, learner.optimizer, tensors, learned)
    assert learner.validate() == progress.scores[-1][1]
    assert {int(state["step"]) for state in learner.optimizer.state.values()} == {progress.timesteps // 256 * 3}


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda data: data[:-9], "damaged"),
        ("weights.safetensors", lambda data: data[:-9] + bytes(9), "wrong checksum"),
        ("weights.safetensors", lambda _: pickle.dumps(np.ones(3)), "damaged"),
        ("config.json", lambda data: data[:50], "damaged"),
        ("config.json", lambda data: data.replace(b'"hidden": 32', b'"hidden": 9'), "do not fit"),
        ("config.json", lambda data: data.replace(b'"algo": "ppo"', b'"algo": "dqn"'), "trained by ppo"),
        ("config.json", lambda data: data.replace(b'"format_version": ', b'"format_version": 9'), "Upgrade"),
    ],
)
def test_a_damaged_or_mismatched_run_is_refused(learned, tmp_path, file, damage, message):
    for name in ("weights.safetensors", "config.json"):
        shutil.copy(learned / name, tmp_path)
    (tmp_path / file).write_bytes(damage((tmp_path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        evaluate(tmp_path, [0], scenario="tiny")


def test_flags_override_a_toml_file(tmp_path):
    (tmp_path / "my.toml").write_text(
        "hidden = 5\nseed = 3\n[ppo]\nclip_range = 0.1\nn_steps = 99\n[env]\nmu1 = 2\n", "utf-8-sig"
    )
    config = runs.read_config(train(tmp_path / "run", "--config", tmp_path / "my.toml"))
    assert (config.hidden, config.seed, config.ppo.clip_range, config.ppo.n_steps) == (5, 3, 0.1, 16)
    assert config.env == {"mu1": 2, "scenario": "tiny"}


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[ppo]\nn_step = 3", "Did you mean 'n_steps'"),
        ("learning_rat = 1", "Did you mean 'learning_rate'"),
        ("[env]\nmu = 1", "Unknown setting 'mu'"),
        ("learning_rate = -1", "above 0"),
        ("ppo = 3", "table of settings"),
        ("hidden = ", "not valid TOML"),
        ('device = "cuda:99"', "not available"),
    ],
)
def test_bad_settings_are_refused_before_a_folder_is_made(tmp_path, capsys, toml, message):
    (tmp_path / "my.toml").write_text(toml)
    assert message in fails(main, ["--config", tmp_path / "my.toml", "--out", tmp_path / "run"], capsys)
    assert not (tmp_path / "run").exists()
