"""The learned estimator as an estimator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from ckm_agents.estimators.calibration import Calibration, evidence, fit
from ckm_agents.estimators.inputs import SCALE_DB, inputs_of
from ckm_agents.estimators.loading import SHIPPED, load_network
from ckm_agents.estimators.network import EstimatorNetwork
from ckm_agents.runs import folder as runs
from ckm_gym import Samples
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.estimators import FollowingSkyline

_CELLS_A_FORECAST = 32_000  # The four rotations of `small`; a larger map gets fewer.
_MOST_MIRRORS = 4


@dataclass(frozen=True)
class NetworkEstimator:
    """Kriging or `skyline`, corrected by a network that is averaged over `mirrors` turned images of the map."""

    name: str
    network: EstimatorNetwork
    calibration: Calibration
    mirrors: int | None = None
    weight_files: tuple[Path, ...] = ()
    training_steps: int | None = None  # The maps that it has met.
    skyline: FollowingSkyline | None = None  # That of one episode.

    @classmethod
    def of_run(cls, folder: Path) -> "NetworkEstimator":
        """A belief run's best network. Where the run has no calibration for it, one is fitted, and not saved."""
        network = load_network(folder)
        with torch.random.fork_rng(devices=[]), _one_thread():
            torch.manual_seed(0)
            calibration = Calibration(network)
            config = runs.read_config(folder)
            if (stored := runs.read_calibration(folder, network)) is None:
                fit(calibration, network, config)
            else:
                runs.load_into(calibration, stored, folder)
        name = {path.resolve(): name for name, path in SHIPPED.items()}.get(folder, str(folder))
        mirrors = 1 if config.belief.heights else None
        return cls(
            name, network, calibration, mirrors, (folder / runs.RUN_WEIGHTS,), runs.steps_trained(folder, config)
        )

    def for_episode(self) -> "NetworkEstimator":
        """Make a form for readings that accumulate."""
        return replace(self, skyline=self.network.new_skyline())

    def estimate(self, samples: Samples) -> tuple[Floats, Floats, Floats]:
        """SINR, its variance and the probability of outage. Measured cells keep those of the base."""
        base, channels = inputs_of(samples, self.skyline or self.network.new_skyline())
        mirrors = self.mirrors or min(max(_CELLS_A_FORECAST // samples.measured.size, 1), _MOST_MIRRORS)
        inputs = torch.from_numpy(channels)[None]
        with torch.inference_mode(), _one_thread():
            forecast = self.calibration(evidence(self.network, inputs, mirrors))
            parts = SCALE_DB * forecast.correction, SCALE_DB**2 * forecast.log_variance.exp(), forecast.logit.sigmoid()
            correction_db, variance, outage = torch.cat(parts).permute(0, 2, 3, 1).numpy()
        learned = base.estimate_db + correction_db, variance, outage
        estimate_db, variance, outage = np.where(samples.measured, base, learned)
        return estimate_db, variance, outage


@contextmanager
def _one_thread() -> Iterator[None]:
    """Episodes run side by side in processes, and sums then round alike everywhere."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
