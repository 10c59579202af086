"""Scripted baselines, evaluation and reports. The names in `__all__` are stable; modules below are internal."""

from ckm_baselines.api import compare, evaluate
from ckm_baselines.experts import make_policy
from ckm_baselines.planners.routing import plan_route

__all__ = ["compare", "evaluate", "make_policy", "plan_route"]
