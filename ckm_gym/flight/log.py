"""The record of an episode. Evaluation reads this and nothing else."""

from typing import Any, NamedTuple

from ckm_gym.flight.objective import Objective


class Leg(NamedTuple):
    """One segment, as the compiled step writes it. Lengths are in cells, and outage is counted in both models.

    In a batch each field is an array over the missions.
    """

    round: Any
    end: Any
    length: Any
    exact_outage: Any
    spherical_outage: Any
    exact_fading: Any
    spherical_fading: Any
    fresh: Any
    handovers: Any
    long_outage: Any  # Past the tolerated unbroken length.
    longest_outage: Any  # In the round so far.
    overridden: Any
    arrived: Any

    def outages(self, outage_model: str) -> tuple[Any, Any]:
        """The length in outage, and its expectation under fading."""
        if outage_model == "exact":
            return self.exact_outage, self.exact_fading
        return self.spherical_outage, self.spherical_fading

    def charged_outage(self, objective: Objective, outage_model: str) -> Any:
        """The one of `outages` that the objective pays for."""
        return self.outages(outage_model)[objective.fading]

    def reward(self, objective: Objective, outage_model: str, mse_fall: Any) -> Any:
        """What the leg earned."""
        outage = self.charged_outage(objective, outage_model)
        return objective.reward(self.length, outage, self.fresh, mse_fall, self.handovers, self.long_outage)


class Round(NamedTuple):
    """A finished round: its flat start, its legs, the MSE at take-off and on arrival, and the true map's range."""

    start: int
    legs: list[Leg]
    mse_before: float
    mse: float
    span_db: float

    def total(self) -> Leg:
        """The sum of the legs."""
        last = self.legs[-1]
        summed = Leg._make(map(sum, zip(*self.legs, strict=True))) if len(self.legs) > 1 else last
        return summed._replace(round=last.round, end=last.end, longest_outage=last.longest_outage)


class Log:
    """The finished rounds, and the legs of the one under way."""

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self.legs: list[Leg] = []

    def close_round(self, start: int, mse_before: float, mse: float, span_db: float) -> None:
        """End the round under way."""
        self.rounds.append(Round(start, self.legs, mse_before, mse, span_db))
        self.legs = []
