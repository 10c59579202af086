"""What the seed decides and the UAV cannot see: the true map, the initial mask, the goal and the starts."""

from functools import partial

import numpy as np
from scipy.ndimage import label

from ckm_gym.flight.lattice import UNREACHABLE, Lattice
from ckm_gym.flight.navigation import check_ends
from ckm_gym.flight.task import Task
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.coverage import true_map, with_sectors
from ckm_gym.radio.fading import Links
from ckm_gym.radio.network import Network, age, draw_network
from ckm_gym.radio.noise import smooth_noise
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import kernel
from ckm_gym.support.errors import InputError


def draw_key(rng: np.random.Generator) -> tuple[int, ...]:
    """The numbers that decide an episode."""
    return tuple(rng.integers(2**63, size=2).tolist())


class World:
    """One episode's draw. Each part has a random stream of its own, so none depends on actions or on the others."""

    ARRAYS = ("reading_db", "in_outage", "power", "in_sight", "serving", "strength")  # What the compiled step takes.

    def __init__(self, task: Task, key: tuple[int, ...]) -> None:
        streams = np.random.SeedSequence(key).spawn(4)
        self._city_rng, mask_rng, ends_rng, self._noise_rng = (np.random.default_rng(stream) for stream in streams)
        self.task, self.key, self._rules = task, key, task.rules
        self._network: Network | None = None
        if isinstance(task.source, ChannelMap):
            self._take(task.source, Links.from_map(task.source, task.rules.hysteresis_db > 0))
        else:
            self._network = draw_network(task.source, self._city_rng)
            self._take(*true_map(self._network))
        low, high = task.rules.layers or (0, self.truth.shape[2])
        layer = np.arange(self.truth.shape[2])
        self.lattice = Lattice(self.truth.blocked | (layer < low) | (layer > high))
        if self.lattice.blocked.all():
            raise InputError(f"The layers {low} to {high} hold no free cell. Give the lowest and the highest, from 0.")
        self.known_at_reset = self._draw_mask(task.mask, mask_rng) & ~self.truth.blocked
        self.goal = self._draw_goal(ends_rng)
        self.starts = self._draw_starts(ends_rng)

    def next_epoch(self) -> None:
        """Change the city. A map from a file has no city behind it and keeps its values."""
        if self._network is None:
            self._take(self.truth, self._links)
        else:
            self._network = age(self._network, self._city_rng)
            self._take(*true_map(self._network))

    def truth_with_sectors(self) -> ChannelMap:
        """The true map, with each sector's strength where that is known."""
        return with_sectors(self.truth, self._links.strength) if self._network else self.truth

    def mse(self, estimate_db: Floats) -> float:
        """Mean squared error of a flat estimate over the free cells that hold real values, in dB^2."""
        return _summed_squared_error(estimate_db, self.truth.sinr_db.reshape(-1), self._counted) / self._count

    def _take(self, truth: ChannelMap, links: Links) -> None:
        self.truth, self._links = truth, links
        self.in_outage = (truth.sinr_db < self._rules.threshold_db).reshape(-1)
        self.reading_db = truth.sinr_db.flatten()
        if noise_db := self._rules.measurement_noise_db:
            self.reading_db += self._noise_rng.normal(0, noise_db, self.reading_db.shape)
        self.power, self.in_sight = links.power, links.in_sight
        self.serving = np.zeros(0, np.int64) if truth.serving is None else truth.serving.flatten()
        self.strength = links.strength if self._rules.hysteresis_db else np.zeros((0, 0), np.float32)
        self._counted = truth.real.reshape(-1)
        real_db = truth.sinr_db.reshape(-1)[self._counted]
        self._count, self.span_db = max(len(real_db), 1), float(np.ptp(real_db)) if len(real_db) else 0.0

    def _draw_mask(self, mask: str | Bools, rng: np.random.Generator) -> Bools:
        if not isinstance(mask, str):
            return mask
        shape, rules = self.truth.shape, self._rules
        field = (
            rng.random(shape)
            if mask == "random"
            else smooth_noise((*shape[:2], 1), rules.patch_m / self.truth.cell_m, rng)
        )
        hidden = round(rules.missing * field.size)
        cut = np.partition(field, hidden, axis=None)[hidden] if hidden < field.size else np.inf
        return np.broadcast_to(field >= cut, shape)

    def _draw_goal(self, rng: np.random.Generator) -> int:
        start, goal, lattice = self._rules.start, self._rules.goal, self.lattice
        check_ends(lattice, start, goal)
        if goal is not None:
            return lattice.flat(goal)
        if start is not None:
            return int(rng.choice(self._far_from(lattice.flat(start))))
        if not lattice.has_obstacles:
            return int(rng.integers(lattice.blocked.size))
        regions = label(~lattice.blocked)[0].reshape(-1)
        return int(rng.choice(np.flatnonzero(regions == 1 + np.bincount(regions)[1:].argmax())))

    def _draw_starts(self, rng: np.random.Generator) -> list[int]:
        if self._rules.start is not None:
            return [self.lattice.flat(self._rules.start)] * self._rules.total_rounds
        cells = self._far_from(self.goal)
        starts: list[int] = cells[rng.integers(len(cells), size=self._rules.total_rounds)].tolist()
        return starts[:1] * len(starts) if self._rules.same_start else starts

    def _far_from(self, cell: int) -> Ints:
        """Cells a third of the grid's lattice diameter away or more; where walls leave none, the farthest."""
        steps = self.lattice.steps_from(cell)
        farthest = steps[steps < UNREACHABLE].max()
        if farthest == 0:
            raise InputError(f"No free cell can be reached from {self.lattice.cell(cell)}. A flight needs two.")
        least = min((sum(self.lattice.shape) - 3) / 3, farthest)
        return np.flatnonzero((steps >= least) & (steps < UNREACHABLE))


@partial(kernel, fastmath={"reassoc"})
def _summed_squared_error(estimate: Floats, truth: Floats, counted: Bools) -> float:
    total = 0.0
    for cell in range(len(truth)):
        error = estimate[cell] - truth[cell]
        total += error * error if counted[cell] else 0.0
    return total
