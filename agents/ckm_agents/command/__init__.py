"""`ckm-train`: its flags, the runs that it makes, and the closing comparison."""

from ckm_agents.command.train import main

__all__ = ["main"]
