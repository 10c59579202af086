"""The record of one UAV's episode. Evaluation reads this and nothing else."""

from typing import Any, NamedTuple

from ckm_gym.flight.objective import Objective
from ckm_gym.support.records import dtype_of


class Leg(NamedTuple):
    """One segment, as the compiled step writes it. Lengths are in cells, and outage is counted in both models.

    In a batch each field is an array over the missions.
    """

    in_round: int
    end: int
    reading_db: float  # At the end.
    length: float
    climb: float
    exact_outage: float
    spherical_outage: float
    exact_fading: float
    spherical_fading: float
    fresh: int
    ceded: float  # The part of that which goes to other UAVs, which entered the cell in the same step.
    conflicts: int
    handovers: int
    long_outage: float  # Past the tolerated unbroken length.
    longest_outage: float  # In the round so far.
    overridden: bool
    arrived: bool

    def columns(self, cell_m: Any, outage_model: str) -> dict[str, Any]:
        """What a step's `info` says of its leg, and a row of `rounds.csv` of the sum of a round's legs."""
        is_exact = outage_model == "exact"
        return {
            "round": self.in_round,
            "distance_m": self.length * cell_m,
            "outage_m": (self.exact_outage if is_exact else self.spherical_outage) * cell_m,
            "fading_outage_m": (self.exact_fading if is_exact else self.spherical_fading) * cell_m,
            "longest_outage_m": self.longest_outage * cell_m,
            "climb_m": self.climb * cell_m,
            "measured": self.fresh,
            "overridden": self.overridden,
        }

    def fleet_columns(self) -> dict[str, Any]:
        """What takes the place of some `columns`, or joins them, for a UAV of a fleet."""
        return {"measured": self.fresh - self.ceded, "conflicts": self.conflicts}

    def charged_outage(self, objective: Objective, outage_model: str) -> float:
        """The outage that the objective pays for: its length, or the expectation of that under fading."""
        if outage_model == "exact":
            return self.exact_fading if objective.fading else self.exact_outage
        return self.spherical_fading if objective.fading else self.spherical_outage

    def reward(self, objective: Objective, outage_model: str, mse_fall: Any) -> Any:
        """What the leg earned."""
        outage = self.charged_outage(objective, outage_model)
        own = objective.reward(self.length, outage, self.fresh - self.ceded, mse_fall, self.handovers, self.long_outage)
        return own - objective.conflict_cost * self.conflicts


LEG = dtype_of(Leg)
_NOT_SUMMED = ("in_round", "end", "reading_db", "longest_outage")


class Round(NamedTuple):
    """A finished round: its flat start, its legs, the MSE at take-off and on arrival, and the true map's range."""

    start: int
    legs: list[Leg]
    mse_before: float
    mse: float
    span_db: float

    def total(self) -> Leg:
        """The sum of the legs."""
        summed = Leg._make(map(sum, zip(*self.legs, strict=True)))
        return summed._replace(**{name: getattr(self.legs[-1], name) for name in _NOT_SUMMED})


class Log:
    """The finished rounds, and the legs of the one under way."""

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self.legs: list[Leg] = []

    def close_round(self, start: int, mse_before: float, mse: float, span_db: float) -> None:
        """End the round under way."""
        self.rounds.append(Round(start, self.legs, mse_before, mse, span_db))
        self.legs = []
