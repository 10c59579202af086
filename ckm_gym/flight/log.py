"""The record of one UAV's episode. Every score of a flight is read from it."""

from typing import Any, NamedTuple

from ckm_gym.flight.step import Leg

_NOT_SUMMED = ("in_round", "end", "reading_db", "longest_outage")


class Round(NamedTuple):
    """A finished round: its flat start, its legs, the MSE at take-off and on arrival, and the true map's range."""

    start: int
    legs: Any
    mse_before: float
    mse: float
    span_db: float

    @property
    def waypoints(self) -> list[int]:
        """The round's waypoints as flat cells, the start first."""
        return [self.start, *self.legs["end"].tolist()]

    def total(self) -> Leg:
        """The sum of the legs."""
        summed = Leg._make(map(sum, zip(*self.legs.tolist(), strict=True)))
        return summed._replace(**{name: self.legs[name].item(-1) for name in _NOT_SUMMED})


class OpenLog(NamedTuple):
    """[UAV, leg]: where the compiled step keeps the legs of the round under way."""

    legs: Any
