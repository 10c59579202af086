"""`python -m benchmarks.belief [RUN_FOLDER] [name=value...]`: a belief's error and calibration, and Kriging's.

Both are scored on the unmeasured cells at reset of `episodes=100` held-out episodes. Other `name=value` words
are environment settings.
"""

import sys
from pathlib import Path

import numpy as np
from ckm_gym.commands.shared import friendly_errors

from ckm_agents.belief.planner import forecast
from ckm_agents.loading import PRETRAINED, load_belief
from ckm_baselines.evaluation.statistics import estimate
from ckm_baselines.report.tables import Table, show
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.envs.flight import FlightEnv
from ckm_gym.support.settings import parse_assignments

BINS = 5

with friendly_errors():
    folder = next((Path(word) for word in sys.argv[1:] if "=" not in word), PRETRAINED / "belief")
    settings = parse_assignments(word for word in sys.argv[1:] if "=" in word)
    episodes = settings.pop("episodes", 100)
    env, network = FlightEnv(**settings), load_belief(folder)

errors, counts = np.zeros((2, 2, 1, episodes)), np.zeros((2, 3, BINS))
for episode in range(episodes):
    env.reset(seed=FIRST_EVALUATION_SEED + episode)
    knowledge, truth = env.knowledge, env.truth
    scored = truth.real & ~knowledge.measured
    outage = truth.sinr_db[scored] < knowledge.rules.threshold_db
    for model, (mean_db, chance) in enumerate(
        [(knowledge.estimate_db, knowledge.outage_probability), forecast(network, knowledge)]
    ):
        errors[model, :, 0, episode] = (
            np.mean((mean_db - truth.sinr_db)[scored] ** 2),
            np.mean((chance[scored] - outage) ** 2),
        )
        bins = np.minimum(chance[scored] * BINS, BINS - 1).astype(int)
        counts[model] += [np.bincount(bins, weights, BINS) for weights in (None, chance[scored], outage)]

rows = [
    [
        name,
        show(estimate(mse), 2),
        show(estimate(brier), 3),
        f"{np.abs(said - seen).sum() / cells.sum():.3f}",
        *(f"{said[n] / cells[n]:.2f} / {seen[n] / cells[n]:.2f}" if cells[n] else "" for n in range(BINS)),
    ]
    for name, (mse, brier), (cells, said, seen) in zip(("Kriging", "learned"), errors, counts, strict=True)
]
header = [
    "belief",
    "MSE (dB²)",
    "Brier score",
    "calibration error",
    *(f"{n / BINS:g} to {(n + 1) / BINS:g}" for n in range(BINS)),
]
print(Table("", header, rows).as_markdown())
