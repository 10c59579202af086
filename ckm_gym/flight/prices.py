"""What moves are expected to cost, in the forms that the route searches take. The objective's terms fill it in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.kriging.kriged_map import Estimate, blurred_outage
from ckm_gym.estimation.worth import LOST_IN_A_TURN, expected_fall, foreseen_fall, true_fall
from ckm_gym.flight.aircraft import leg_effort
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.fading import Reception, attached_sinr_db, fading_gains
from ckm_gym.routing.link import Link, change_probability
from ckm_gym.routing.navigation import TOLERANCE
from ckm_gym.support.arrays import Bools, Floats, Ints

# What the fading of interferers adds to that of the signal, tuned on validation seeds.
_INTERFERENCE_DB2 = 5.0
_FADING_LOSS_DB = 0.5


class OracleView(NamedTuple):
    """The true map, its outage, and the outage that the objective charges, which under fading is a probability."""

    truth: ChannelMap
    outage: Floats  # [x, y, z], on the best sector, as is the next.
    charged: Floats
    held_outage: Floats | None = None  # [cell, sector], where hysteresis may keep a UAV on another.
    held_charged: Floats | None = None
    cell_cost: Floats | None = None  # [x, y, z], if one is charged.
    held_cell_cost: Floats | None = None  # [cell, sector]

    @classmethod
    def of(cls, truth: ChannelMap, charged: Floats, rules: Any) -> "OracleView":
        """Make the view for a user's oracle, which gives a map and what it takes to be charged."""
        outage = 1.0 * (truth.sinr_db < rules.threshold_db) if rules.reward_fading else charged
        table = rules.cost_table
        view = cls(truth, outage, charged, cell_cost=table and table(truth.sinr_db))
        if truth.sector_db is not None and rules.hysteresis_db:
            attached_db = attached_sinr_db(truth, Reception.from_map(truth, with_strength=True).strength)
            held = np.ascontiguousarray(rules.threshold_db > attached_db.T, float)
            view = view._replace(held_outage=held, held_charged=held, held_cell_cost=table and table(attached_db.T))
        return view


class Prices:
    """The prices for one UAV's `knowledge` and a flat belief about outage. Lengths are in cells."""

    def __init__(
        self,
        knowledge: Any,
        outage: Floats,
        view: OracleView | None = None,
        estimate: Estimate | None = None,
        is_aware: bool = False,
    ) -> None:
        """An oracle has a `view`, and its `outage` is as charged. If `is_aware`, the `estimate` gives the fading."""
        self.knowledge = knowledge
        self.view = view
        self.outage = outage
        self.charged = outage
        self.is_aware = is_aware
        self._estimate_db = knowledge.estimate_db if estimate is None else estimate.estimate_db
        self._variance = knowledge.variance if estimate is None else estimate.variance
        self._held_cell_cost: Any = 0.0  # [cell, sector]: beyond that on the best sector.
        if knowledge.rules.reward_fading and view is not None:  # Long outages and the limit are counted without fading.
            self.outage = view.outage.reshape(-1)
        elif knowledge.rules.reward_fading and is_aware and estimate is not None:
            self.charged = _under_fading(estimate, knowledge.rules).reshape(-1)
        self.cost = np.zeros(len(outage))  # Of a unit of length in each cell.
        self.bonus = np.zeros(len(outage))  # For the first visit to each.
        self.per_outage = self.per_handover = self.per_long_outage = self.per_conflict = self.per_violation = 0.0
        self.per_bend = 0.0  # A turn through the angle a costs this times 1 - cos a.
        self._of_legs: list[Callable[[Ints], Floats]] = []

    def add_length(self, weight: float) -> None:
        """Charge every unit of length."""
        self.cost += weight

    def add_outage(self, weight: float) -> None:
        """Charge outage by its probability."""
        self.cost += weight * self.charged
        self.per_outage += weight

    def add_cell_cost(self, weight: float) -> None:
        """Charge the cell cost by its expectation, or for an oracle as it is."""
        view = self.view
        if view is None or view.cell_cost is None:
            cost = self.knowledge.rules.cost_table.expected(self._estimate_db, self._variance).reshape(-1)
        else:
            cost = view.cell_cost.reshape(-1)
        self.cost += weight * cost
        if view is not None and view.held_cell_cost is not None:
            self._held_cell_cost = weight * (view.held_cell_cost - cost[:, None])

    def add_fresh(self, weight: float) -> None:
        """Pay for the first visit to an unmeasured cell."""
        self.bonus -= weight * ~self.knowledge.measured.reshape(-1)

    def add_handovers(self, weight: float) -> None:
        """Charge each handover, through `link`."""
        self.per_handover += weight

    def add_long_outage(self, weight: float) -> None:
        """Charge outage past the tolerated length, through `link`."""
        self.per_long_outage += weight

    def add_conflicts(self, weight: float) -> None:
        """Charge a conflict twice, since both UAVs pay."""
        self.per_conflict += 2 * weight

    def add_mse(self, weight: float) -> None:
        """A cell pays for the error that its reading takes off the cells around it."""
        knowledge = self.knowledge
        unknown = ~self.knowledge.measured & ~self.knowledge.blocked
        variance = np.where(unknown, self._variance, 0.0)
        counted = ~knowledge.blocked
        is_of_another = knowledge.rules.mse_of == "kriging" and knowledge.rules.estimator != "local"
        scored = knowledge.samples.kriging() if is_of_another else None
        scored_variance = variance if scored is None else unknown * scored.variance
        if self.view is not None:
            counted = self.view.truth.real
            error_db = self.view.truth.sinr_db - (scored or knowledge).estimate_db
            fall = true_fall(np.where(counted, error_db, 0.0), scored_variance)
        elif scored is not None:
            # Kriging's answer is of the round's start, and the readings since have mended a share of its error.
            unmended = variance / np.maximum(knowledge.variance, 1e-12)
            error_db = unmended * (knowledge.estimate_db - scored.estimate_db)
            fall = foreseen_fall(error_db, unmended * scored_variance)
        else:
            fall = expected_fall(variance)
        pay = -weight * unknown * fall / max(counted.sum(), 1)
        self.bonus += pay.reshape(-1)
        self.per_bend += LOST_IN_A_TURN * float(pay.sum() / max(unknown.sum(), 1))

    def add_energy(self, weight: float) -> None:
        """Charge the energy that a leg takes beyond its length, and that of a turn."""
        aircraft = self.knowledge.rules.aircraft
        cell_m = self.knowledge.cell_m
        per_joule = weight / aircraft.level_energy_j(cell_m)

        def beyond_length(legs: Ints) -> Floats:
            _, energy_j = leg_effort(aircraft, cell_m * np.hypot(legs[:, 0], legs[:, 1]), cell_m * legs[:, 2], 0.0)
            return np.asarray(per_joule * energy_j - weight * np.linalg.norm(legs, axis=1))

        self.add_legs(beyond_length)
        self.per_bend += per_joule * aircraft.turn_s * aircraft.power_w(0.0)

    def add_violation(self, weight: float) -> None:
        """Charge passing the limit on outage. Nothing more is to be lost once it is passed."""
        if self.allowance >= 0:
            self.per_violation += weight

    def add_legs(self, price: Callable[[Ints], Floats]) -> None:
        """A price for straight legs, given as (n, 3) offsets in cells."""
        self._of_legs.append(price)

    @property
    def allowance(self) -> float:
        """The outage that the round has left under its limit."""
        knowledge = self.knowledge
        return float((knowledge.rules.outage_limit_m - knowledge.outage_m) / knowledge.cell_m + TOLERANCE)

    @property
    def prices_legs(self) -> bool:
        """Whether a leg's direction has a price."""
        return bool(self._of_legs or self.per_bend)

    def of_legs(self, legs: Ints, before: Ints) -> Floats:
        """The price of legs that follow the legs `before`; the two broadcast, and a leg of no length means take-off."""
        lengths = np.linalg.norm(before, axis=-1) * np.linalg.norm(legs, axis=-1)
        bend = np.where(lengths > 0, 1 - (before * legs).sum(axis=-1) / np.maximum(lengths, 1), 0.0)
        return np.asarray(sum(price(legs) for price in self._of_legs) + self.per_bend * bend)

    @property
    def last_leg(self) -> Ints:
        """The offset by which the UAV came to where it is."""
        path = self.knowledge.path[-2:]
        return np.asarray(path[-1] - path[0])

    def link(self) -> Link | None:
        """The costs that depend on the way by which a cell was reached; None if there are none."""
        knowledge = self.knowledge
        outage = self.outage
        truth = self.view and self.view.truth
        rules = knowledge.rules
        lattice = knowledge.lattice
        is_held = self.view is not None and self.view.held_outage is not None
        if not (self.per_handover or self.per_long_outage or is_held):
            return None
        serving: Ints = np.zeros(len(outage), np.int64)
        holds: Bools = np.zeros((len(outage), 0), bool)
        change = np.zeros(lattice.neighbours.shape)
        sector = 0
        if (self.per_handover or is_held) and truth is not None and truth.serving is not None:
            names, holds = _holds(truth, rules.hysteresis_db)
            serving = np.where(truth.serving < 0, -1, np.searchsorted(names, truth.serving)).reshape(-1)
            here = lattice.flat(knowledge.position)
            sector = int(serving[here] if knowledge.sector is None else np.searchsorted(names, knowledge.sector))
            change = np.column_stack([~(holds & holds[others]).any(axis=1) for others in lattice.neighbours.T]) * 1.0
        elif self.per_handover and knowledge.serving is not None:
            change = change_probability(knowledge.serving, lattice.neighbours)
        prices = np.array([self.per_handover, self.per_long_outage, rules.tolerated_outage_m / knowledge.cell_m])
        state = np.array([sector, knowledge.unbroken_outage_m / knowledge.cell_m])
        link = Link(self.per_handover * change, np.array(outage, float), serving, holds, prices, state)
        if self.view is None or self.view.held_outage is None or self.view.held_charged is None:
            return link
        beyond_best = self.per_outage * (self.view.held_charged - self.charged[:, None]) + self._held_cell_cost
        return link._replace(held_outage=self.view.held_outage, held_cost=np.ascontiguousarray(beyond_best))


def _under_fading(estimate: Estimate, rules: Any) -> Floats:
    """The probability of outage, with fading taken for a further normal error in dB."""
    rician_db = 10 * np.log10(fading_gains(1, rules.rician_k_db)[0, 1])
    return blurred_outage(estimate, rules.threshold_db, -_FADING_LOSS_DB, float(rician_db.var()) + _INTERFERENCE_DB2)


def _holds(truth: ChannelMap, hysteresis_db: float) -> tuple[Ints, Bools]:
    """The sectors' own numbers, which may be cell ids, and `Link.holds`. A cell that none serves keeps any."""
    assert truth.serving is not None
    serving = truth.serving.reshape(-1, 1)
    if hysteresis_db and truth.sector_db is not None:
        near = -hysteresis_db <= truth.sector_db.reshape(-1, len(serving)).T
        return np.arange(near.shape[1]), np.ascontiguousarray(near | (serving < 0))
    names = np.unique(serving.clip(0))
    return names, np.asarray((serving == names) | (serving < 0))
