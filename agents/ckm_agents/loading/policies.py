"""The `ckm_gym.policies` entry points."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from ckm_agents.belief.loading import PRETRAINED_BELIEF, belief_of_routes, load_belief
from ckm_agents.belief.planner import BeliefPlanner
from ckm_agents.rl.agent import Agent
from ckm_agents.rl.routes import RouteAgent
from ckm_agents.runs import folder as runs
from ckm_gym.toolkit import field_names, reject_unknown


def pretrained_belief(**settings: Any) -> Any:
    """`pretrained-belief`."""
    return run_folder(str(PRETRAINED_BELIEF), **settings)


def pretrained_guided(**settings: Any) -> Any:
    """`pretrained-guided`."""
    return run_folder(str(runs.PRETRAINED / "guided"), **settings)


def pretrained_fleet(**settings: Any) -> Any:
    """`pretrained-fleet`."""
    return run_folder(str(runs.PRETRAINED / "fleet"), **settings)


def pretrained_ppo(**settings: Any) -> Any:
    """`pretrained-ppo`."""
    return run_folder(str(runs.PRETRAINED / "ppo"), **settings)


def run_folder(path: str, **settings: Any) -> Any:
    """The best checkpoint of a run, on the CPU whatever it was trained on."""
    folder = Path(path)
    config = runs.read_config(folder)
    torch.set_num_threads(1)  # Episodes run side by side in processes, and sums then round alike everywhere.
    plans = config.algo in ("belief", "route-ppo")
    reject_unknown(
        settings, {"estimator", *(field_names(config.flying) if plans else ())}, f"setting of a {config.algo} run"
    )
    flying = replace(config.flying, **settings)
    if config.algo == "belief":
        return BeliefPlanner(load_belief(folder), flying)
    tensors = runs.read_weights(folder, config.algo)
    if config.algo == "route-ppo":
        return RouteAgent(BeliefPlanner(belief_of_routes(folder), flying), config, tensors, folder)
    return Agent(config, tensors, folder)
