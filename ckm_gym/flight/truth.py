"""What is received at a cell, for compiled code. Nothing else looks inside `Hidden`."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight.rules import Rules
from ckm_gym.flight.sources import Scene
from ckm_gym.radio.fading import attached_sinr_db, outage_probability
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed
from ckm_gym.support.hashing import mix
from ckm_gym.support.records import dtype_of, record_of


class Receiving:
    """The numbers that say how a UAV receives."""

    threshold: float  # Linear, as is the hysteresis.
    hysteresis: float
    has_sectors: bool
    has_strength: bool
    has_powers: bool  # For fading: each sector's, as a simulated city has.
    sectors: int  # The rows of `power` and of `in_sight` that are this mission's: a batch has room for the most.
    sites: int
    noise_db: float
    noise_key: int


RECEIVING = dtype_of(Receiving)


class Hidden(NamedTuple):
    """The truth by flat cell. `power`, `in_sight` and `strength` are a `Reception`'s."""

    receiving: Any  # An array of one `Receiving`.
    reading_db: Floats  # What a UAV reads there, noise included; under load, what a survey left there.
    sinr_db: Floats  # From the best sector; under load, in the long run.
    power: Floats
    in_sight: Bools
    strength: Floats  # Empty without hysteresis, as is the next.
    attached_db: Floats  # [sector, cell]: the SINR from each.
    serving: Ints  # Empty on a map without sectors.
    links: Floats  # [sector, cell]: power over the noise. Empty without load, as is the next.
    channel: Ints
    cost_table: Floats  # The values of the objective's; empty without one.


class LoadSpan:
    """The times that a window covers."""

    sectors: int  # 0 without load.
    tick_s: float
    first_tick: int
    good_until_s: float  # A lattice move that begins later may end beyond it.


LOAD_SPAN = dtype_of(LoadSpan)


class LoadWindow(NamedTuple):
    """The loads around the mission's clock."""

    span: Any  # An array of one `LoadSpan`.
    loads: Floats  # [tick, sector]
    present: Floats  # Room for those of one moment.


def hidden_of(scene: Scene, rules: Rules) -> Hidden:
    """Lay out a scene for compiled code. The world adds the threshold and the readings."""
    truth = scene.truth
    reception = scene.reception
    sinr_db = scene.truth.sinr_db.reshape(-1)
    strength = reception.strength if rules.hysteresis_db else np.zeros((0, 0), np.float32)
    links, channel = (np.zeros((0, 0), np.float32), np.zeros(0, np.int64)) if rules.load is None else scene.links()
    flags = {
        "has_sectors": truth.serving is not None,
        "has_strength": len(strength) > 0,
        "has_powers": scene.network is not None,
    }
    numbers = {"hysteresis": 10 ** (rules.hysteresis_db / 10), "noise_db": rules.simulated_noise_db}
    counts = {"sectors": len(reception.power), "sites": len(reception.in_sight)}
    return Hidden(
        receiving=record_of(RECEIVING, flags | numbers | counts | {"threshold": 0.0, "noise_key": 0}),
        reading_db=sinr_db,
        sinr_db=sinr_db,
        power=reception.power,
        in_sight=reception.in_sight,
        strength=strength,
        attached_db=attached_sinr_db(truth, strength) if len(strength) else np.zeros((0, 0)),
        serving=np.zeros(0, np.int64) if truth.serving is None else truth.serving.reshape(-1),
        links=links,
        channel=channel,
        cost_table=np.zeros((0, 3)) if rules.cost_table is None else rules.cost_table.values,
    )


@helper
def move_window(window: LoadWindow, time_s: float) -> None:
    """Make `present` the loads of a moment."""
    span = window.span[0]
    if span.sectors:
        ticks = time_s / span.tick_s
        row = int(ticks) - span.first_tick
        share = ticks - int(ticks)
        for sector in range(span.sectors):
            before = window.loads[row, sector]
            window.present[sector] = before + share * (window.loads[row + 1, sector] - before)


@helper
def reading_at(hidden: Hidden, loads: Floats, cell: int, time_s: float) -> tuple[float, float]:
    """What a modem reports in a cell, and the SINR that it stands for. Under load, each has an error of its own."""
    if not len(loads):
        return hidden.reading_db[cell], hidden.sinr_db[cell]
    receiving = hidden.receiving[0]
    sinr_db = sinr_at(hidden, loads, signed(-1), cell)
    bits = mix(mix(receiving.noise_key ^ cell) + round(1000 * time_s))
    radius = ((bits >> 32 & 0xFFFFFFFF) + 0.5) / 2**32
    turn = (bits & 0xFFFFFFFF) / 2**32
    return sinr_db + receiving.noise_db * np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn), sinr_db


@helper
def best_sector(hidden: Hidden, cell: int) -> int:
    """-1 where there is none."""
    return signed(hidden.serving[cell] if hidden.receiving[0].has_sectors else -1)


@helper
def sinr_at(hidden: Hidden, loads: Floats, sector: int, cell: int) -> Any:
    """What a UAV gets on its sector, or with -1 on the best. Without hysteresis it is always on the best."""
    is_held = hidden.receiving[0].has_strength and sector >= 0
    if not len(loads) or hidden.serving[cell] < 0:
        return hidden.attached_db[sector, cell] if is_held else hidden.sinr_db[cell]
    server = signed(sector if is_held else hidden.serving[cell])
    against = 1.0
    for other in range(len(loads)):
        if other != server and hidden.channel[other] == hidden.channel[server]:
            against += loads[other] * hidden.links[other, cell]
    return 10 * np.log10(max(hidden.links[server, cell] / against, 1e-30))


@helper
def fading_at(hidden: Hidden, loads: Floats, gains: Floats, draws: Floats, sector: int, cell: int) -> float:
    """The probability of outage under fading. A map from a file has one link in each cell, which is scaled to fit."""
    receiving = hidden.receiving[0]
    threshold = receiving.threshold
    server = signed(-1)
    is_weaker = receiving.has_strength and sector >= 0 and sector != hidden.serving[cell]
    if receiving.has_powers:
        server = signed(sector if is_weaker else -1)
    elif len(loads):
        threshold *= hidden.power[0, cell] / 10 ** (sinr_at(hidden, loads, sector, cell) / 10)
    elif is_weaker:
        threshold *= 10 ** ((hidden.sinr_db[cell] - hidden.attached_db[sector, cell]) / 10)
    power = hidden.power[: receiving.sectors]
    return outage_probability(power, hidden.in_sight[: receiving.sites], gains, cell, threshold, draws, server, loads)


@helper
def sector_after(hidden: Hidden, present: int, cell: int) -> int:
    """A UAV moves to a cell's best sector if that beats its present one by the hysteresis."""
    best = best_sector(hidden, cell)
    receiving = hidden.receiving[0]
    if best < 0 or best == present:
        return present
    holds = present >= 0 and receiving.has_strength
    if holds and hidden.strength[best, cell] <= receiving.hysteresis * hidden.strength[present, cell]:
        return present
    return best


@kernel
def follow(hidden: Hidden, loads: Floats, cells: Ints, out: Floats) -> None:
    """The SINR that a UAV gets in each cell of a round's flight, with a row of `loads` for each."""
    sector = signed(-1)
    for n in range(len(cells)):
        sector = sector_after(hidden, sector, cells[n])
        out[n] = sinr_at(hidden, loads[n], sector, cells[n])


@kernel
def fading_on(
    hidden: Hidden, loads: Floats, gains: Floats, draws: Floats, sectors: Ints, cells: Ints, out: Floats
) -> None:
    """`fading_at` for pairs of a sector (-1 for the best) and a cell."""
    for n in range(len(cells)):
        out[n] = fading_at(hidden, loads, gains, draws, sectors[n], cells[n])


@kernel
def sinr_on(hidden: Hidden, loads: Floats, sector: int, out: Floats) -> None:
    """`sinr_at` for every cell."""
    for cell in range(len(out)):
        out[cell] = sinr_at(hidden, loads, sector, cell)
