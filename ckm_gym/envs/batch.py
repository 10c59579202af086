"""Many lattice missions that take each step in one compiled call."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array

from ckm_gym.envs import features
from ckm_gym.envs.base import Info, info_of
from ckm_gym.envs.observing import Observer, split_settings
from ckm_gym.flight import step
from ckm_gym.flight.estimation import make_estimator
from ckm_gym.flight.log import Leg
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World, draw_key
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within


@dataclass(frozen=True)
class _Size(Settings):
    num_envs: int = within(1, 1, 65_536)
    threads: int = within(1, 1, 256)
    max_episode_steps: int | None = within(None, 1)


class FlightBatch(VectorEnv[Any, Any, Any]):
    """`CKMFlightBatch-v0`, for `gymnasium.make_vec`: what `SyncVectorEnv` gives for `CKMFlight-v0` and the same seeds.

    A mission that has ended is reset by the next step. With `threads` above 1, the others draw each mission's next
    city in the background, which changes no result.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 10,
    }

    def __init__(
        self, num_envs: int = 1, threads: int = 1, max_episode_steps: int | None = None, **settings: Any
    ) -> None:
        size = _Size(num_envs, threads, max_episode_steps)
        self.num_envs, self._step_limit = size.num_envs, size.max_episode_steps or np.inf
        self._task, self._presentation = split_settings(settings)
        self.rules, self.render_mode = self._task.rules, self._presentation.render_mode
        if self.render_mode == "human":
            raise InputError("A batch opens no window. Use render_mode='rgb_array', or CKMFlight-v0.")
        self.single_observation_space, self.single_action_space = (
            self._presentation.space(self._task),
            spaces.Discrete(6),
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._estimators = [make_estimator(self.rules.estimator) for _ in range(self.num_envs)]
        self._rngs = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._pool = ThreadPoolExecutor(size.threads - 1) if size.threads > 1 else None
        self._ahead: dict[int, tuple[tuple[int, ...], Future[World | Mission]]] = {}
        self._missions: dict[int, Mission] = {}
        self._observers: dict[int, Observer] = {}
        self._shown: dict[int, Any] = {}
        self._stacks: list[tuple[Any, ...]] = []
        self._flying, self._steps = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, int)
        self._mse = np.zeros(self.num_envs)

    @property
    def knowledge(self) -> tuple[Any, ...]:
        """Each mission's knowledge, valid until that mission's reset. Its `path` holds the start alone."""
        return tuple(self._missions[n].knowledge for n in range(self.num_envs))

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Mission n gets `seed + n`, or its entry of a list. The option `reset_mask` picks the missions to reset."""
        seeds = [seed + n for n in range(self.num_envs)] if isinstance(seed, int) else seed or [None] * self.num_envs
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,) or not (self._missions or chosen.all()):
            raise InputError(
                f"A list of seeds or a reset_mask has {self.num_envs} entries, and the first reset is of all."
            )
        task = self._task.with_options(options)
        for n in np.flatnonzero(chosen).tolist():
            if seeds[n] is not None:
                self._rngs[n] = seeding.np_random(seeds[n])[0]
                self._ahead.pop(n, None)
            self._begin(n, task)
        return self._observe(np.zeros((self.num_envs, len(Leg._fields))), self._mse.copy(), chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, Info]:
        """Fly one cell in every mission."""
        if not self._missions:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        moves = np.asarray(actions)
        if moves.shape != (self.num_envs,) or moves.dtype.kind not in "iu" or moves.min() < 0 or moves.max() > 5:
            raise InputError(f"The actions are {self.num_envs} whole numbers from 0 to 5, not {actions!r}.")
        legs, flying = np.zeros((self.num_envs, len(Leg._fields))), self._flying.copy()
        world, belief, uav, _ = self._stacks
        step.step_all(world, belief, uav, self._missions[0].constants, moves.astype(np.int64), flying, legs)
        self._steps += 1
        for n in (~flying).nonzero()[0].tolist():
            self._begin(n, self._task)
        leg, before, mse, terminated = Leg(*legs.T), self._mse.copy(), self._mse.copy(), np.zeros(self.num_envs, bool)
        for n in leg.arrived.nonzero()[0].tolist():
            mission = self._missions[n]
            ended = mission.end_round()
            self._observers[n].after_arrival()
            if self.rules.epochs > 1:
                self._adopt(n)
            mse[n], self._mse[n], terminated[n] = ended.mse, mission.mse, mission.finished
        truncated = self._steps >= self._step_limit
        self._flying = ~(terminated | truncated)
        reward = leg.reward(self.rules.objective, self.rules.outage_model, before - mse) + 0.0
        observations, info = self._observe(legs, mse, np.ones(self.num_envs, bool))
        return observations, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """[mission, move]: the legal moves."""
        return self._masks.astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        """A frame or a text for each mission."""
        from ckm_gym.envs.rendering import as_frame, as_text

        if self.render_mode == "rgb_array":
            return tuple(as_frame(m.knowledge, m.world.truth.origin_m) for _, m in sorted(self._missions.items()))
        return tuple(map(as_text, self.knowledge)) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the background threads."""
        if pool := getattr(self, "_pool", None):
            pool.shutdown(cancel_futures=True)
            self._pool, self._ahead = None, {}

    def _prepare(self, key: tuple[int, ...], task: Task) -> World | Mission:
        """A user's estimator is called only from the thread that steps, and in the order of a serial run."""
        world = World(task, key)
        return Mission(world) if self._estimators[0] is None else world

    def _begin(self, n: int, task: Task) -> None:
        key, future = self._ahead.pop(n) if n in self._ahead else (draw_key(self._rngs[n]), None)
        is_ahead = future is not None and task is self._task and not future.cancel()
        ready = future.result() if future and is_ahead else self._prepare(key, task)
        mission = self._missions[n] = ready if isinstance(ready, Mission) else Mission(ready, self._estimators[n])
        self._observers[n] = Observer(mission, self._presentation)
        self._adopt(n)
        self._flying[n], self._steps[n], self._mse[n] = True, 0, mission.mse
        if self._pool:
            key = draw_key(self._rngs[n])
            self._ahead[n] = key, self._pool.submit(self._prepare, key, self._task)

    def _adopt(self, n: int) -> None:
        """Move a mission's arrays into row n of the stacks, where its parts go on using them."""
        mission = self._missions[n]
        parts: list[Any] = [*mission.parts, self._observers[n].features]
        if not self._stacks:
            arrays = [[getattr(part, name) for name in part.ARRAYS] for part in parts]
            self._stacks = [tuple(np.empty((self.num_envs, *a.shape), a.dtype) for a in own) for own in arrays]
        for part, stacks in zip(parts, self._stacks, strict=True):
            for name, stack in zip(part.ARRAYS, stacks, strict=True):
                stack[n] = getattr(part, name)
                setattr(part, name, stack[n])
        mission.gather()

    def _observe(self, legs: Floats, mse: Floats, present: Bools) -> tuple[Any, Info]:
        _, belief, uav, (to_go,) = self._stacks
        vectors = np.empty((self.num_envs, self._presentation.size), np.float32)
        self._masks = np.empty((self.num_envs, 6), np.int8)
        features.observe_all(belief, uav, to_go, self._observers[0].features.constants, vectors, self._masks)
        observations: Any = vectors
        if self._presentation.observation != "compact":
            self._shown |= {n: self._observers[n].completed(vectors[n].copy()) for n in present.nonzero()[0].tolist()}
            empty: Any = create_empty_array(self.single_observation_space, self.num_envs, np.empty)
            observations = concatenate(self.single_observation_space, list(self._shown.values()), empty)
        info = info_of(
            Leg(*legs.T), mse, self._missions[0], partial(np.array, dtype=int), partial(np.array, dtype=bool)
        )
        info["action_mask"] = self._masks.copy()
        return observations, info | {f"_{key}": present.copy() for key in info}
