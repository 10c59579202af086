"""`python -m benchmarks.worlds [SURVEY.npz...]` compares the worlds' variograms, and how well Kriging does in each."""

import sys
from typing import Any

import numpy as np

from ckm_gym import ChannelMap, load_map
from ckm_gym.estimation.belief import Belief
from ckm_gym.estimation.patches import patch_ranks
from ckm_gym.estimation.scores import score_belief
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.task import TRACED_CITIES, Task
from ckm_gym.flight.world import World

_LAGS_M = (20, 60, 200)
_TRIALS = 48


def semivariance(channel_map: ChannelMap, lag_m: float) -> float:
    """Half the mean squared difference between real cells that lie about so far apart along x or y."""
    values_db = np.where(channel_map.real, channel_map.sinr_db, np.nan)
    lag = max(round(lag_m / channel_map.cell_m), 1)
    steps_db = np.r_[(values_db[lag:] - values_db[:-lag]).ravel(), (values_db[:, lag:] - values_db[:, :-lag]).ravel()]
    return float(np.nanmean(steps_db**2) / 2)


def kriging_error(channel_map: ChannelMap, seed: int) -> float:
    """Kriging's MSE on half of the real cells, which are hidden in patches."""
    known = patch_ranks(channel_map.real, 60 / channel_map.cell_m, np.random.default_rng(seed)) >= 0.5
    belief = Belief(channel_map, channel_map.sinr_db, known, Rules(), None)
    return float(score_belief(belief, channel_map, 0.0)["unmeasured_mse"])


def row(name: str, maps: list[ChannelMap]) -> str:
    """The deviation, the semivariances as shares of the variance, and the share of it that Kriging explains."""
    variance = np.mean([one.sinr_db[one.real].var() for one in maps])
    shares = [np.mean([semivariance(one, lag_m) for one in maps]) / variance for lag_m in _LAGS_M]
    skill = 1 - np.mean([kriging_error(maps[seed % len(maps)], seed) for seed in range(_TRIALS)]) / variance
    return " | ".join(["", name, f"{variance**0.5:.1f}", *(f"{share:z.2f}" for share in [*shares, skill]), ""]).strip()


def cities(**settings: Any) -> list[ChannelMap]:
    """Cities of the validation split."""
    return [World.drawn(Task(settings | {"split": "validation"}), seed).truth for seed in range(_TRIALS)]


if __name__ == "__main__":
    print("| world | deviation (dB) | at 20 m | at 60 m | at 200 m | Kriging's skill |\n|---|---|---|---|---|---|")
    print(row("v0", cities()))
    print(row("`metro`", cities(scenario="metro")))
    for roughness in (0, 1):
        print(row(f"`metro` at roughness {roughness}", cities(scenario="metro", roughness=roughness)))
    print(row("the traced cities", [load_map(path) for path in sorted(TRACED_CITIES.glob("*.npz"))]))
    for path in sys.argv[1:]:
        print(row(path, [load_map(path)]))
