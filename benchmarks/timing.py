"""Timing two things side by side."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Line(NamedTuple):
    """A row of the results."""

    work: str
    ours: str
    peer: str
    figure: str


def seconds(work: Callable[[], object]) -> float:
    """Wall-clock time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def alternate(*measures: Callable[[], float], repeats: int = 5) -> list[float]:
    """Each measure's median, taken in turns so that a busy spell hits all alike. A first turn only compiles."""
    turns = [[measure() for measure in measures] for _ in range(repeats + 1)][1:]
    return [statistics.median(column) for column in zip(*turns, strict=True)]


def duration(value: float) -> str:
    """Seconds in a readable unit."""
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} us"


def ratio(work: str, ours: float, peer_name: str, peer: float) -> Line:
    """How many times as fast we are."""
    figure = f"{peer / ours:,.{2 if peer < 3 * ours else 1}f} times as fast"
    return Line(work, duration(ours), f"{peer_name}: {duration(peer)}", figure)


def amount(work: str, value: float, unit: str, detail: str = "") -> Line:
    """A figure with no outside peer."""
    return Line(work, detail, "", f"{value:,.2f} {unit}")
