"""The referee: one policy flies one seed, and every score of a flight is read from the simulator's own log."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.evaluation.flights import real_m
from ckm_baselines.evaluation.watchdog import LOADING_S, watched
from ckm_baselines.policies.adapters import Policy
from ckm_baselines.policies.flying import check_same_mission, fly_to_the_end
from ckm_baselines.policies.following import MOVES
from ckm_baselines.seeds import policy_seed
from ckm_gym import InputError
from ckm_gym.kit.basics import clock
from ckm_gym.kit.estimators import score_belief
from ckm_gym.kit.simulation import Mission, World
from ckm_gym.kit.tasks import LegColumns, Objective, Task, checked_waypoint

Row = dict[str, Any]


@dataclass(frozen=True)
class Protocol:
    """The settings that hold where a study names none, and whether a policy is handed the environment's seed."""

    outage_model: str = "exact"
    reveals_seed: bool = False
    gaps: str = "drawn"
    pays_own_mse: bool = True  # If not, `mse_weight` pays for the map that the task's estimator makes of the readings.
    legacy_models: bool = False

    def flown(self, task: Task) -> Task:
        """The task of a policy's own environment, which may show outage by either model."""
        if self.legacy_models and task.has_corrected_model:
            task = task.with_defaults(legacy_models=True)
        return task if self.gaps == "drawn" else task.with_defaults(gaps=self.gaps)

    def scored(self, task: Task) -> Task:
        """The task under which every flight is scored."""
        return self.flown(task).with_defaults(outage_model=self.outage_model)

    def refereed(self, task: Task) -> Task:
        """The task with the estimator whose MSE is reported and paid. A poor first guess would otherwise earn most."""
        is_own = task.rules.mse_weight and "estimator" in task.given
        return task.without(["estimator"]) if is_own and not self.pays_own_mse else task


USUAL = Protocol()


class Episode(NamedTuple):
    """A row for each round, and the scores of the estimator."""

    rows: list[Row]
    estimator_scores: dict[str, Any]


def run_episode(
    policy: Policy, seed: int, task: Task, protocol: Protocol = USUAL, timeout_s: float | None = None
) -> Episode:
    """Fly an episode of the task, which has the policy's estimator."""
    scored = protocol.scored(task)
    with ExitStack() as stack:
        before_decision = stack.enter_context(watched(timeout_s))
        before_decision(LOADING_S)
        env = stack.enter_context(closing(policy.make_env(protocol.flown(task) if policy.has_own_env else scored)))
        before_decision()
        began = clock()
        first = env.reset(seed=seed)
        mission = env.unwrapped.mission
        stopwatch = _Stopwatch(mission, policy.uses_observations, before_decision)
        stopwatch.note(0.0, clock() - began)
        if policy.has_own_env:
            check_same_mission(mission, scored, seed)
        scores = score_belief(mission.belief, mission.world.truth, mission.rules.threshold_db)
        before_decision()
        fly_to_the_end(
            policy.pilot(env, seed if protocol.reveals_seed else policy_seed(seed)), env, first, stopwatch.note
        )
    name = mission.world.task.estimator.name
    scores |= {"name": name, "seconds": mission.belief.seconds / mission.belief.updates}
    rows = list(_rows(mission, scored.rules))
    count = len(mission.uavs)
    if (refereed := protocol.refereed(scored)) is not scored or mission.belief.is_lazy:
        again = replayed_rows(paths_by_round(rows), seed, refereed)
        rows = [replayed | {"overridden": row["overridden"]} for row, replayed in zip(rows, again, strict=True)]
    for row in rows:  # A fleet's UAVs share the time.
        row |= {
            "plan_s": stopwatch.plan_s[row["round"]] / count,
            "estimate_s": stopwatch.estimate_s[row["round"]] / count,
        }
    return Episode([row | {"seed": seed, "estimator": name} for row in rows], scores)


class _Stopwatch:
    """By round: the time of deciding, and that of the estimate which the round flies on.

    For a policy that acts on observations, deciding includes making them: a guide's search runs in the environment.
    """

    def __init__(self, mission: Mission, counts_steps: bool, before_decision: Callable[[], None]) -> None:
        self._mission = mission
        self._counts_steps = counts_steps
        self._before_decision = before_decision
        self._estimated = 0.0
        self._built = 0.0
        self._round = 0
        self.plan_s = [0.0] * mission.rules.total_rounds
        self.estimate_s = [0.0] * mission.rules.total_rounds

    def note(self, deciding_s: float, stepping_s: float) -> None:
        mission = self._mission
        estimating = mission.belief.seconds - self._estimated
        building = mission.world.seconds - self._built
        self.plan_s[self._round] += deciding_s
        self._estimated = mission.belief.seconds
        self._built = mission.world.seconds
        self._round = len(mission.log)
        if not mission.finished:
            self.estimate_s[self._round] += estimating
            self.plan_s[self._round] += max(stepping_s - estimating - building, 0.0) if self._counts_steps else 0.0
        self._before_decision()


def _rows(mission: Mission, objective: Objective) -> Iterator[Row]:
    """Read a finished mission's log into rows: by round, and in each by UAV."""
    world = mission.world
    columns = LegColumns(objective, world.has_sectors, len(mission.uavs) > 1)
    for of_all in zip(*(uav.log for uav in mission.uavs), strict=True):
        totals = [flown.total() for flown in of_all]
        for uav, (flown, total) in enumerate(zip(of_all, totals, strict=True)):
            yield {
                "conflicts": 0,
                "handovers": None,
                **columns.of(total, world.truth.cell_m),
                "uav": uav,
                "map": world.scene.name,
                "roughness": None if world.scene.network is None else world.scene.network.roughness,
                "real_m": None if world.scene.name is None else real_m(world.truth, flown.waypoints),
                "exact_outage_m": total.exact_outage * world.truth.cell_m,
                "finish_s": max(leg.time_s for leg in totals),
                "reward": objective.earned(total),
                "reward_before_conflicts": objective.earned(total._replace(conflicts=0)),
                "mse": flown.mse,
                "mse_before": flown.mse_before,
                "nmse": flown.mse / (flown.span_db**2 or 1.0),
                "path": world.lattice.cells(flown.waypoints).tolist(),
            }


def paths_by_round(rows: Iterable[Row]) -> list[list[Any]]:
    """[round][UAV], from the rows of one episode in their order."""
    return [[row["path"] for row in of_all] for _, of_all in groupby(rows, lambda row: row["round"])]


def replayed_rows(paths: list[list[Any]], seed: int, task: Task) -> list[Row]:
    """What recorded paths [round][UAV] score. A path that cannot be flown comes back changed."""
    mission = Mission(World.drawn(task.without(["observation"]), seed), task.estimator.make())
    deque(replay(paths, mission), maxlen=0)
    return list(_rows(mission, task.rules))


def replay(paths: list[list[Any]], mission: Mission) -> Iterator[None]:
    """Fly recorded paths [round][UAV] in a new mission, yielding after each step."""
    lattice = mission.world.lattice
    for of_all in paths:
        moves: list[Any] = [[MOVES.get(tuple(leg)) for leg in np.diff(path, axis=0).tolist()] for path in of_all]
        is_free = any(
            None in of_uav for of_uav in moves
        )  # Lattice moves are quicker, but must leave a lattice way home.
        for step, step_moves in enumerate(zip_longest(*moves, fillvalue=0), 1):
            if mission.finished or (is_free and len(step_moves) > 1):
                raise InputError("The paths go on after the last arrival, or a fleet's leave the lattice.")
            if len(step_moves) > 1:
                mission.step_all(step_moves)
            elif is_free:
                mission.fly(lattice.flat(checked_waypoint(of_all[0][step], lattice.shape)))
            else:
                mission.step(step_moves[0])
            yield
