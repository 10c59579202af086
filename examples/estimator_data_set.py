"""A data set for training an estimator: what a flying UAV had read after each round, beside the true map."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from ckm_baselines import make_policy

TRAINING_SEED = 2**40  # Reports use the seeds from 0 up, so training keeps far from them.


def collect(episodes: int, **settings: Any) -> dict[str, Any]:
    """Arrays [example, x, y, z]. `readings_db` is NaN where unmeasured; train only on the `target` cells."""
    pilot = make_policy("spp-risk")
    examples = []
    env = pilot.make_env(**settings)
    for episode in range(episodes):
        observation, info = env.reset(seed=TRAINING_SEED + episode)
        over = False
        knowledge = env.unwrapped.knowledge
        truth = env.unwrapped.truth
        readings_db = knowledge.samples.sinr_db
        while not over:
            observation, _, over, _, info = env.step(pilot.act(observation, info, knowledge))
            # On arrival the UAV is at its next start already, so the cell that the step entered comes from `info`.
            readings_db[tuple(info["cell"])] = info["reading_db"]
            if info["round_done"]:
                examples.append((readings_db.copy(), truth.sinr_db, truth.real & np.isnan(readings_db)))
    readings, truths, targets = map(np.array, zip(*examples, strict=True))
    return {"readings_db": readings.astype(np.float32), "true_db": truths.astype(np.float32), "target": targets}


if __name__ == "__main__":
    data = collect(20)
    with Path(sys.argv[1] if len(sys.argv) > 1 else "estimator_data.npz").open("xb") as stream:
        np.savez_compressed(stream, **data)
    print(f"Wrote {len(data['true_db'])} examples to {stream.name}")
