"""Asking a policy for a route, from the readings alone."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ckm_baselines.policies.adapters import Planner, Policy
from ckm_baselines.policies.flying import check_same_mission, fly_to_the_end
from ckm_baselines.seeds import policy_seed
from ckm_gym import ChannelMap, Knowledge
from ckm_gym.kit.basics import Bools, Ints
from ckm_gym.kit.estimators import Belief, EstimatorSpec
from ckm_gym.kit.maps import Outline
from ckm_gym.kit.routing import check_ends
from ckm_gym.kit.tasks import Rules, Task, check_fit, checked_waypoint
from ckm_gym.planning import Lattice, Navigation, trace

_SEED = policy_seed(0)


def believed_map(grid: ChannelMap, rules: Rules) -> ChannelMap:
    """The readings as they are in the `measured` cells, and the estimate in the others."""
    known = grid.known
    estimate_db = Belief(grid, grid.sinr_db, known, rules, EstimatorSpec.of(rules.estimator).make()).cells.estimate_db
    values_db = np.where(known, grid.sinr_db, estimate_db.reshape(known.shape))
    serving = None if grid.serving is None else np.where(known, grid.serving, -1)
    unused: dict[str, Any] = dict.fromkeys(("surveyed", "sector_db", "sector_power_db", "sector_channel", "footprints"))
    unused["assumed_footprints"] = None
    return replace(grid, sinr_db=values_db, measured=known, serving=serving, **unused)


def route_of(policy: Policy, believed: ChannelMap, closed: Bools, rules: Rules) -> Ints:
    """(n, 3) waypoints from the rules' start to their goal. A cell that is passed is taken to read as estimated."""
    check_fit(rules, Outline(believed.shape, believed.serving is not None))
    lattice = Lattice(believed.blocked | closed)
    check_ends(lattice, rules.start, rules.goal)
    if not isinstance(policy, Planner):
        place = {"map": believed, "mask": believed.known, "no_fly": closed, "simulate_noise": False}
        return _acted(policy, Task(rules.as_settings() | place))
    assert rules.start is not None and rules.goal is not None
    navigation = Navigation(lattice, lattice.flat(rules.goal), rules.endurance)
    known = believed.known.copy()
    navigation.take_off(lattice.flat(rules.start))
    known[rules.start] = True
    belief = Belief(believed, believed.sinr_db, known, rules, EstimatorSpec.of(rules.estimator).make())
    knowledge = Knowledge(belief, navigation, rules)
    policy.reset(_SEED)
    while navigation.position != navigation.goal:
        for waypoint in policy.waypoints(knowledge):
            cell = lattice.flat(checked_waypoint(waypoint, lattice.shape))
            end = cell if (is_legal := navigation.can_fly_to(cell)) else navigation.hop_towards_goal()
            belief.take_as_measured(trace(lattice.blocked, navigation.position, end).measured)
            navigation.rehearse(end)
            if not is_legal or end == navigation.goal:
                break
    return knowledge.path


def _acted(policy: Policy, task: Task) -> Ints:
    """A policy that acts on observations has no route to give, so it is stepped through the estimate."""
    with closing(policy.make_env(task)) as env:
        first = env.reset(seed=0)
        mission = env.unwrapped.mission
        pilot = policy.pilot(env, _SEED)
        if policy.has_own_env:
            check_same_mission(mission, task, 0)
        fly_to_the_end(pilot, env, first)
    return mission.world.lattice.cells(mission.log[0].waypoints)  # type: ignore[no-any-return]
