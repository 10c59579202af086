"""Learning curves, to be drawn beside a study's results."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from ckm_gym import InputError


class Learning(NamedTuple):
    """Validation scores by label: each training run's as (steps, score), and one for each baseline."""

    runs: dict[str, list[list[tuple[int, float]]]]
    baselines: dict[str, float]
    quantity: str = "validation reward"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Learning":
        """Read a user's curves and numbers."""
        try:
            lines = {str(label): float(value) for label, value in given.items() if isinstance(value, Real)}
            curves = {str(label): value for label, value in given.items() if not isinstance(value, Real)}
            runs = {label: [[(int(steps), float(score)) for steps, score in value]] for label, value in curves.items()}
        except (AttributeError, TypeError, ValueError):
            runs = {}
        if not runs or not all(curve for (curve,) in runs.values()):
            raise InputError(
                "learning takes at least one curve, as in {'mine': [(0, -150), (4096, -120)], 'spp': -90}."
            )
        return cls(runs, lines)
