"""The network of a belief run."""

from pathlib import Path

import torch

from ckm_agents.belief.network import BeliefNetwork
from ckm_agents.runs import folder as runs
from ckm_gym import InputError

PRETRAINED_BELIEF = runs.PRETRAINED / "belief"
SWIFT_BELIEF = runs.PRETRAINED / "swift"


def load_belief(folder: Path) -> BeliefNetwork:
    """The best network, on the CPU."""
    config = runs.read_config(folder)
    if config.algo != "belief":  # What the folder holds, not how to treat it.
        raise InputError(f"{folder} was trained by {config.algo}. An estimator comes from --algo belief.")
    with torch.random.fork_rng(devices=[]):  # Building a network draws numbers; training must not notice.
        network = BeliefNetwork(config.belief.channels, config.belief.heights)
    runs.load_into(network, runs.read_weights(folder, config.algo), folder)
    return network.eval().requires_grad_(False)


def belief_of_routes(folder: Path) -> BeliefNetwork:
    """The belief that a route-ppo run builds on: its own copy, which only the pretrained run goes without."""
    return load_belief(PRETRAINED_BELIEF if folder.parent == runs.PRETRAINED else folder / runs.BELIEF_FOLDER)
