"""The guide's view of the map within a round: the estimate at take-off, corrected by each reading since."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.support.arrays import Cell, Floats
from ckm_gym.support.compiling import kernel

_BOLDNESS = 1.0  # Deviations added to the estimate by the bold guide in the first round; it falls to 0 by the last.
_LOGITS_A_DEVIATION = 1.7
_REACH = 3
# How an estimate's error in one cell correlates with that in the cells around it; fitted on tuning seeds.
_ALONG = 1.2
_UP = 0.8
_OFFSETS = np.abs(np.indices((2 * _REACH + 1,) * 3) - _REACH)
_CORRELATION = np.exp(-np.hypot(np.hypot(*_OFFSETS[:2]) / _ALONG, _OFFSETS[2] / _UP))


class Weights(NamedTuple):
    """The objective's, with its `unit`."""

    per_length: float
    per_outage: float
    per_fresh: float
    unit: float


class Outlook(NamedTuple):
    """Arrays by flat cell. The first three stay as they were at take-off."""

    mean_db: Floats
    deviation_db: Floats
    logit: Floats  # Of outage.
    shift: Floats  # The expected error, in deviations.
    unexplained: Floats  # The share of the variance that is left.
    outage: Floats
    fixed_cost: Floats  # Of length, and the cell cost as it was expected at take-off or has been read since.
    plain_cost: Floats  # Of entering.
    bold_cost: Floats
    bonus: Floats
    prices: Weights
    boldness: float  # In logits.
    shape: Cell


def outlook_at_take_off(knowledge: Knowledge) -> Outlook:
    """Make the outlook as it is before any reading of the round."""
    rules = knowledge.rules
    prices = Weights(*rules.prices, rules.unit)
    boldness = _LOGITS_A_DEVIATION * _BOLDNESS * (1 - (knowledge.round + 1) / rules.total_rounds)
    fresh = ~knowledge.measured.reshape(-1)
    outage = knowledge.outage_probability.flatten()
    logits = logit(np.clip(outage, 1e-9, 1 - 1e-9))
    table = rules.cost_table
    by_sinr = np.zeros(len(fresh)) if table is None else table.expected(knowledge.estimate_db, knowledge.variance)
    fixed_cost = prices.per_length + by_sinr.reshape(-1)
    return Outlook(
        mean_db=knowledge.estimate_db.flatten(),
        deviation_db=np.sqrt(knowledge.variance).reshape(-1),
        logit=logits,
        shift=np.zeros(len(fresh)),
        unexplained=fresh.astype(float),
        outage=outage,
        fixed_cost=fixed_cost,
        plain_cost=fixed_cost + prices.per_outage * outage,
        bold_cost=fixed_cost + prices.per_outage * np.where(fresh, expit(logits - boldness), outage),
        bonus=-prices.per_fresh * fresh,
        prices=prices,
        boldness=boldness,
        shape=knowledge.lattice.shape,
    )


@kernel
def correct(outlook: Outlook, cell: int, reading_db: float, outage: float) -> float:
    """Pass a reading's error on to the unmeasured cells around it. Returns it, in deviations that remained."""
    prices = outlook.prices
    shift = outlook.shift
    unexplained = outlook.unexplained
    nx, ny, nz = outlook.shape
    error = (reading_db - outlook.mean_db[cell]) / max(outlook.deviation_db[cell], 1e-6) - shift[cell]
    surprise: float = min(max(error / np.sqrt(unexplained[cell]), -4.0), 4.0)
    outlook.plain_cost[cell] = outlook.bold_cost[cell] = outlook.fixed_cost[cell] + prices.per_outage * outage
    outlook.outage[cell] = outage
    unexplained[cell] = 0.0
    outlook.bonus[cell] = 0.0
    x = cell // (ny * nz)
    y = cell // nz % ny
    z = cell % nz
    bolder = np.exp(outlook.boldness)
    for i in range(max(x - _REACH, 0), min(x + _REACH + 1, nx)):
        for j in range(max(y - _REACH, 0), min(y + _REACH + 1, ny)):
            for k in range(max(z - _REACH, 0), min(z + _REACH + 1, nz)):
                other = (i * ny + j) * nz + k
                shared = _CORRELATION[i - x + _REACH, j - y + _REACH, k - z + _REACH]
                if unexplained[other] == 0 or shared < 0.03:
                    continue
                shift[other] += shared * np.sqrt(unexplained[other]) * surprise
                unexplained[other] *= 1 - shared * shared
                odds = outlook.logit[other] - _LOGITS_A_DEVIATION * shift[other]
                against = np.exp(-odds / np.sqrt(unexplained[other]))
                outlook.outage[other] = 1 / (1 + against)
                outlook.plain_cost[other] = outlook.fixed_cost[other] + prices.per_outage / (1 + against)
                outlook.bold_cost[other] = outlook.fixed_cost[other] + prices.per_outage / (1 + against * bolder)
    return surprise
