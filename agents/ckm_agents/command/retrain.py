"""`python -m ckm_agents.command.retrain OUT`: train the leaderboard's agents of v1 again.

It writes the runs as OUT/ALGO/TASK, for `ckm-references fly v1 --runs OUT`, and what is shipped of them as OUT/shipped.
Run it again to continue after an interruption.
"""

import shutil
import sys
from pathlib import Path

from ckm_agents.command import campaign
from ckm_agents.runs import folder as runs
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.suite.protocol import AGENTS_OF_V1
from ckm_gym import InputError
from ckm_gym.kit.basics import friendly_errors, write_rows
from ckm_gym.kit.tasks import TASKS, core_tasks

_SEEDS = {"explore-v1": (0, 1, 2), "blind-v1": (0, 1, 2)}  # Elsewhere there is one run.


def retrain(out: Path) -> None:
    """Train each algorithm on each core task that has a train split, with its defaults."""
    rows = {}
    for algo in AGENTS_OF_V1:
        for task in (task for task in core_tasks(1) if not TASKS[task].trained_on):
            seeds = _SEEDS.get(task, (0,))
            request = campaign.TrainRequest([{"algo": algo, "env": {"task": task}}], seeds, {})
            command = f"ckm-train --algo {algo} --task {task} --seed {' '.join(map(str, seeds))}"
            folder = out / algo / task
            if not folder.exists():
                campaign.create(folder, request.runs(), command)
            rows[algo, task] = campaign.reopen(folder, request)
    configs = {folder: config for of_row in rows.values() for folder, config in of_row.items()}
    with Executor().open() as pool:
        trained, _ = campaign.train_all(configs, pool, {})
    if len(trained) < len(configs):
        raise InputError("Some runs failed, as is said above. Run the command again to continue them.")

    curves = []
    for (algo, task), of_row in rows.items():
        scores = {folder: runs.read_checkpoint(folder, algo)[1].scores for folder in of_row}
        for folder, config in of_row.items():
            run = {"algo": algo, "task": task, "seed": config.seed}
            curves += [run | {"steps": steps, "validation_reward": round(score, 2)} for steps, score in scores[folder]]
        best = max(scores, key=lambda folder: max(score for _, score in scores[folder]))
        (out / "shipped" / algo / task).mkdir(parents=True, exist_ok=True)
        for name in (runs.RUN_CONFIG, runs.RUN_WEIGHTS):
            shutil.copy(best / name, out / "shipped" / algo / task)
    write_rows(out / "shipped" / "learning.csv", [row | {"format_version": 1} for row in curves])


if __name__ == "__main__":
    with friendly_errors("Run the command again to continue."):
        if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
            raise InputError("Give the folder to write, as in: python -m ckm_agents.command.retrain runs/v1")
        retrain(Path(sys.argv[1]))
