"""A cost for each cell length as a function of SINR, kept as a table; and streaming, which is one such function."""

import hashlib
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from ckm_gym.support.arrays import Floats
from ckm_gym.support.compiling import helper, kernel
from ckm_gym.support.errors import InputError

_MOST_DB = 150  # Beyond it, in either direction, the cost stays as it is there.
_KNOTS_A_DB = 10
_KNOTS_DB = np.arange(-_MOST_DB * _KNOTS_A_DB, _MOST_DB * _KNOTS_A_DB + 1) / _KNOTS_A_DB
_BELOW, _AT, _ABOVE = range(3)
_BESIDE_DB = np.array([-1e-9, 0, 1e-9])
_BITS = 32  # Of a value that are kept, so that a function has the same table on any CPU.
_DEVIATIONS_DB = np.r_[0, np.geomspace(0.1, 40, 40)]  # At which expectations are worked out.
_TRIED_DB = np.abs(_KNOTS_DB - 10) <= 20  # Where flights mostly are.


class CostTable:
    """A function's values just below, at and just above every tenth of a dB. In between it is a straight line."""

    def __init__(self, values: Floats) -> None:
        mantissa, exponent = np.frexp(np.reshape(values, (len(_KNOTS_DB), 3)))
        self.values = np.ldexp(np.rint(np.ldexp(mantissa, _BITS)), exponent - _BITS) + 0.0
        self.digest = hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()[:16]

    @classmethod
    def of(cls, function: Callable[[Floats], Any]) -> "CostTable":
        """Tabulate a function of arrays, or refuse it with the SINR at which it fails."""
        sinr_db = (_KNOTS_DB[:, None] + _BESIDE_DB).reshape(-1)
        try:
            values = _called(function, sinr_db)
        except _Fault as fault:
            raise InputError(f"cell_cost {_where_it_fails(function) or fault}. {_CURE}") from fault.__cause__
        if (is_bad := ~(np.isfinite(values) & (values >= 0))).any():
            worst = min(np.flatnonzero(is_bad), key=lambda index: abs(sinr_db[index]) + 1e-3 * (index % 3 != _AT))
            raise InputError(f"cell_cost gives {values[worst]:g} at {sinr_db[worst]:z.1f} dB. {_CURE}")
        return cls(values)

    def __call__(self, sinr_db: Any) -> Floats:
        """The cost that is charged at some SINRs."""
        flat_db = np.nan_to_num(np.array(sinr_db, float).reshape(-1))
        costs = np.empty(len(flat_db))
        _look_up(self.values, flat_db, costs)
        return costs.reshape(np.shape(sinr_db))

    def expected(self, mean_db: Floats, variance: Any) -> Floats:
        """The mean cost where SINR is normal."""
        row = np.interp(np.sqrt(np.broadcast_to(variance, mean_db.shape)), _DEVIATIONS_DB, range(len(_DEVIATIONS_DB)))
        column = (np.nan_to_num(mean_db) + _MOST_DB) * _KNOTS_A_DB
        smooth = map_coordinates(self._smoothed, [np.nan_to_num(row), column], order=1, mode="nearest")
        return np.where(row > 0, smooth, self(mean_db))

    @cached_property
    def usual_most(self) -> float:
        """The highest cost from -10 to 30 dB."""
        return float(self.values[_TRIED_DB].max())

    @cached_property
    def _smoothed(self) -> Floats:
        """[deviation, knot]."""
        costs = self.values[:, [_BELOW, _ABOVE]].mean(axis=1)
        widths = _DEVIATIONS_DB[1:] * _KNOTS_A_DB
        return np.array([costs, *(gaussian_filter1d(costs, width, mode="nearest") for width in widths)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CostTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"table {self.digest}"

    def __reduce__(self) -> tuple[Any, ...]:
        return CostTable, (self.values,)


@lru_cache(maxsize=16)
def with_shortfall(own: CostTable | None, cost: float, wanted_mbit_s: float, bandwidth_mhz: float) -> CostTable:
    """Add a cost for the share by which the rate falls short of the wanted one. Equal tables are shared."""
    shortfall = np.maximum(1 - rate_mbit_s(_KNOTS_DB[:, None] + _BESIDE_DB, bandwidth_mhz) / wanted_mbit_s, 0)
    return CostTable(cost * shortfall + (0.0 if own is None else own.values))


@helper
def rate_mbit_s(sinr_db: Any, bandwidth_mhz: float) -> Any:
    """Shannon's rate."""
    return bandwidth_mhz * np.log2(1 + 10 ** (sinr_db / 10))


@helper
def cost_at(values: Floats, sinr_db: float) -> Any:
    """Read a table's `values`."""
    place = (min(max(sinr_db, -_MOST_DB), _MOST_DB) + _MOST_DB) * _KNOTS_A_DB
    nearest = round(place)
    beyond_db = min(max(sinr_db, -_MOST_DB), _MOST_DB) - _KNOTS_DB[nearest]
    if beyond_db == 0:
        return values[nearest, _AT]
    knot = nearest - (beyond_db < 0)
    return values[knot, _ABOVE] + (place - knot) * (values[knot + 1, _BELOW] - values[knot, _ABOVE])


@kernel
def _look_up(values: Floats, sinr_db: Floats, costs: Floats) -> None:
    for n in range(len(sinr_db)):
        costs[n] = cost_at(values, sinr_db[n])


_CURE = (
    f"It must take an array of SINRs from -{_MOST_DB} to {_MOST_DB} dB, and return an array of as many finite costs "
    "from 0 up. np.clip and np.where help."
)


class _Fault(Exception):
    """What a user's function did wrong."""


def _called(function: Callable[[Floats], Any], sinr_db: Floats) -> Floats:
    span = f"{sinr_db[0]:z.1f}" + (f" to {sinr_db[-1]:.1f}" if len(sinr_db) > 1 else "")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(sinr_db.copy()))
    except Exception as error:
        raise _Fault(f"raises {type(error).__name__} ({error}) at {span} dB") from error
    if values.shape != sinr_db.shape or values.dtype.kind not in "biuf":
        raise _Fault(f"returns {values.dtype} of shape {values.shape} for {len(sinr_db)} SINRs at {span} dB")
    return values.astype(float)


def _where_it_fails(function: Callable[[Floats], Any]) -> _Fault | None:
    """Try one SINR at a time, from 0 dB outwards."""
    for sinr_db in sorted(_KNOTS_DB.tolist(), key=abs):
        try:
            _called(function, np.array([sinr_db]))
        except _Fault as fault:
            return fault
    return None
