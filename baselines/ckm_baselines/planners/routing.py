"""`ckm_baselines.plan_route`: (P2) for any belief about outage."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckm_baselines.solvers import free_routes, routes
from ckm_baselines.solvers.flight_cost import FurtherCost
from ckm_baselines.solvers.memory import Limit
from ckm_gym import ChannelMap, InputError, Knowledge
from ckm_gym.kit.basics import Floats, Ints, Settings, within
from ckm_gym.kit.estimators import Estimate
from ckm_gym.kit.routing import MOVES, OracleView, Prices
from ckm_gym.kit.tasks import CONFLICTS, FRESH, HANDOVERS, LENGTH, LONG_OUTAGE, OUTAGE, TERMS, expected_prices
from ckm_gym.planning import Link

_PLAIN_TERMS = LENGTH, OUTAGE, FRESH, HANDOVERS, LONG_OUTAGE, CONFLICTS


class Variant(NamedTuple):
    """What sets a planner apart from others of its class. It comes from the planner's row, and is no user's setting."""

    is_free: bool = False  # It flies straight legs in any direction, and not along the lattice.
    is_aware: bool = False  # It plans for every term, and not for the paper's and the link's alone.


@dataclass(frozen=True)
class RouteSettings(Settings):
    """The weights of (P2), by default the mission's, and the width of the beam search, by default the solver's."""

    mu1: float | None = within(None, 0)
    mu2: float | None = within(None, high=0)
    beam: int | None = within(None, 1, 65_536)
    variant: Variant = field(default=Variant(), kw_only=True)


def prices_for(
    knowledge: Knowledge,
    outage: ArrayLike,
    settings: RouteSettings,
    view: OracleView | None = None,
    estimate: Estimate | None = None,
) -> Prices:
    """Work out what moves are expected to cost, under the planner's own weights."""
    weights = {name: value for name in ("mu1", "mu2") if (value := getattr(settings, name)) is not None}
    objective = replace(knowledge.rules.objective, **weights) if weights else knowledge.rules
    is_aware = settings.variant.is_aware
    prices = Prices(knowledge, _by_cell("outage", outage, knowledge), view, estimate, is_aware)
    return expected_prices(prices, objective, TERMS if is_aware else _PLAIN_TERMS)


def plan_route(
    knowledge: Knowledge,
    outage: ArrayLike,
    *,
    bonus: ArrayLike | None = None,
    free: bool = False,
    mu1: float | None = None,
    mu2: float | None = None,
    beam: int | None = None,
    truth: ChannelMap | None = None,
    aware: bool = False,
) -> Ints:
    """The best route found from the UAV to the goal within the budget, as (n, 3) cells without the UAV's own.

    On the lattice it heeds `handover_cost` and `long_outage_cost` too.

    Args:
        knowledge: As a policy is given it.
        outage: [x, y, z]: the probability of outage, or flags.
        bonus: [x, y, z]: a further reward, not negative, for the route's first visit to a cell.
        free: Fly straight legs in any direction, and not along the lattice.
        mu1: A weight of outage to use in place of the environment's.
        mu2: The same for newly measured cells.
        beam: Width of the search: 256 by default. Time grows in step with it.
        truth: For an oracle: the map whose sectors take the place of those that the readings suggest.
        aware: Plan for energy, a limit on outage, `mse_weight` and a cell cost too, and in free flight for the link.
    """
    settings = RouteSettings(mu1, mu2, beam, variant=Variant(bool(free), bool(aware)))
    view = None if truth is None else OracleView.of(truth, np.asarray(outage), knowledge.rules)
    prices = prices_for(knowledge, outage, settings, view)
    if bonus is not None:
        prices.bonus += _by_cell("bonus", bonus, knowledge)
    return search_route(prices, settings, has_lone_bonus=bonus is not None)


def search_route(
    prices: Prices, settings: RouteSettings, has_lone_bonus: bool = False, others: Sequence[Ints] = ()
) -> Ints:
    """`plan_route` at any prices. Cells on the `others`' flat routes pay nothing, and meeting them costs."""
    knowledge: Knowledge = prices.knowledge
    if knowledge.position == knowledge.goal:
        raise InputError("The episode is over, so there is no route to plan. Call reset() first.")
    if not settings.variant.is_free:
        return knowledge.lattice.cells(_on_the_lattice(prices, settings.beam, prices.link(), others))
    further = FurtherCost(prices) if settings.variant.is_aware else None
    lattice_route = None  # The free search can miss what it does not price cell by cell, so it gets a route to beat.
    if further or has_lone_bonus:
        lattice_route = _on_the_lattice(prices, settings.beam, further.link if further else None)
    beam = settings.beam or free_routes.DEFAULT_BEAM
    return knowledge.lattice.cells(free_routes.best_free_route(prices, further or None, beam, lattice_route))


def _on_the_lattice(prices: Prices, beam: int | None, link: Link | None, others: Sequence[Ints] = ()) -> Ints:
    knowledge = prices.knowledge
    lattice = knowledge.lattice
    pay = prices.bonus.copy()
    for route in others:
        pay[route] = 0
    turns = prices.of_legs(MOVES, np.vstack([MOVES, prices.last_leg])[:, None]) if prices.prices_legs else None
    return routes.best_route(
        lattice,
        prices.cost,
        pay,
        lattice.flat(knowledge.position),
        lattice.flat(knowledge.goal),
        int(knowledge.budget),
        beam or routes.DEFAULT_BEAM,
        link,
        reserved=routes.Reserved(list(others), prices.per_conflict, lattice.flat(knowledge.path[0])),
        turns=turns,
        limit=_limit_of(prices),
        is_farsighted=prices.is_aware and prices.view is None,
    )


def _limit_of(prices: Prices) -> Limit | None:
    """The limit on outage, if the rest of the round can still keep it or pass it."""
    if not prices.per_violation:
        return None
    knowledge = prices.knowledge
    allowance = prices.allowance
    if prices.outage[knowledge.lattice.flat(knowledge.position)] > 0.5:
        allowance -= 0.5  # Half of the UAV's own cell is still to be flown.
    return Limit(prices.per_violation, allowance, prices.outage) if 0 <= allowance < knowledge.budget else None


def _by_cell(name: str, values: ArrayLike, knowledge: Knowledge) -> Floats:
    array = np.asarray(values)
    shape = knowledge.lattice.shape
    if array.shape != shape or array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be numbers of the grid's shape, {shape}, not {array.dtype} {array.shape}.")
    flat = np.where(knowledge.blocked, 0.0, array).astype(float, copy=False).reshape(-1)
    if not (flat.min() >= 0 and flat.max() < np.inf):
        raise InputError(f"{name} is NaN, infinite or negative in some free cell. Give each a number from 0 up.")
    return flat
