"""How `release_2/` was made: run in an empty folder with commit dfdbeec installed. Never run it on a later release."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd

import ckm_gym

HERE = "{HERE}"  # Stands for the folder in the absolute paths that were stored.
LINK = {"handover_cost": 2, "long_outage_cost": 3, "tolerated_outage_m": 10}
FLIGHTS = {
    "flight": ("CKMFlight-v0", {"layers": (1, 1), "same_start": True}),
    "flight-guided": ("CKMFlight-v0", {"scenario": "small", "rounds": 2, "observation": "guided"}),
    "flight-link": ("CKMFlight-v0", {"observation": "guided", "floor_m": 30} | LINK),
    "flight-ageing": ("CKMFlight-v0", {"epochs": 2, "max_age": 1, "measurement_noise_db": 2, "mse_weight": 2}),
    "flight-pretrained": ("CKMFlight-v0", {"estimator": "pretrained", "rounds": 2}),
    "flight-place": ("CKMFlight-v0", {"map": "place.npz", "threshold_db": 3, "handover_cost": 1}),
    "flight-survey": ("CKMFlight-v0", {"map": "survey.npz"}),
    "multi-objective": ("CKMFlightMO-v0", {"reward_fading": True}),
    "waypoint-0": ("CKMWaypoint-v0", {"endurance": 4}),
    "waypoint-1": ("CKMWaypoint-v1", {"endurance": 4, "floor_m": 10, "observation": "guided"} | LINK),
    "continuous": ("CKMContinuous-v0", {"floor_m": 30}),
    "batch": ("CKMFlightBatch-v0", {"rounds": 2, "epochs": 2, "observation": "guided"}),
}
INFO = ("distance_m", "outage_m", "fading_outage_m", "measured", "round", "round_done", "overridden", "mse")
INFO += ("longest_outage_m", "handovers")
ALGOS = ("guided-ppo", "ppo", "dqn", "waypoint-ppo", "belief")
TRAIN = "--scenario tiny --map survey.npz --timesteps 64 --workers 1 --set environments=2 validations=2 hidden=4"
TRAIN += " validation_episodes=1 ppo.n_steps=16 ppo.batch_size=16 dqn.learning_starts=8 belief.channels=2"
TRAIN += " belief.batch_size=4"
SWEEP = "--algo ppo --scenario tiny --timesteps 32 --workers 1 --episodes 2 --baselines spp-risk --out runs/sweep"
SWEEP += " --sweep env.missing=[0.2,0.8] --set environments=2 validations=1 validation_episodes=1 hidden=4"
SWEEP += " ppo.n_steps=16 ppo.batch_size=16"
SHARED = "--scenario tiny --episodes 2 --workers 1"
EVALUATIONS = {
    "city": f"spp tsp tsp-spp free-risk free-oracle guide pretrained-guided {SHARED} --out city",
    "survey": f"spp-risk oracle guide pretrained-guided {SHARED} --map survey.npz --out survey",
    "hysteresis": f"spp-risk oracle {SHARED} --env hysteresis_db=6 handover_cost=1 --out hysteresis",
    "fading": f"spp-risk oracle guide {SHARED} --env reward_fading=true measurement_noise_db=2 --out fading",
}
PLAN = "place.npz --start -45 -45 25 --goal 45 45 25 --out plan"


def fly(name, **more):
    """Seeded random actions: a row for each step."""
    env_id, settings = FLIGHTS[name]
    settings, is_batch = {"scenario": "tiny"} | settings | more, "Batch" in env_id
    if is_batch:
        env = gymnasium.make_vec(f"ckm_gym:{env_id}", 2, **settings)
    else:
        env = gymnasium.make(f"ckm_gym:{env_id}", **settings)
    observation, info = env.reset(seed=5)
    rng, rows, reward, over = np.random.default_rng(1), [], np.zeros(3 if "MO" in env_id else 1 + is_batch), False
    while True:
        rows.append(np.r_[reward, np.ravel([info[key] for key in INFO if key in info]), np.ravel(observation)])
        if len(rows) == 120 if is_batch else over:
            return np.array(rows, np.float32)
        space = env.action_space
        counts = getattr(space, "nvec", getattr(space, "n", None))
        observation, reward, over, _, info = env.step(rng.uniform(-1, 1, 3) if counts is None else rng.integers(counts))


def record():
    from ckm_agents import command
    from ckm_baselines import evaluate
    from ckm_baselines.commands import evaluate as ckm_eval
    from ckm_baselines.commands import plan
    from ckm_gym.commands import map as ckm_map

    rng = np.random.default_rng(0)
    tracks = [(10 * x, 10 * y, z) for z in (30, 40) for y in range(0, 13, 3) for x in range(12)]
    log = pd.DataFrame(tracks, columns=["x", "y", "agl"])
    log = log.assign(sinr=(5 * np.sin(log["x"] / 25) + rng.normal(1, 3, len(log))).round(1), pci=7 + log["x"] // 60)
    log.to_csv("log.csv", index=False)
    ckm_map.main(["import", "log.csv", "--cell", "10", "--out", "survey.npz"])
    block, masts = [(-10, -10), (12, -10), (12, 14), (-10, 14)], {"x_m": [-150, 25], "y_m": [0, -25], "height_m": 30}
    grid = {"cell_m": 10, "shape": (12, 12, 3), "floor_m": 10}
    ckm_gym.save_map(ckm_gym.build_map([block], [28], masts, centre_deg=(47, 8), **grid), "place.npz")
    np.savez_compressed("flights.npz", **{name: fly(name) for name in FLIGHTS})
    scores = {}
    for algo in ALGOS:
        command.main(f"--algo {algo} --out runs/{algo} {TRAIN} --episodes {2 * (algo == 'guided-ppo')}".split())
        rounds = evaluate(f"runs/{algo}", [0], scenario="tiny")
        scores[algo] = {key: rounds[key].tolist() for key in ("distance_m", "measured", "mse")}
    Path("runs.json").write_text(json.dumps(scores))
    command.main(SWEEP.split())
    for arguments in EVALUATIONS.values():
        ckm_eval.main(arguments.split())
    plan.main(PLAN.split())
    for pattern in ("tensorboard", "figures", "report.html", "*.png", "*.tex", ".lock", ".timesteps", "log.csv"):
        for path in list(Path().rglob(pattern)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in Path().rglob("*.json"):
        path.write_text(path.read_text().replace(str(Path.cwd()), HERE))


if __name__ == "__main__":
    record()
