"""Scripted baselines."""
