"""What a flight is worth: the settings, and a record for each term of the reward."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from ckm_gym.flight.prices import OracleView, Prices
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.cell_cost import CostTable, with_shortfall
from ckm_gym.routing.link import Link
from ckm_gym.support import plugins
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within

_MAX_WEIGHT = 1e12


@dataclass(frozen=True)
class Objective(Settings):
    """The weights of the reward's terms, and how outage is counted."""

    mu1: float = within(8.0, 0, _MAX_WEIGHT)
    mu2: float = within(-3.0, -_MAX_WEIGHT, 0)
    mse_weight: float = within(0.0, 0, _MAX_WEIGHT)
    mse_of: Literal["estimator", "kriging"] = "estimator"  # Whose map is scored.
    reward_fading: bool = False
    handover_cost: float = within(0.0, 0, _MAX_WEIGHT)
    long_outage_cost: float = within(0.0, 0, _MAX_WEIGHT)
    conflict_cost: float = within(8.0, 0, _MAX_WEIGHT)
    cost: Literal["length", "energy"] = "length"
    outage_limit_m: float | None = within(None, 0)
    violation_cost: float = within(50.0, 0, _MAX_WEIGHT)
    tolerated_outage_m: float = within(40.0, 0)
    outage_model: Literal["spherical", "exact"] = "spherical"
    cell_cost: Any = None  # A function of SINR, which is kept as its table; or its name as file.py:function.
    wanted_mbit_s: float | None = within(None, 0, _MAX_WEIGHT, above=True)
    shortfall_cost: float = within(8.0, 0, _MAX_WEIGHT)
    bandwidth_mhz: float = within(10.0, 0, 1e6, above=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.cell_cost, str | CostTable | None):
            object.__setattr__(self, "cell_cost", _table_of(self.cell_cost))
        if self.wanted_mbit_s is None and self.shortfall_cost not in (0, Objective.shortfall_cost):
            raise InputError("shortfall_cost is charged for falling short of wanted_mbit_s. Give that too.")

    @property
    def has_cell_cost(self) -> bool:
        """Whether a function of SINR is charged, the user's or that of streaming."""
        return self.cell_cost is not None or self.wanted_mbit_s is not None

    @cached_property
    def own_cost_table(self) -> CostTable | None:
        """The table of `cell_cost`. A function that is named is imported only now."""
        given = self.cell_cost
        return _table_of(plugins.load_named("cell_cost", given)) if isinstance(given, str) else given

    @cached_property
    def cost_table(self) -> CostTable | None:
        """All that a cell length costs by its SINR, beside outage."""
        if not self.has_cell_cost:
            return None
        shortfall_cost = 0.0 if self.wanted_mbit_s is None else self.shortfall_cost
        return with_shortfall(self.own_cost_table, shortfall_cost, self.wanted_mbit_s or 1.0, self.bandwidth_mhz)

    def field_of(self, text: str) -> str:
        """Resolve the `field` of a term or a column to the name of a field of a leg."""
        return text.format(model=self.outage_model, charged="fading" if self.reward_fading else "outage")

    @cached_property
    def charges(self) -> dict[str, float]:
        """For each term that is switched on, the field of a leg that it charges, and its weight."""
        return {self.field_of(term.field): weight for term in TERMS if (weight := term.weight(self))}

    def earned(self, leg: Any) -> Any:
        """The reward for a leg or a sum of legs. Every scalar reward of an environment or a report is this."""
        cost = 0.0
        for name, weight in self.charges.items():
            cost = cost + weight * getattr(leg, name)
        return 0.0 - cost

    def reward(
        self, length: Any, outage: Any, fresh: Any, mse_fall: Any = 0.0, handovers: Any = 0.0, long_outage: Any = 0.0
    ) -> Any:
        """-(T + mu1 O + mu2 D M) / D and some further terms, for amounts that a planner expects, in cells."""
        amounts = {LENGTH: length, OUTAGE: outage, FRESH: fresh, HANDOVERS: handovers, LONG_OUTAGE: long_outage}
        return -sum(term.weight(self) * amount for term, amount in (amounts | {MSE: mse_fall}).items())

    @property
    def fading(self) -> bool:
        """Whether outage is charged under fading."""
        return self.reward_fading

    @property
    def prices(self) -> tuple[float, float, float]:
        """The cost of a unit of length, of outage, and of a fresh cell: the terms of the paper's (P2)."""
        return LENGTH.weight(self), OUTAGE.weight(self), FRESH.weight(self)

    @property
    def link_prices(self) -> tuple[float, float]:
        """The cost of a handover, and of a unit of outage past the tolerated length."""
        return HANDOVERS.weight(self), LONG_OUTAGE.weight(self)

    @property
    def prices_link(self) -> bool:
        """Whether handovers or long outage have a cost."""
        return any(self.link_prices)

    @property
    def unit(self) -> float:
        """A factor that brings a lattice step's reward for T, O, M and a usual cell cost into [-1, 1]."""
        per_length, per_outage, per_fresh = self.prices
        by_sinr = 0.0 if self.cost_table is None else self.cost_table.usual_most
        return 1 / (per_length + max(per_outage + by_sinr, -per_fresh))


def _table_of(function: Any) -> CostTable:
    if not callable(function):
        raise InputError(f"cell_cost must be a function of SINR in dB, or file.py:function, not {function!r}.")
    return CostTable.of(function)


class Column(NamedTuple):
    """How a field of a leg is shown: in `info` for a step, and in `rounds.csv` and the reports for a round."""

    name: str
    field: str  # `{model}` stands for the outage model.
    heading: str
    decimals: int = 0
    is_length: bool = False  # The field is in cells, and the column in metres.
    only_with: Literal["sectors", "fleet", "cell_cost"] | None = None


class Term(NamedTuple):
    """One part of the reward. The compiled step counts its amount, and planners ask it for prices."""

    setting: str  # That switches it on.
    weight: Callable[[Objective], float]  # The cost of one unit.
    field: str  # Of a leg. `{charged}` is `outage`, or under `reward_fading` it is `fading`.
    column: Column | None
    price: Callable[[Prices, float], None] | None  # Adds what moves are expected to cost, given the weight.


LENGTH = Term("", lambda _: 1.0, "length", Column("distance_m", "length", "T (m)", is_length=True), Prices.add_length)
OUTAGE = Term(
    "mu1",
    lambda objective: objective.mu1,
    "{model}_{charged}",
    Column("outage_m", "{model}_outage", "O (m)", is_length=True),
    Prices.add_outage,
)
FRESH = Term(
    "mu2", lambda objective: objective.mu2, "credited", Column("measured", "fresh", "M (cells)", 1), Prices.add_fresh
)
HANDOVERS = Term(
    "handover_cost",
    lambda objective: objective.handover_cost,
    "handovers",
    Column("handovers", "handovers", "handovers", 1, only_with="sectors"),
    Prices.add_handovers,
)
LONG_OUTAGE = Term(
    "long_outage_cost",
    lambda objective: objective.long_outage_cost,
    "long_outage",
    Column("longest_outage_m", "longest_outage", "longest outage (m)", is_length=True),
    Prices.add_long_outage,
)
MSE = Term("mse_weight", lambda objective: -objective.mse_weight, "mse_fall", None, Prices.add_mse)
CONFLICTS = Term(
    "conflict_cost",
    lambda objective: objective.conflict_cost,
    "conflicts",
    Column("conflicts", "conflicts", "conflicts", 2, only_with="fleet"),
    Prices.add_conflicts,
)
ENERGY = Term(
    "cost",
    lambda objective: float(objective.cost == "energy"),
    "energy_beyond_length",
    Column("energy_j", "energy_j", "energy (J)"),
    Prices.add_energy,
)
VIOLATION = Term(
    "outage_limit_m",
    lambda objective: 0.0 if objective.outage_limit_m is None else objective.violation_cost,
    "{model}_violated",
    Column("violated", "{model}_violated", "over the limit on outage", 2),
    Prices.add_violation,
)
CELL_COST = Term(
    "cell_cost",
    lambda objective: float(objective.has_cell_cost),
    "{model}_cell_cost",
    Column("cell_cost", "{model}_cell_cost", "cell cost", 1, only_with="cell_cost"),
    Prices.add_cell_cost,
)
TERMS = (LENGTH, OUTAGE, FRESH, HANDOVERS, LONG_OUTAGE, MSE, CONFLICTS, ENERGY, VIOLATION, CELL_COST)
LEG_COLUMNS = (
    *(term.column for term in TERMS if term.column),
    Column("uploaded_mbit", "uploaded_mbit", "uploaded (Mbit)", only_with="cell_cost"),
    Column("time_s", "time_s", "time (s)"),
    Column("climb_m", "climb", "climb (m)", is_length=True),
    Column("fading_outage_m", "{model}_fading", "O under fading (m)", is_length=True),
    Column("overridden", "overridden", "overridden actions", 1),
)


class LegColumns:
    """Turns a leg into the columns that a mission of this kind shows. In a batch each value is an array."""

    def __init__(self, objective: Objective, has_sectors: bool, is_fleet: bool) -> None:
        is_shown = {None: True, "sectors": has_sectors, "fleet": is_fleet, "cell_cost": objective.has_cell_cost}
        columns = [column for column in LEG_COLUMNS if is_shown[column.only_with]]
        fields = {column.name: objective.field_of(column.field) for column in columns}
        fields |= {"round": "in_round", "measured": "credited" if is_fleet else "fresh"}
        self._names = tuple(fields)
        self._read = attrgetter(*fields.values())
        self._lengths = tuple(column.name for column in columns if column.is_length)

    def of(self, leg: Any, cell_m: Any) -> dict[str, Any]:
        """The columns by name, with lengths in metres."""
        values = dict(zip(self._names, self._read(leg)))  # noqa: B905 (as many by construction; this runs every step)
        for name in self._lengths:
            values[name] = values[name] * cell_m
        return values


def expected_prices(prices: Prices, objective: Objective, terms: Iterable[Term] = TERMS) -> Prices:
    """Fill in what moves are expected to cost in some terms."""
    for term in terms:
        if term.price and (weight := term.weight(objective)):
            term.price(prices, weight)
    return prices


def link_of(knowledge: Any, outage: Floats, truth: ChannelMap | None = None) -> Link | None:
    """The link for a flat belief about outage; None if nothing is priced. Only an oracle has a `truth` to give."""
    view = None if truth is None else OracleView.of(truth, outage, knowledge.rules)
    return expected_prices(Prices(knowledge, outage, view), knowledge.rules, (OUTAGE, HANDOVERS, LONG_OUTAGE)).link()
