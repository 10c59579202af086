"""`ckm_baselines.plan_route`: (P2) for any belief about outage."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ckm_baselines.solvers import free_routes, routes
from ckm_gym import ChannelMap, InputError, Knowledge
from ckm_gym.planning import link_of
from ckm_gym.toolkit import Floats, Ints, Settings, within


@dataclass(frozen=True)
class RouteSettings(Settings):
    """The weights of (P2), by default the mission's, and the width of the beam search, by default the solver's."""

    mu1: float | None = within(None, 0)
    mu2: float | None = within(None, high=0)
    beam: int | None = within(None, 1, 65_536)


def cell_weights(knowledge: Knowledge, outage: ArrayLike, settings: RouteSettings) -> tuple[Floats, Floats]:
    """By flat cell: the cost of a unit of length in it, and its bonus for being fresh."""
    given = {name: value for name in ("mu1", "mu2") if (value := getattr(settings, name)) is not None}
    per_length, per_outage, per_fresh = replace(knowledge.rules.objective, **given).prices
    return per_length + per_outage * _by_cell("outage", outage, knowledge), -per_fresh * ~knowledge.measured.reshape(-1)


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
    """
    return search_route(knowledge, outage, RouteSettings(mu1, mu2, beam), free, bonus, truth)


def search_route(
    knowledge: Knowledge,
    outage: ArrayLike,
    settings: RouteSettings,
    free: bool,
    bonus: ArrayLike | None = None,
    truth: ChannelMap | None = None,
    held_outage: Floats | None = None,
    reserved: routes.Reserved | None = None,
) -> Ints:
    """`plan_route`. Under hysteresis an oracle also gives the outage that is charged by [cell, sector].

    Cells on `reserved` routes pay nothing.
    """
    lattice = knowledge.lattice
    cost, pay = cell_weights(knowledge, outage, settings)
    if bonus is not None:
        pay = pay + _by_cell("bonus", bonus, knowledge)
    for other in reserved.routes if reserved else ():
        pay[other] = 0
    start, goal = lattice.flat(knowledge.position), lattice.flat(knowledge.goal)
    if start == goal:
        raise InputError("The episode is over, so there is no route to plan. Call reset() first.")
    route = None
    if not free or bonus is not None:
        flat = np.where(knowledge.blocked, 0, outage).reshape(-1)
        link = None if free else link_of(knowledge, flat, truth)
        if link is not None and link.held_outage.size:
            beyond_best = (link.held_outage if held_outage is None else held_outage) - flat[:, None]
            price = knowledge.rules.mu1 if settings.mu1 is None else settings.mu1
            link = link._replace(held_cost=np.ascontiguousarray(price * beyond_best))
        width = settings.beam or routes.DEFAULT_BEAM
        route = routes.best_route(
            lattice, cost, pay, start, goal, int(knowledge.budget), width, link, reserved=reserved
        )
    if free or route is None:
        model, width = knowledge.rules.outage_model, settings.beam or free_routes.DEFAULT_BEAM
        route = free_routes.best_free_route(
            lattice, cost, pay, start, goal, knowledge.budget, model, width=width, rival=route
        )
    return lattice.cells(route)


def _by_cell(name: str, values: ArrayLike, knowledge: Knowledge) -> Floats:
    array, shape = np.asarray(values), knowledge.lattice.shape
    if array.shape != shape or array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be numbers of the grid's shape, {shape}, not {array.dtype} {array.shape}.")
    flat = np.where(knowledge.blocked, 0.0, array).astype(float, copy=False).reshape(-1)
    if not (flat.min() >= 0 and flat.max() < np.inf):
        raise InputError(f"{name} is NaN, infinite or negative in some free cell. Give each a number from 0 up.")
    return flat
