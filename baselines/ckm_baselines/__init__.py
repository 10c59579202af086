"""Scripted baselines, evaluation and reports. The names in `__all__` are stable; modules below are internal."""

from ckm_baselines.evaluation.api import evaluate

__all__ = ["evaluate"]
