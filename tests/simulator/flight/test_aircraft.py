from dataclasses import fields

import numpy as np
import pytest

from ckm_baselines import evaluate
from ckm_gym import InputError
from ckm_gym.flight.aircraft import Aircraft
from helpers import random_map, rollout, started

TINY = {"scenario": "tiny", "rounds": 2}


def test_the_aircraft_has_the_published_powers_and_pays_for_climbs_and_turns():
    aircraft, speeds = Aircraft(), np.linspace(1, 40, 4000)
    per_metre = aircraft.power_w(speeds) / speeds
    assert (aircraft.power_w(0), aircraft.power_w(10)) == pytest.approx((168.49, 126.0), abs=0.05)
    assert (per_metre.min(), speeds[per_metre.argmin()]) == pytest.approx((8.83, 18.3), abs=0.02)
    effort = aircraft.effort([(0, 0, 0), (50, 0, 0), (100, 0, 0), (100, 0, 0), (100, 0, 30), (100, 0, 10)])
    hovering_s = 30 / 3 + 20 / 2 + 1 + 2  # A climb, a descent, a right angle and a reversal.
    assert effort == pytest.approx((10 + hovering_s, 10 * 126.03 + hovering_s * 168.49 + 20 * 30), abs=0.5)


def test_the_aircraft_changes_time_and_energy_and_no_reward():
    slow, fast = (evaluate("spp", [0], shape=(9, 9, 1), turn_s=0, speed_m_s=speed, **TINY) for speed in (10, 20))
    assert list(slow["reward"]) == list(fast["reward"])
    np.testing.assert_allclose([slow["time_s"] * 10, fast["time_s"] * 20], [slow["distance_m"]] * 2)


def test_the_clock_runs_by_the_aircraft_model():
    env = started(map=random_map(), start=(0, 0, 0), goal=(8, 6, 2), endurance=3)
    times = []
    for move in (0, 0, 2, 4, 5):  # On, on, a right angle, another and up, back and down.
        info = env.step(move)[4]
        times.append((info["time_s"], env.knowledge.time_s))
    own = [1, 1, 1 + 1, 10 / 3 + 1, 5 + 2]
    np.testing.assert_allclose(times, np.column_stack([own, np.cumsum(own)]))


@pytest.mark.parametrize("spec", fields(Aircraft), ids=lambda spec: spec.name)
def test_at_either_end_of_a_settings_range_the_energy_is_finite(spec):
    low, high, _ = spec.metadata["range"]
    for value in (low, high):
        steps = rollout(started(cost="energy", rounds=1, **{spec.name: value}))
        assert np.isfinite([(step[1], step[4]["energy_j"], step[4]["time_s"]) for step in steps]).all()
    if low:
        with pytest.raises(InputError, match=f"{spec.name} must be at least"):
            started(cost="energy", **{spec.name: 1e-200})


def test_energy_is_no_cost_for_an_aircraft_that_takes_next_to_no_power():
    with pytest.raises(InputError, match="takes at least"):
        started(cost="energy", blade_power_w=1e-320, induced_power_w=0, drag_kg_m=0)
