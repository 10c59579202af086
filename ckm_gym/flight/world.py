"""What the seed decides and the UAV cannot see: the true map, the initial mask, the goal and the starts."""

import numpy as np
from scipy.ndimage import label

from ckm_gym.flight.lattice import UNREACHABLE, Lattice, breadth_first
from ckm_gym.flight.navigation import check_ends
from ckm_gym.flight.task import Task
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.fading import Links, fading_gains, outage_probability
from ckm_gym.radio.network import Network, age, draw_network, true_map
from ckm_gym.radio.noise import smooth_noise
from ckm_gym.support.arrays import Bools, Floats, Ints, kernel
from ckm_gym.support.errors import InputError


class World:
    """One episode's draw. Each part has a random stream of its own, so none depends on actions or on the others."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        streams = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(4)
        self._city_rng, mask_rng, ends_rng, self._noise_rng = (np.random.default_rng(stream) for stream in streams)
        self._rules = task.rules
        self._network: Network | None = None
        if isinstance(task.source, ChannelMap):
            self._take(task.source, Links.from_sinr(task.source.sinr_db))
        else:
            self._network = draw_network(task.source, self._city_rng)
            self._take(*true_map(self._network))
        self.lattice = Lattice(self.truth.blocked)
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

    def fading_outage(self, cell: int) -> float:
        """The probability of outage under fading; worked out when first asked for, since few cells ever are."""
        probability = self._fading.get(cell)
        if probability is None:
            links, threshold = self._links, 10 ** (min(max(self._rules.threshold_db, -300), 300) / 10)
            probability = outage_probability(links.power, links.in_sight, self._gains, cell, threshold)
            self._fading[cell] = probability
        return probability

    def mse(self, estimate_db: Floats) -> float:
        """Mean squared error of a flat estimate over the free cells that hold real values, in dB^2."""
        return _mean_squared_error(estimate_db, self.truth.sinr_db.reshape(-1), self._counted)

    def _take(self, truth: ChannelMap, links: Links) -> None:
        self.truth, self._links = truth, links
        self.in_outage = (truth.sinr_db < self._rules.threshold_db).reshape(-1)
        self.reading_db = truth.sinr_db.reshape(-1)
        if noise_db := self._rules.measurement_noise_db:
            self.reading_db = self.reading_db + self._noise_rng.normal(0, noise_db, self.reading_db.shape)
        self._counted = truth.real.reshape(-1)
        self._gains = fading_gains(len(links.power), self._rules.rician_k_db)
        self._fading: dict[int, float] = {}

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
        return [int(rng.choice(cells)) for _ in range(self._rules.total_rounds)]

    def _far_from(self, cell: int) -> Ints:
        """Cells a third of the grid's lattice diameter away or more; where walls leave none, the farthest."""
        steps, order = breadth_first(self.lattice.neighbours, [cell])
        if len(order) < 2:
            raise InputError(f"No free cell can be reached from {self.lattice.cell(cell)}. A flight needs two.")
        least = min((sum(self.lattice.shape) - 3) / 3, steps[order[-1]])
        return np.flatnonzero((steps >= least) & (steps < UNREACHABLE))


@kernel
def _mean_squared_error(estimate: Floats, truth: Floats, counted: Bools) -> float:
    total, count = 0.0, 0
    for cell in range(len(truth)):
        if counted[cell]:
            total += (estimate[cell] - truth[cell]) ** 2
            count += 1
    return total / max(count, 1)
