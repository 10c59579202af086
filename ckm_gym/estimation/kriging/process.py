"""A Gaussian process with a nugget, two exponential scales and its own vertical range, and its fit by likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.estimation.kriging.sequence import coarse_to_fine, with_earlier_neighbours
from ckm_gym.estimation.kriging.system import Prior, codes_of, solve, squared_offsets
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints

# Of the likelihood.
_TERMS = 1500
_NEIGHBOURS = 16
LEAST_READINGS = 2 * _NEIGHBOURS
_MEAN_READINGS = 200
_PRIOR_SILL_DB2 = 25.0
_MIN_SILL_DB2 = 1e-6
# The fit moves logarithms: of the nugget and the short scale's sill over the long one's, of both scales in cells, and
# of their vertical stretches. A weak normal prior holds those that the readings do not decide.
_USUAL = np.log([0.2, 0.7, 2.5, 15.0, 1.5, 1.5])
_DOUBT = np.array([2.0, 2.0, 1.5, 1.5, 1.5, 1.5])
_GRAIN = 0.05  # Rounded to this, the fit is the same on any CPU.


@dataclass(frozen=True)
class Scale:
    """An exponential covariance of `sill` dB^2, which falls to 1/e within these distances."""

    sill: float
    ground_m: float
    vertical_m: float


@dataclass(frozen=True)
class Process:
    """SINR as a constant mean, a part that no two cells share (`nugget`, dB^2), and two correlated parts."""

    mean_db: float
    nugget: float
    scales: tuple[Scale, Scale]

    @property
    def sill(self) -> float:
        """The variance of a cell about which nothing is known."""
        return self.nugget + sum(scale.sill for scale in self.scales)

    @property
    def layer_cells(self) -> float:
        """How many cells along the ground are as far apart as two layers, for choosing a cell's neighbours."""
        steps = [scale.sill / np.array([scale.vertical_m, scale.ground_m]) for scale in self.scales]
        return round(float(np.clip(np.divide(*np.sum(steps, axis=0)), 0.5, 3)), 1)

    def on_lattice(self, ground2: Ints, up2: Ints, cell_m: float) -> Floats:
        """The covariance at squared offsets in cells, along the ground and upwards."""
        total = self.nugget * (ground2 + up2 == 0)
        for scale in self.scales:
            squared = ground2 * (cell_m / scale.ground_m) ** 2 + up2 * (cell_m / scale.vertical_m) ** 2
            total = total + scale.sill * np.exp(-np.sqrt(squared))
        return np.asarray(total)


def fit_process(
    values_db: Floats, measured: Bools, cell_m: float, noise_db: float = 0.0, usual_mean_db: float = 0.0
) -> Process:
    """Fit to the measured cells; known measurement noise is taken off the nugget.

    The likelihood is Vecchia's, restricted (the mean is not assumed), over at most 1,500 readings of every spacing.
    With under 32 readings only the mean and the variance are fitted, and with under 8 only the mean.
    """
    sequence = coarse_to_fine(np.flatnonzero(measured), measured.shape)
    flat_db = values_db.reshape(-1)
    readings_db = flat_db[sequence]
    if len(sequence) < LEAST_READINGS or np.ptp(readings_db) < 1e-3:
        sill = max(float(readings_db.var()), _MIN_SILL_DB2) if len(sequence) >= 8 else _PRIOR_SILL_DB2
        return replace(_shaped(_USUAL, sill, cell_m), mean_db=readings_db.mean() if len(sequence) else usual_mean_db)
    process = _most_likely(np.ascontiguousarray(flat_db), sequence, measured.shape, cell_m)
    # The first cells of the sequence are spread out, so tracks that were flown often do not count more for the mean.
    spread = np.array(np.unravel_index(sequence[:_MEAN_READINGS], measured.shape))
    x2, y2, z2 = (spread[:, :, None] - spread[:, None]) ** 2
    weights = np.linalg.solve(process.on_lattice(x2 + y2, z2, cell_m), np.ones(len(z2)))
    mean_db = round(float(weights @ readings_db[:_MEAN_READINGS] / weights.sum()), 3)
    return replace(process, mean_db=mean_db, nugget=max(process.nugget - noise_db**2, 0.0))


def _shaped(logarithms: Floats, sill: float, cell_m: float) -> Process:
    nugget, short, short_cells, long_cells, short_stretch, long_stretch = np.exp(logarithms).tolist()
    unit = sill / (nugget + short + 1)
    scales = (
        Scale(unit * short, cell_m * short_cells, cell_m * short_cells / short_stretch),
        Scale(unit, cell_m * long_cells, cell_m * long_cells / long_stretch),
    )
    return Process(0.0, unit * nugget, scales)


def _most_likely(values_db: Floats, sequence: Ints, shape: Cell, cell_m: float) -> Process:
    """Fisher scoring. The sill has a closed form for each shape of the covariance, so only the shape is searched."""
    places = np.unique(_NEIGHBOURS + np.linspace(0, 1, _TERMS) ** 1.5 * (len(sequence) - 1 - _NEIGHBOURS) // 1)
    terms = with_earlier_neighbours(sequence, places.astype(np.int64), _NEIGHBOURS, shape, 1.5)
    code = codes_of(shape)
    involved = code[np.column_stack([terms.cells, terms.keys])]
    is_used = np.zeros(code[-1] + 1, bool)
    is_used[np.abs(involved[:, :, None] - involved[:, None])] = True
    used = np.flatnonzero(is_used)  # The table is filled in only where it is read.
    offsets = squared_offsets(used, shape)
    prior = Prior(code, np.zeros(len(is_used)), 0.0, np.nan)

    def errors(logarithms: Floats) -> tuple[Floats, Floats]:
        """Each term's error, and the logarithm of its variance, for a sill of 1."""
        prior.table[used] = _shaped(logarithms, 1.0, cell_m).on_lattice(*offsets, cell_m)
        solution = solve(prior, terms, values_db)
        return values_db[terms.cells] - solution.estimate_db, np.log(solution.variance + 1e-12)

    def sill_of(error: Floats, log_variance: Floats) -> float:
        return max(float(np.mean(error**2 * np.exp(-log_variance))), _MIN_SILL_DB2)

    def deviance(logarithms: Floats, error: Floats, log_variance: Floats) -> float:
        doubt = np.sum(((logarithms - _USUAL) / _DOUBT) ** 2)
        return float(len(error) * np.log(sill_of(error, log_variance)) + log_variance.sum() + doubt)

    best = _USUAL
    now = errors(_USUAL)
    for _ in range(12):
        error, log_variance = now
        least = deviance(best, *now)
        by_error, by_log = np.swapaxes([np.subtract(errors(best + h), now) / 1e-4 for h in 1e-4 * np.eye(6)], 0, 1)
        precision = np.exp(-log_variance) / sill_of(*now)
        by_log = by_log - by_log.mean(axis=1, keepdims=True)
        slope = by_error @ (error * precision) - by_log @ (error**2 * precision) / 2 + (best - _USUAL) / _DOUBT**2
        information = by_error * precision @ by_error.T + by_log @ by_log.T / 2 + np.diag(_DOUBT**-2)
        step = -np.linalg.solve(information, slope)
        step /= max(np.abs(step).max() / 1.5, 1)
        for share in (1, 0.4, 0.1):
            if (gain := least - deviance(best + share * step, *(tried := errors(best + share * step)))) > 0:
                best = best + share * step
                now = tried
                break
        if gain < 0.3:
            break
    best = _GRAIN * np.rint(best / _GRAIN)
    return _shaped(best, float(f"{sill_of(*errors(best)):.3g}"), cell_m)
