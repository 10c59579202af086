"""Many lattice missions that take each step in one compiled call."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array

from ckm_gym.envs.assigning import Assignable, fixed_when_made
from ckm_gym.envs.base import Info, check_grid, frame_of, info_of
from ckm_gym.flight import step
from ckm_gym.flight.mission import Mission, advance
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.objective import LegColumns, Objective
from ckm_gym.flight.rules import RULE_SETTINGS, Rules
from ckm_gym.flight.step import Leg
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World, draw_key
from ckm_gym.observation.observing import Observer, space_of
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError, unknown_name
from ckm_gym.support.settings import Settings, within

_ASSIGNABLE = RULE_SETTINGS - {"rician_k_db"} | {"mask"}
_FIELDS_OF_LEGS = itemgetter(*Leg._fields)


@dataclass(frozen=True)
class _Size(Settings):
    num_envs: int = within(1, 1, 65_536)
    threads: int = within(1, 1, 256)
    max_episode_steps: int | None = within(None, 1)


class FlightBatch(Assignable, VectorEnv[Any, Any, Any]):
    """`CKMFlightBatch-v0`, for `gymnasium.make_vec`: what `SyncVectorEnv` gives for `CKMFlight-v0` and the same seeds.

    With `threads` above 1, the others draw each mission's next city in the background, which changes no result.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 10,
    }

    def __init__(
        self,
        num_envs: int = 1,
        threads: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        task: Task | str | None = None,
        **settings: Any,
    ) -> None:
        size = _Size(num_envs, threads, max_episode_steps)
        self.num_envs = size.num_envs
        self._threads = size.threads
        self._step_limit = size.max_episode_steps or np.inf
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._configure(task, settings)
        self.render_mode = self.task.presentation.render_mode
        if self.render_mode == "human":
            raise InputError("A batch opens no window. Use render_mode='rgb_array', or CKMFlight-v0.")
        self.single_observation_space = space_of(self.task)
        self._unmasked_space = space_of(self.task.with_settings(mask_in_observation=False))
        self.single_action_space = spaces.Discrete(6)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._accept("estimator", self.task)
        self._rngs: dict[int, np.random.Generator] = {}  # Made at the first reset, so that unseeded copies differ.
        self._pool: ThreadPoolExecutor | None = None
        self._next_keys: dict[int, tuple[int, ...]] = {}
        self._ahead: dict[int, tuple[Task, Future[World | Mission]]] = {}
        self._owner = Missions(self.num_envs)
        self._missions = dict[int, Mission]()
        self._observer = Observer(self._owner, self.task)
        self._shown = dict[int, Any]()
        self._objectives: dict[Objective, Bools] = {}  # Missions differ in theirs just after a weight was assigned.
        self._flying = np.zeros(self.num_envs, bool)
        self._steps = np.zeros(self.num_envs, int)
        self._mse = np.zeros(self.num_envs)
        self._cell_m = np.zeros(self.num_envs)
        self._has_sectors = np.zeros(self.num_envs, bool)

    @property
    def rules(self) -> Rules:
        """The settings, with the defaults filled in."""
        return self.task.rules

    @property
    def knowledge(self) -> tuple[Any, ...]:
        """Each mission's knowledge, valid until that mission's reset."""
        return tuple(self._missions[n].knowledge for n in range(self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Mission n gets `seed + n`, or its entry of a list. The option `reset_mask` picks the missions to reset."""
        seeds = self._seeds(seed)
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,) or not (self._missions or chosen.all()):
            raise InputError(
                f"A list of seeds or a reset_mask has {self.num_envs} entries, and the first reset is of all."
            )
        task = self.task.with_options(options)
        for n in np.flatnonzero(chosen).tolist():
            if seeds[n] is not None or n not in self._rngs:
                self._rngs[n] = seeding.np_random(seeds[n])[0]
                self._next_keys.pop(n, None)
                self._ahead.pop(n, None)
            self._begin(n, task)
        return self._observe(self._mse.copy(), chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, Info]:
        """Fly one cell in every mission."""
        if not self._missions or (self.autoreset_mode is AutoresetMode.DISABLED and not self._flying.all()):
            raise gymnasium.error.ResetNeeded("Call reset() first, with a reset_mask of the episodes that have ended.")
        moves = np.asarray(actions)
        owner = self._owner
        if moves.shape != (self.num_envs,) or moves.dtype.kind not in "iu" or moves.min() < 0 or moves.max() > 5:
            raise InputError(f"The actions are {self.num_envs} whole numbers from 0 to 5, not {actions!r}.")
        owner.moves[:, 0] = moves
        if idle := (~self._flying).nonzero()[0].tolist():
            owner.moves[idle] = step.HOLD
        ended = advance(owner, self._missions, step.step)
        self._steps += 1
        for n in idle:
            self._begin(n, self.task)
        mse = self._mse.copy()
        terminated = np.zeros(self.num_envs, bool)
        for mission in ended:
            n = mission.row
            terminated[n] = mission.finished
            self._mse[n] = mission.mse
            mse[n] = mission.log[-1].mse
            self._observer.after_arrival(mission)
        truncated = self._steps >= self._step_limit
        self._flying = ~(terminated | truncated)
        observations, info = self._observe(mse, np.ones(self.num_envs, bool))
        reward = np.zeros(self.num_envs)
        for objective, has_it in self._objectives.items():
            reward += has_it * objective.earned(self._leg)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and not self._flying.all():
            observations, info = self._reset_at_once(observations, info)
        return observations, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """[mission, move]: the legal moves."""
        return self._masks.astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        """A frame or a text for each mission."""
        from ckm_gym.plotting.rendering import as_text

        if self.render_mode == "rgb_array":
            return tuple(frame_of(mission) for _, mission in sorted(self._missions.items()))
        return tuple(map(as_text, self.knowledge)) if self.render_mode else None

    def wait(self) -> None:
        """Return when the background threads have nothing left to do."""
        for _, future in self._ahead.values():
            future.result()

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the background threads."""
        if pool := getattr(self, "_pool", None):
            pool.shutdown(cancel_futures=True)
            self._pool = None
            self._ahead = {}
            self._threads = 1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None, "_ahead": {}}

    def _accept(self, name: str, task: Task) -> None:
        if name not in _ASSIGNABLE:
            raise fixed_when_made(name, "the episodes of a batch share it")
        # By whether any of the maps has sectors.
        self._columns = {has: LegColumns(task.rules, has, is_fleet=False) for has in (False, True)}
        if name == "estimator":
            self._estimators = [task.estimator.make() for _ in range(self.num_envs)]

    def _of_the_map(self, read: Callable[[World], Any]) -> Any:
        return tuple(read(mission.world) for _, mission in sorted(self._missions.items())) or None

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None or np.ndim(seed) == 0:
            seed = [None if seed is None else seed + n for n in range(self.num_envs)]
        if not all(entry is None or (isinstance(entry, Integral) and int(entry) >= 0) for entry in seed):
            raise InputError(f"A seed is a whole number from 0 up, or a list of one for each episode, not {seed!r}.")
        return [None if entry is None else int(entry) for entry in seed]

    def _prepare(self, key: tuple[int, ...], task: Task) -> World | Mission:
        """A user's estimator is called only from the thread that steps, and in the order of a serial run."""
        world = World(task, key)
        check_grid(world, self._grid)
        return Mission(world, is_alone=False) if self._estimators[0] is None else world

    def _begin(self, n: int, task: Task) -> None:
        key = self._next_keys.pop(n, None) or draw_key(self._rngs[n])
        prepared_for, future = self._ahead.pop(n, (None, None))
        if future is not None and not future.cancel() and task is prepared_for:
            ready = future.result()
        else:
            ready = self._prepare(key, task)
        mission = ready if isinstance(ready, Mission) else Mission(ready, self._estimators[n], is_alone=False)
        self._missions[n] = mission
        mission.move_into(self._owner, n)
        self._observer.begin(mission)
        self._owner.legs[n, 0] = mission.first_leg()
        self._flying[n] = True
        self._steps[n] = 0
        self._mse[n] = mission.mse
        self._cell_m[n] = mission.belief.cell_m
        self._has_sectors[n] = mission.world.has_sectors
        self._objectives.setdefault(mission.rules.objective, np.zeros(self.num_envs, bool))
        for objective, has_it in list(self._objectives.items()):
            has_it[n] = objective == mission.rules.objective
            if not has_it.any():
                del self._objectives[objective]
        if self._threads > 1:
            self._pool = self._pool or ThreadPoolExecutor(self._threads - 1)
            self._next_keys[n] = draw_key(self._rngs[n])
            self._ahead[n] = self.task, self._pool.submit(self._prepare, self._next_keys[n], self.task)

    def _observe(self, mse: Floats, present: Bools) -> tuple[Any, Info]:
        vectors = np.empty((self.num_envs, self._observer.size), np.float32)
        self._masks = np.empty((self.num_envs, 6), np.int8)
        self._observer.observe(vectors, self._masks)
        observations: Any = vectors
        if not self._observer.is_compiled:
            for n in present.nonzero()[0].tolist():
                self._shown[n] = self._observer.completed(self._missions[n], vectors[n].copy())
            empty: Any = create_empty_array(self._unmasked_space, self.num_envs, np.empty)
            observations = concatenate(self._unmasked_space, list(self._shown.values()), empty)
        observations = self._observer.with_mask(observations, self._masks)
        self._leg = Leg._make(_FIELDS_OF_LEGS(self._owner.legs[:, 0]))
        constants = self._owner.constants
        has_sectors = self._has_sectors
        cells = np.empty((self.num_envs, 3), np.int64)
        column, cells[:, 2] = np.divmod(self._leg.end, constants["side_z"])
        cells[:, 0], cells[:, 1] = np.divmod(column, constants["side_y"])
        columns = self._columns[bool(has_sectors.any())]
        info = info_of(columns, self._leg, self._cell_m, None if self._is_raw else mse, cells)
        info["action_mask"] = self._masks
        info = {key: values.copy() for key, values in info.items()}
        flags = present[None].repeat(len(info), axis=0)  # Gymnasium's, for the missions that have each key.
        info.update(zip(_flag_names(*info), flags, strict=True))
        if "handovers" in info:
            info["_handovers"] &= has_sectors
        return observations, info

    def _reset_at_once(self, last: Any, last_info: Info) -> tuple[Any, Info]:
        """Gymnasium's same-step form: the step's own results move to `final_obs` and `final_info`."""
        over = ~self._flying
        final = np.full(self.num_envs, None, object)
        for n in over.nonzero()[0].tolist():
            final[n] = _entry(last, n)
        observations, first_info = self.reset(options={"reset_mask": over})
        info: Info = {"final_obs": final, "_final_obs": over.copy(), "final_info": {}, "_final_info": over.copy()}
        for key in dict.fromkeys([*last_info, *first_info]):
            blank = np.zeros_like(last_info[key] if key in last_info else first_info[key])
            ended = over.reshape(-1, *[1] * (blank.ndim - 1))
            info[key] = np.where(ended, first_info.get(key, blank), last_info.get(key, blank))
            info["final_info"][key] = np.where(ended, last_info.get(key, blank), blank)
        return observations, info


@cache
def _flag_names(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


def _entry(observations: Any, n: int) -> Any:
    is_nested = isinstance(observations, dict)
    return {key: _entry(part, n) for key, part in observations.items()} if is_nested else observations[n]
