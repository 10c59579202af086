from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ckm_baselines import compare, evaluate
from ckm_gym import InputError
from helpers import make, started


def test_a_users_planner_and_a_users_agent():
    class Direct:
        def plan(self, knowledge):
            return [knowledge.position, knowledge.goal]

    class Eastward:
        def act(self, observation, info, knowledge):
            return 0

    direct = evaluate(Direct(), [2], scenario="tiny", start=(0, 0, 0), goal=(3, 4, 0))
    assert direct[["policy", "distance_m", "overridden"]].to_numpy().tolist() == [["Direct", 100, 0]] * 3
    env, flown = started(2), evaluate(Eastward(), [2], scenario="tiny")
    steps = pd.DataFrame(
        [
            info | {"reward": reward}
            for _, reward, _, _, info in (env.step(0) for _ in range(sum(map(len, flown["path"])) - 3))
        ]
    )
    columns = ["distance_m", "outage_m", "fading_outage_m", "measured", "reward", "overridden"]
    np.testing.assert_allclose(flown[columns], steps.groupby("round")[columns].sum())


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("sppp", "Did you mean 'spp'"),
        ("spp,mu=1", "Did you mean 'mu"),
        ("tsp,solver=x", "Unknown solver"),
        ("a/b", "not a run folder"),
        ("no.such:Thing", "Cannot load"),
        (3, "not a policy"),
        ("model.zip", r"is a pickle(.|\n)*PPO.load\('model.zip'\)"),
        (SimpleNamespace(plan=lambda knowledge: None), r"plan\(\) returned None"),
        (SimpleNamespace(plan=lambda knowledge: [(1, 2), (3, 4, 0)]), r"one or more \(i, j, k\)"),
    ],
)
def test_a_bad_policy_names_its_fault(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, [0], scenario="tiny")


TINY = {"scenario": "tiny", "rounds": 2}


@pytest.mark.parametrize(
    "policy", ["random", "shortest", "tsp-spp", "oracle", "guide", "pretrained-ppo", "pretrained-fleet"]
)
def test_any_lattice_policy_flies_each_uav_and_own_metrics_see_each_flight(policy):
    rounds = evaluate(policy, [0], uavs=3, depot=False, metrics={"t": lambda flight: flight.inside_m.sum()}, **TINY)
    assert (list(rounds["uav"]), rounds["overridden"].sum()) == ([0, 1, 2] * 2, 0)
    np.testing.assert_allclose(rounds["t"], rounds["distance_m"])
    np.testing.assert_allclose(rounds["reward_before_conflicts"] - 8 * rounds["conflicts"], rounds["reward"])


def test_a_users_central_planner_flies_and_a_free_one_is_refused():
    def corner(team):
        return [[(2, 0, 0), own.goal] if own.uav else [(0, 2, 0), own.goal] for own in team]

    rounds = evaluate(SimpleNamespace(plan_fleet=corner), [0], uavs=2, start=(0, 0, 0), goal=(2, 2, 0), **TINY)
    assert [path[2] for path in rounds["path"]] == [[0, 2, 0], [2, 0, 0]] * 2
    with pytest.raises(InputError, match="leaves the lattice"):
        evaluate("free-risk", [0], uavs=2, **TINY)


class KeepsObservations:
    seen = []  # noqa: RUF012 (a fleet's UAVs are copies)

    def act(self, observation, info, knowledge):
        self.seen.append(observation)
        return int(info["action_mask"].argmax())


@pytest.mark.parametrize("observation", ["compact", "local"])
@pytest.mark.parametrize("form", [True, "pettingzoo", "rllib"])
def test_an_actor_in_a_fleet_gets_the_mask_in_a_single_uavs_observation(form, observation):
    settings = {"scenario": "tiny", "rounds": 1, "mask_in_observation": form, "observation": observation}
    KeepsObservations.seen.clear()
    evaluate(KeepsObservations(), [0], uavs=2, **settings)
    space = make(**settings).observation_space
    assert KeepsObservations.seen and all(seen in space for seen in KeepsObservations.seen)


def test_a_planner_and_a_metric_pass_over_the_mask_in_observation(here):
    settings = {"scenario": "tiny", "rounds": 1, "mask_in_observation": True}
    rounds = compare({"spp": "spp"}, [0], "out", metrics={"legs": lambda flight: len(flight.points_m) - 1}, **settings)
    assert rounds["legs"].item() == rounds["distance_m"].item() / 20
