"""Means with 95 % intervals, over episodes and, where a method has several, over its training runs."""

import math
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from ckm_gym.support.arrays import Floats

Limits = tuple[float, float]  # What a mean can be.
ANY_VALUE = (-math.inf, math.inf)
NOT_NEGATIVE = (0.0, math.inf)
SHARES = (0.0, 1.0)


class Interval(TypedDict):
    """A mean and its interval. One episode gives no interval."""

    mean: float
    low: float | None
    high: float | None


def half_width(*terms: Floats) -> Floats:
    """Half the interval for the mean of a sum of terms [run, episode, ...] that share episodes but not runs.

    Each source of error, the episodes and each term's runs, gets Student's t for its own number of draws, and they add
    in squares (Banerjee's interval). Unlike a bootstrap's, its coverage holds with two or three runs.
    """
    sources = [sum(term.mean(axis=0) for term in terms), *(term.mean(axis=1) for term in terms)]
    draws = [np.asarray(source) for source in sources if np.shape(source)[0] > 1]
    squares = [stdtrit(len(draw) - 1, 0.975) ** 2 * draw.var(axis=0, ddof=1) / len(draw) for draw in draws]
    return np.asarray(np.sqrt(sum(squares, np.zeros(terms[0].shape[2:]))))


def estimate(*terms: Floats, limits: Limits = ANY_VALUE) -> Interval:
    """The mean of a sum of terms [run, episode]; a paired difference is `estimate(a, -b)`.

    The interval ends at the `limits`, which the true mean cannot pass, so it holds that as often as before.
    """
    mean = float(sum(term.mean() for term in terms))
    if terms[0].shape[1] < 2:
        return {"mean": mean, "low": None, "high": None}
    half = float(half_width(*terms))
    return {"mean": mean, "low": max(mean - half, limits[0]), "high": min(mean + half, limits[1])}


def plus_minus(value: Interval | None, decimals: int = 1, sign: str = "") -> str:
    """`mean ± half`. Of an interval that was cut at a limit, the half is the longer one."""
    if value is None or value["low"] is None or value["high"] is None:
        return show(value, decimals, sign)
    half = max(value["high"] - value["mean"], value["mean"] - value["low"])
    return f"{value['mean']:{sign}z.{decimals}f} ± {half:.{decimals}f}"


def show(value: Interval | None, decimals: int = 1, sign: str = "", scale: float = 1) -> str:
    """`mean [low, high]`."""
    if value is None:
        return "n/a"
    numbers = (number for number in (value["mean"], value["low"], value["high"]) if number is not None)
    mean, *ends = (f"{scale * number:{sign}z.{decimals}f}" for number in numbers)
    return f"{mean} [{', '.join(ends)}]" if ends else mean
