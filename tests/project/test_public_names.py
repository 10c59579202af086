"""Every exported function is called from Python. Those for planners are checked on a corridor of four cells."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import ckm_baselines
import ckm_gym
from ckm_gym import observations, planning
from helpers import started

MODULES = ("ckm_gym", "ckm_gym.fleet", "ckm_gym.observations", "ckm_gym.planning", "ckm_baselines", "ckm_agents")
OUTAGE = np.array([0.0, 1.0, 1.0, 0.0])
EAST = 0


def corridor(**settings):
    """All cells are known, and the two in the middle are in outage and on another sector."""
    serving = np.reshape([0, 1, 1, 0], (4, 1, 1))
    place = ckm_gym.ChannelMap(5 - 10 * OUTAGE.reshape(4, 1, 1), 10, serving=serving)
    return started(map=place, missing=0, start=(0, 0, 0), goal=(3, 0, 0), rounds=1, **settings)


def test_this_file_calls_every_exported_function():
    called = set(re.findall(r"\.(\w+)\(", Path(__file__).read_text()))
    for module in map(importlib.import_module, MODULES):
        assert {name for name in module.__all__ if inspect.isroutine(getattr(module, name))} <= called


def test_the_link_costs_what_the_flight_is_charged():
    env = corridor(mu1=0, handover_cost=2, long_outage_cost=7, tolerated_outage_m=5)
    link = planning.link_of(env.knowledge, OUTAGE, env.truth)
    total, sector, unbroken = 0, 0, 0.0
    for cell in range(3):
        cost, sector, unbroken = planning.link_step(link, cell, EAST, cell + 1, sector, unbroken)
        total += cost
    assert total == pytest.approx(2 * 2 + 7 * 1.5)
    assert sum(env.step(EAST)[1] for _ in range(3)) == pytest.approx(-3 - total)


def test_the_searches_over_the_lattice():
    lattice = corridor().knowledge.lattice
    assert planning.breadth_first(lattice.neighbours, [0])[0].tolist() == [0, 1, 2, 3]
    cost, bonus = 1 + 8 * OUTAGE, np.zeros(4)
    region = planning.region_of(lattice, cost, bonus, 0, 3, 3, 1000)
    start = region.local[0]
    to_go = planning.relaxed_cost_to_go(region.neighbours, region.detours_to_reach(start), cost[region.cells], bonus, 0)
    assert to_go.best[0, start] == 9 + 9 + 1


def test_the_segments():
    blocked = np.zeros((4, 1, 1), bool)
    assert planning.trace(blocked, 0, 3).length == 3
    scores = planning.survey(blocked, 0, np.array([3]), OUTAGE, np.zeros(4, bool), np.full(4, 2.0), "exact")
    assert scores.tolist() == [[3, 2, 3, 6]]


def test_the_errors_variance_is_krigings():
    knowledge = started().knowledge
    prior = planning.LatticeCovariance(knowledge.lattice.shape, knowledge.cell_m, knowledge.variogram)
    cells = np.flatnonzero(~knowledge.measured)[:5]
    errors = planning.error_covariance(prior, knowledge.measured.copy(), 16, cells, np.arange(5))
    assert errors.diagonal() == pytest.approx(knowledge.variance.flat[cells], rel=1e-4)


def test_the_guide_expects_the_reward_of_a_known_route():
    env = corridor(observation="guided")
    observation, _ = env.reset(seed=0)
    assert observations.expected_reward(observation, env.rules.unit) == pytest.approx(-19, abs=0.01)
    route = [[1, 0, 0], [2, 0, 0], [3, 0, 0]]
    assert ckm_baselines.plan_route(env.knowledge, OUTAGE.reshape(4, 1, 1)).tolist() == route
    assert ckm_baselines.make_policy("spp").plan(env.knowledge).tolist() == route


def test_a_built_map_is_saved_loaded_and_flown(here):
    block = [(-10, -10), (12, -10), (12, 14), (-10, 14)]
    built = ckm_gym.build_map([block], [28], [(25, -25)], cell_m=10, shape=(6, 6, 2), floor_m=30)
    ckm_gym.save_map(built, "place.npz")
    np.testing.assert_array_equal(ckm_gym.load_map("place.npz").sinr_db, built.sinr_db)
    assert len(ckm_gym.fleet.parallel_env(2, map="place.npz").reset(seed=0)[0]) == 2
    alone = ckm_baselines.evaluate("spp", [0], map="place.npz", rounds=1)
    compared = ckm_baselines.compare({"spp": "spp"}, [0], "report", map="place.npz", rounds=1)
    assert alone["reward"].item() == compared["reward"].item()


def test_the_suite_refuses_an_unknown_task(here):
    with pytest.raises(ckm_gym.InputError, match="Did you mean 'blind'"):
        ckm_baselines.run_suite("spp", ["blnid"])
