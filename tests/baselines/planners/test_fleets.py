import itertools

import numpy as np
import pandas as pd
import pytest

from ckm_baselines import evaluate
from ckm_gym import fleet
from ckm_gym.routing.lattice import MOVES
from helpers import random_map

TINY = {"scenario": "tiny", "rounds": 2}


def team_reward(paths, lost, measured):
    total = 3 * len({cell for path in paths for cell in path if not measured[cell]})
    total -= sum(1 + 4 * lost[a] + 4 * lost[b] for path in paths for a, b in itertools.pairwise(path))
    for (a, b), (c, d) in zip(*map(itertools.pairwise, paths), strict=False):
        total -= 16 * ((b == d and b not in (paths[0][0], paths[0][-1])) or (a, b) == (d, c))
    return total


def test_two_uavs_on_a_tiny_grid_against_all_pairs_of_walks():
    walks, gaps = [], []
    for moves in itertools.chain(*(itertools.product(range(4), repeat=length) for length in (4, 6))):
        path = [(0, 0, 0), *map(tuple, MOVES[list(moves)].cumsum(axis=0).tolist())]
        walks += [path] * bool(
            0 <= np.min(path) <= np.max(path) <= 2 and path[-1] == (2, 2, 0) and path[-1] not in path[:-1]
        )
    for seed in range(10):
        settings = {"map": random_map((3, 3, 1), seed), "start": (0, 0, 0), "goal": (2, 2, 0), "rounds": 1, "uavs": 2}
        (env := fleet.parallel_env(**settings, mask="random")).reset(seed=seed)
        known = env.truth.sinr_db < 0, env.knowledge["uav_0"].measured
        rounds = evaluate("fleet-oracle,passes=3", [seed], mask="random", **settings)
        first, second = ([tuple(cell) for cell in path] for path in rounds["path"])
        ours = team_reward([first, second], *known)
        assert rounds["reward"].sum() == pytest.approx(ours)
        assert ours == max(team_reward([first, walk], *known) for walk in walks)
        gaps.append(max(team_reward(pair, *known) for pair in itertools.combinations_with_replacement(walks, 2)) - ours)
        assert ours == max(team_reward([walk, second], *known) for walk in walks)
    # Neither UAV could do better alone, as checked above. Planning in turn can still miss the best pair.
    assert sorted(gaps) == [0, 0, 0, 0, 0, 0, 2, 3, 8, 8]


def test_planning_together_beats_splitting_which_beats_flying_alone():
    names = ("spp-risk", "fleet-split", "fleet-risk", "fleet-oracle")
    means = [evaluate(name, range(4), uavs=4, rounds=2)[["reward", "conflicts"]].mean() for name in names]
    assert [own["reward"] for own in means] == sorted(own["reward"] for own in means)
    assert means[2]["conflicts"] < 0.5 and means[0]["conflicts"] > 30


@pytest.mark.parametrize(
    ("together", "alone"), [("fleet-risk", "spp-risk"), ("fleet-oracle", "oracle"), ("fleet-split", "guide")]
)
def test_with_one_uav_a_fleets_policy_is_the_single_one(together, alone):
    ours, theirs = (evaluate(name, range(2), uavs=1, **TINY) for name in (together, alone))
    pd.testing.assert_frame_equal(ours[["reward", "path"]], theirs[["reward", "path"]])
