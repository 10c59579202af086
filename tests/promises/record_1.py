"""How `release_1/` was made: run in an empty folder with commit 3ec12d2 installed. Never run it on a later release."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np

import ckm_gym

FLIGHTS = {
    "flight": ("CKMFlight-v0", {}),
    "flight-small": ("CKMFlight-v0", {"scenario": "small", "rounds": 2}),
    "flight-ageing": ("CKMFlight-v0", {"epochs": 2, "max_age": 1, "measurement_noise_db": 2, "mse_weight": 2}),
    "flight-low": ("CKMFlight-v0", {"floor_m": 0, "layout": "random", "shadowing_db": 3, "reward_fading": True}),
    "flight-view": ("CKMFlight-v0", {"observation": "local", "view_radius": 1, "estimator": "pykrige", "rounds": 2}),
    "flight-unknown": ("CKMFlight-v0", {"missing": 1}),
    "multi-objective": ("CKMFlightMO-v0", {"map": "map.npz"}),
    "waypoint": ("CKMWaypoint-v0", {"endurance": 4}),
    "waypoint-low": ("CKMWaypoint-v0", {"endurance": 4, "floor_m": 10, "reward_fading": True}),
    "candidates": ("CKMWaypoint-v0", {"floor_m": 30}),
}
INFO = ("distance_m", "outage_m", "fading_outage_m", "measured", "round", "round_done", "overridden", "mse")
ALGOS = ("ppo", "dqn", "recurrent-ppo", "waypoint-ppo", "belief", "route-ppo")
TRAIN = "--scenario tiny --timesteps 64 --workers 1 --set environments=2 validations=2 validation_episodes=1 hidden=4"
TRAIN += " ppo.n_steps=16 ppo.batch_size=16 dqn.learning_starts=8 belief.channels=2 belief.batch_size=4"
POLICIES = "random shortest spp spp-risk tsp tsp-spp schedule oracle pretrained-belief pretrained-ppo"
EVALUATE = f"{POLICIES} runs/waypoint-ppo --scenario tiny --episodes 2 --workers 1 --out evaluation"
PLAN = "map.npz --start 5 5 25 --goal 85 65 25 --out plan"


def fly(name):
    """Seeded random actions: a row for each step, and the true map."""
    env_id, settings = FLIGHTS[name]
    env = gymnasium.make(f"ckm_gym:{env_id}", **({"scenario": "tiny"} | settings))
    env = ckm_gym.CandidateWaypoints(env) if name == "candidates" else env
    observation, info = env.reset(seed=5)
    rng, rows, reward, over = np.random.default_rng(1), [], np.zeros(3 if "MO" in env_id else 1), False
    while True:
        seen = gymnasium.spaces.flatten(env.observation_space, observation)
        rows.append(np.r_[reward, [info[key] for key in INFO], seen])
        if over:
            return np.array(rows, np.float32), env.unwrapped.truth.sinr_db[:12, :12].astype(np.float32)
        space = env.action_space
        observation, reward, over, _, info = env.step(rng.integers(getattr(space, "nvec", getattr(space, "n", 0))))


def record():
    from ckm_agents import command
    from ckm_baselines import evaluate
    from ckm_baselines.commands import evaluate as ckm_eval
    from ckm_baselines.commands import plan

    rng, shape = np.random.default_rng(0), (9, 7, 3)
    flags = {"blocked": np.indices(shape).sum(axis=0) == 1, "measured": rng.random(shape) < 0.5}
    flags["surveyed"] = rng.random(shape) < 0.9
    ckm_gym.save_map(ckm_gym.ChannelMap(rng.normal(1, 4, shape).round(1), 10, anchor_deg=(47, 8), **flags), "map.npz")
    flown = {name: fly(name) for name in FLIGHTS}
    truths = {f"{name}-truth": truth for name, (_, truth) in flown.items()}
    np.savez_compressed("flights.npz", **{name: rows for name, (rows, _) in flown.items()}, **truths)
    scores = {}
    for algo in ALGOS:
        extra = " belief_run=runs/belief" * (algo == "route-ppo") + f" --episodes {2 * (algo == 'ppo')}"
        command.main(f"--algo {algo} --out runs/{algo} {TRAIN}{extra}".split())
        rounds = evaluate(f"runs/{algo}", [0], scenario="tiny")
        scores[algo] = {key: rounds[key].tolist() for key in ("distance_m", "measured", "mse")}
    Path("runs.json").write_text(json.dumps(scores))
    ckm_eval.main(EVALUATE.split())
    plan.main(PLAN.split())
    for pattern in ("tensorboard", "figures", "report.html", "*.png", "*.tex", ".lock"):
        for path in list(Path().rglob(pattern)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


if __name__ == "__main__":
    record()
