"""Time and memory of whole jobs, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import Line, amount

_PROLOGUE = """
import json, resource, sys, time
def peak_gb():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    with open("/proc/self/status") as status:  # On Linux, ru_maxrss starts from the parent's peak.
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
"""
WARM = "import ckm_baselines as b\nb.evaluate('spp', [0], rounds=1); b.evaluate('tsp', [0], rounds=1)\n"
FIRST_STEP = "import gymnasium\nenv = gymnasium.make('ckm_gym:CKMFlight-v0'); env.reset(seed=0)\n"


class Usage(NamedTuple):
    """Of the timed part, and of the whole process."""

    seconds: float
    process_seconds: float
    peak_gb: float
    peak_before_gb: float


def run(timed: str, before: str = "") -> Usage:
    """Run two pieces of Python in a new process."""
    report = "print(json.dumps([time.perf_counter() - began, peak_gb(), base]))"
    code = f"{_PROLOGUE}\n{before}\nbase, began = peak_gb(), time.perf_counter()\n{timed}\n{report}"
    began = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout
    inner, peak, base = json.loads(output.splitlines()[-1])
    return Usage(inner, time.perf_counter() - began, peak, base)


def scaling() -> Iterator[Line]:
    """Ten times the cells, as the median of three turns, and a thousand episodes."""
    for policy in ("random", "spp", "tsp"):
        job = "b.evaluate('{}', [0], scenario='paper', shape=({side}, {side}, 10), rounds=5)"
        turns = [[run(job.format(policy, side=side), WARM) for side in (200, 633)] for _ in range(3)]
        usual, large = (Usage(*median) for median in np.median(turns, axis=0).tolist())
        detail = f"{usual.seconds:.1f} to {large.seconds:.1f} s"
        yield amount(
            f"10 times the cells, reset and 5 rounds of `{policy}`: time", large.seconds / usual.seconds, "x", detail
        )
        growth = (large.peak_gb - large.peak_before_gb) / (usual.peak_gb - usual.peak_before_gb)
        yield amount(
            "its memory, beyond the interpreter's", growth, "x", f"{usual.peak_gb:.2f} to {large.peak_gb:.2f} GB in all"
        )


def leaks() -> Iterator[Line]:
    """A thousand episodes."""
    fly = (
        "for seed in range({}):\n    env.reset(seed=seed)\n    while not env.step(env.np_random.integers(6))[2]: pass\n"
    )
    usage = run(fly.format("100, 1100"), FIRST_STEP + fly.format(100))
    yield amount(
        "growth of peak memory over 1,000 episodes of `small`", 1000 * (usage.peak_gb - usage.peak_before_gb), "MB"
    )


def memory() -> Iterator[Line]:
    """The heaviest planners on `paper`, and a long flight under load."""
    for policy, settings in (
        ("spp-aware", "rounds=1, cost='energy'"),
        ("spp-aware", "rounds=1, cost='energy', outage_limit_m=60, mse_weight=500"),
        ("spp-live,estimator=tracking", "rounds=2, load=0.3, threshold_db=5.1, measurement_noise_db=1"),
    ):
        usage = run(f"b.evaluate('{policy}', [0], scenario='paper', {settings})", WARM)
        yield amount(f"peak memory of `{policy}` on `paper`, {settings}", usage.peak_gb, "GB", f"{usage.seconds:.0f} s")
    begin = FIRST_STEP.replace("-v0'", "-v0', scenario='busy', estimator='tracking', rounds=400")
    fly = "while env.unwrapped.knowledge.round < {}: env.step(env.np_random.integers(6))\n"
    usage = run(fly.format(399), begin + fly.format(50))
    yield amount("its growth over 350 rounds of `busy`", 1000 * (usage.peak_gb - usage.peak_before_gb), "MB")


def training() -> Iterator[Line]:
    """Masked PPO with its default settings: collecting and updating, without validation."""
    setup = (
        "import torch, pathlib\nfrom ckm_agents.algorithms.table import algorithm_of, make_config\n"
        "config = make_config({'algo': 'ppo'}); torch.set_num_threads(config.threads)\n"
        "learner = algorithm_of(config).learner(pathlib.Path(), 0, lambda *_: None)\n"
        "learner.train_to(8192, lambda _: None)"
    )
    rate = 40_960 / run("learner.train_to(8192 + 40_960, lambda _: None)", setup).seconds
    yield Line("masked PPO on `small`", "", "", f"{rate:,.0f} steps/s")


def importing() -> Iterator[Line]:
    """`ckm-map import` on a log of a million rows."""
    rng = np.random.default_rng(0)
    rows = 1_000_000
    columns = {"Latitude": (48.14, 48.158), "Longitude": (11.56, 11.587), "Altitude": (30, 120), "SINR": (-10, 30)}
    log = pd.DataFrame(
        {name: rng.uniform(*span, rows).round(7 if name.endswith("itude") else 1) for name, span in columns.items()}
    )
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(Path(folder, "log.csv"), index_label="ID")
        arguments = ["import", str(Path(folder, "log.csv")), "--cell", "10", "--out", str(Path(folder, "map.npz"))]
        usage = run(f"from ckm_gym.commands.map import main\nmain({arguments!r})")
    yield amount("importing a log of a million rows", usage.process_seconds, "s")
    yield amount("its peak memory", usage.peak_gb, "GB")
