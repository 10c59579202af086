"""Run folders as policies. The evaluator reaches these functions through the `ckm_gym.policies` entry points."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from ckm_agents import runs
from ckm_agents.belief.network import BeliefNetwork
from ckm_agents.belief.planner import BeliefPlanner
from ckm_agents.rl.agent import Agent
from ckm_agents.rl.routes import RouteAgent
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import field_names, reject_unknown

PRETRAINED = Path(__file__).parent / "pretrained"


def pretrained_belief(**settings: Any) -> Any:
    """`pretrained-belief`."""
    return run_folder(str(PRETRAINED / "belief"), **settings)


def pretrained_ppo(**settings: Any) -> Any:
    """`pretrained-ppo`."""
    return run_folder(str(PRETRAINED / "ppo"), **settings)


def run_folder(path: str, **settings: Any) -> Any:
    """The best checkpoint of a run, on the CPU whatever it was trained on."""
    folder = Path(path)
    config = runs.read_config(folder)
    torch.set_num_threads(1)  # Episodes run side by side in processes, and sums then round alike everywhere.
    plans = config.algo in ("belief", "route-ppo")
    reject_unknown(settings, field_names(config.flying) if plans else set(), f"setting of a {config.algo} run")
    flying = replace(config.flying, **settings)
    if config.algo == "belief":
        return BeliefPlanner(load_belief(folder), flying)
    tensors = runs.read_weights(folder, config.algo)
    if config.algo == "route-ppo":
        return RouteAgent(load_belief(folder / runs.BELIEF_FOLDER), flying, config, tensors, folder)
    return Agent(config, tensors, folder)


def load_belief(folder: Path) -> BeliefNetwork:
    """The network of a belief run."""
    config = runs.read_config(folder)
    if config.algo != "belief":
        raise InputError(f"{folder} was trained by {config.algo}. A belief comes from --algo belief.")
    network = BeliefNetwork(config.belief.channels)
    runs.load_into(network, runs.read_weights(folder, config.algo), folder)
    return network.eval()


def belief_folder(given: str | None) -> Path:
    """The run that route-ppo builds on, checked: the given one, or the pretrained belief."""
    folder = Path(given) if given else PRETRAINED / "belief"
    load_belief(folder)
    return folder
