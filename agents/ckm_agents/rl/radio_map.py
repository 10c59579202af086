"""For SNARM: what a UAV sees when it has no map, and the radio map that its real flights add up to."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from ckm_agents.rl.networks import Layout
from ckm_gym import ChannelMap, Knowledge, Samples, load_map, save_map
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.routing import MOVES
from ckm_gym.kit.simulation import FlightBatch
from ckm_gym.observations import MOVE_FEATURES, STATE_FEATURES

# Without `fresh`, errors of the values send the UAV to and fro between two cells until its budget is spent.
_OF_A_MOVE = [MOVE_FEATURES.index(name) for name in ("legal", "progress", "arrives", "fresh")]
_STATE_NAMES = ("slack", "can_detour", "steps_to_goal")
_OF_THE_STATE = [len(MOVES) * len(MOVE_FEATURES) + STATE_FEATURES.index(name) for name in _STATE_NAMES]
# A small network learns a rough map only slowly from plain coordinates, so it gets waves of them, in radians a cell.
_WAVES = np.random.default_rng(0).normal(size=(3, 24)) * np.geomspace(0.08, 0.6, 24)
LAYOUT = Layout(len(MOVES), len(_OF_A_MOVE) + 2 * _WAVES.shape[1], len(_OF_THE_STATE))
_SPACE = spaces.Box(-1, 1, (LAYOUT.size,), np.float32)
_KEPT_INFO = ("action_mask", "distance_m", "outage_m", "measured", "round_done", "mse")
_NEW_READINGS = 1.05  # The map is Kriged anew when the readings have grown by this factor.


class Located(gymnasium.ObservationWrapper[Any, Any, Any]):
    """Shows where each move leads, whether it has been there, and what is left of the budget; nothing of the signal."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        super().__init__(env)
        self.observation_space = _SPACE

    def observation(self, observation: Floats) -> Floats:
        """Make the observation from the compact one."""
        return _located(observation[None], [self.unwrapped.knowledge])[0]  # type: ignore[attr-defined,no-any-return]


def _located(compact: Floats, knowledge: Sequence[Knowledge]) -> Floats:
    moves = compact[:, : len(MOVES) * len(MOVE_FEATURES)].reshape(len(compact), len(MOVES), -1)[..., _OF_A_MOVE]
    phases = ((np.array([uav.position for uav in knowledge])[:, None] + MOVES) @ _WAVES).astype(np.float32)
    rows = np.concatenate([moves, np.sin(phases), np.cos(phases)], axis=2) * moves[..., :1]
    return np.hstack([rows.reshape(len(rows), -1), compact[:, _OF_THE_STATE]])


def steps_to_goal(vectors: Floats) -> Floats:
    """Read the number of steps to the goal back from `Located`'s observations."""
    squashed = vectors[..., _STATE_NAMES.index("steps_to_goal") - len(_STATE_NAMES)]
    return np.rint(20 * squashed / (1 - squashed))


class RadioMap:
    """The latest reading of each cell, from all flights so far. As a map function it draws from their Kriging."""

    def __init__(self, first: Knowledge, path: Path) -> None:
        """It goes on from the map at `path`, if there is one."""
        self._samples = first.samples
        self._path = path
        self._kriged_from = 0
        if path.exists():
            stored = load_map(path)
            self._samples = replace(
                self._samples, sinr_db=np.where(stored.real, stored.sinr_db, np.nan), measured=stored.real.copy()
            )

    def take(self, samples: Samples) -> None:
        """Add a flight's readings."""
        np.copyto(self._samples.sinr_db, samples.sinr_db, where=samples.measured)
        np.logical_or(self._samples.measured, samples.measured, out=self._samples.measured)

    def __call__(self, rng: np.random.Generator) -> ChannelMap:
        """Each cell is in outage as often as its estimate and variance say."""
        samples = self._samples
        if samples.measured.sum() > _NEW_READINGS * self._kriged_from:
            self._estimate = self._kriged()
            self._kriged_from = samples.measured.sum()
        drawn_db = rng.normal(self._estimate.estimate_db, np.sqrt(self._estimate.variance))
        return ChannelMap(drawn_db, samples.cell_m, blocked=samples.blocked)

    def save(self) -> None:
        """Save the readings as a map whose real cells are those that were flown."""
        samples = self._samples
        grid = ChannelMap(
            self._kriged().estimate_db, samples.cell_m, blocked=samples.blocked, surveyed=samples.measured
        )
        save_map(grid, self._path, overwrite=True)

    def _kriged(self) -> Any:
        return self._samples.without(np.zeros_like(self._samples.measured)).kriging()


class NoEstimator:
    """The estimator of simulated flights, where nothing looks at the estimate."""

    def estimate(self, samples: Samples) -> tuple[Floats, Floats]:
        """Give every cell the same estimate."""
        return np.zeros(samples.measured.shape), np.ones(samples.measured.shape)


class RealAndSimulated(VectorEnv[Any, Any, Any]):
    """Batches as one, shown as `Located` does. The first is of real flights, whose readings go to the radio map."""

    def __init__(self, batches: Sequence[FlightBatch], radio_map: RadioMap) -> None:
        self._batches = batches
        self._radio_map = radio_map
        self.single_observation_space = _SPACE
        self.single_action_space = batches[0].single_action_space
        *self._ends, self.num_envs = np.cumsum([batch.num_envs for batch in batches]).tolist()
        self._last: list[Any] = [None] * len(batches)  # Each batch's observations and info.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """It takes a list of seeds, and a `reset_mask`."""
        masks = np.split((options or {}).get("reset_mask", np.ones(self.num_envs, bool)), self._ends)
        seeds = np.split(np.array(seed or [None] * self.num_envs, object), self._ends)
        for n, batch in enumerate(self._batches):
            if masks[n].any():
                self._last[n] = batch.reset(seed=seeds[n].tolist(), options={"reset_mask": masks[n]})
        return self._shown()

    def step(self, actions: Any) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        """One move in each flight."""
        steps = [batch.step(moves) for batch, moves in zip(self._batches, np.split(actions, self._ends), strict=True)]
        compact, rewards, terminated, truncated, infos = zip(*steps, strict=True)
        self._last = list(zip(compact, infos, strict=True))
        for n in infos[0]["round_done"].nonzero()[0].tolist():
            self._radio_map.take(self._batches[0].knowledge[n].samples)
        observations, info = self._shown()
        return observations, np.concatenate(rewards), np.concatenate(terminated), np.concatenate(truncated), info

    def _shown(self) -> tuple[Floats, dict[str, Any]]:
        compact, infos = zip(*self._last, strict=True)
        observations = _located(np.vstack(compact), [uav for batch in self._batches for uav in batch.knowledge])
        return observations, {key: np.concatenate([info[key] for info in infos]) for key in _KEPT_INFO}
