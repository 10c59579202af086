"""How `release_4/` was made: run in an empty folder with commit 8d5151c installed. Never run it on a later release."""

import importlib
import inspect
import json
import runpy
import shutil
from pathlib import Path

import gymnasium
import numpy as np

import ckm_gym

EARLIER = runpy.run_path(str(Path(__file__).with_name("record_3.py")))
HERE = EARLIER["HERE"]
INFO = (*EARLIER["INFO"], "violated", "cost")
TINY = {"scenario": "tiny"}
FLIGHTS = {
    "shadowing": ("CKMFlight-v0", TINY | {"shadowing_db": 6, "epochs": 2}),
    "load": ("CKMFlight-v0", TINY | {"load": 0.3, "estimator": "tracking", "observation": "sensed"}),
    "limit": ("CKMWaypoint-v1", TINY | {"outage_limit_m": 30, "cost": "energy"}),
    "by-height": ("CKMFlight-v0", TINY | {"missing": 1, "estimator": "by-height", "observation": "guided"}),
    "loaded-place": ("CKMContinuous-v0", TINY | {"map": "place.npz", "load": 0.5}),
    "blind": ("CKM/Blind-v0", {}),
    "transfer": ("CKM/Transfer-v0", {"split": "test", "rounds": 1}),
}
ALGOS = {
    "sensing-ppo": "--algo sensing-ppo",
    "snarm": "--algo snarm --set snarm.simulated=1 dqn.learning_starts=8",
    "dqn": "--algo dqn --set dqn.learning_starts=8",
}
SHARED = "--scenario tiny --episodes 3 --workers 1"
EVALUATIONS = {
    "shadowing": f"spp spp-risk oracle {SHARED} --env shadowing_db=6 shadowing_m=60 --out shadowing",
    "aware": f"spp-risk spp-live free-aware oracle {SHARED} --env cost=energy outage_limit_m=30 --out aware",
    "load": f"spp-risk spp-live,estimator=tracking oracle {SHARED} --env load=0.3 --out load",
    "sweep": f"spp-risk tsp {SHARED} --map place.npz --sweep missing=[0.2,0.8] --out sweep",
    "ablation": f"spp spp-risk {SHARED} --sweep spp-risk.beam=[2,16] --out ablation",
    "fleet": f"fleet-split fleet-aware fleet-oracle {SHARED} --env uavs=2 --out fleet",
}
SUITE = "spp --suite reliable --workers 1 --out suite"
ENDS = "partial.npz --start -45 -45 25 --goal 45 45 25 --threshold-db 8"
PLANS = {"usual": ENDS, "aware": f"{ENDS} --end return --planner free-aware"}
MODULES = ("ckm_gym", "ckm_gym.fleet", "ckm_gym.observations", "ckm_gym.planning", "ckm_baselines", "ckm_agents")


def fly(name):
    """Seeded random actions: a row for each step."""
    env_id, settings = FLIGHTS[name]
    env = gymnasium.make(f"ckm_gym:{env_id}", **settings)
    env.reset(seed=5)
    rng = np.random.default_rng(1)
    counts = getattr(env.action_space, "nvec", getattr(env.action_space, "n", None))
    rows = []
    over = False
    while not over:
        observation, reward, over, _, info = env.step(rng.uniform(-1, 1, 3) if counts is None else rng.integers(counts))
        rows.append(np.hstack([reward, *(info.get(key, -1) for key in INFO), observation]))
    return np.array(rows, np.float32)


def exported():
    """By exported name: a function's parameters, or a class's parameters and public members."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            is_ours = callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
            parameters = list(inspect.signature(value).parameters) if is_ours else []
            members = [member for member in vars(value) if member[0] != "_"] if inspect.isclass(value) else []
            found[f"{module.__name__}.{name}"] = {"parameters": parameters, "members": members}
    return found


def record():
    from dataclasses import replace

    from ckm_agents import command
    from ckm_baselines import compare, evaluate
    from ckm_baselines.commands import evaluate as ckm_eval
    from ckm_baselines.commands import plan

    block = [(-10, -10), (12, -10), (12, 14), (-10, 14)]
    masts = {"x_m": [25, -150], "y_m": [-25, 0], "height_m": 30}
    place = ckm_gym.build_map([block], [28], masts, centre_deg=(47, 8), cell_m=10, shape=(12, 12, 3), floor_m=10)
    ckm_gym.save_map(place, "place.npz")
    ckm_gym.save_map(replace(place, measured=np.random.default_rng(0).random(place.shape) < 0.3), "partial.npz")
    np.savez_compressed("flights.npz", **{name: fly(name) for name in FLIGHTS})
    Path("exported.json").write_text(json.dumps(exported(), indent=1))
    small = EARLIER["TRAIN"].replace("--map survey.npz", "")
    scores = {}
    for name, flags in ALGOS.items():
        command.main(f"{flags} --out runs/{name} {small} --episodes {2 * (name == 'sensing-ppo')}".split())
        rounds = evaluate(f"runs/{name}", [0], scenario="tiny")
        scores[name] = {key: rounds[key].tolist() for key in ("distance_m", "measured", "mse")}
    Path("runs.json").write_text(json.dumps(scores))
    for arguments in (*EVALUATIONS.values(), SUITE):
        ckm_eval.main(arguments.split())
    compare({"risk": "spp-risk"}, range(2), "object", scenario="tiny", map=ckm_gym.load_map("place.npz"))
    for name, arguments in PLANS.items():
        plan.main(f"{arguments} --out plans/{name}".split())
    unwanted = "tensorboard", "figures", "report.html", "*.png", "*.tex", ".lock", ".timesteps"
    for path in [path for pattern in unwanted for path in Path().rglob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    for path in Path().rglob("*.json"):
        path.write_text(path.read_text().replace(str(Path.cwd()), HERE))


if __name__ == "__main__":
    record()
