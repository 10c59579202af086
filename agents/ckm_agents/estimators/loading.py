"""The network of a belief run."""

from pathlib import Path

import torch

from ckm_agents.estimators.network import EstimatorNetwork
from ckm_agents.runs import folder as runs
from ckm_gym import InputError

PRETRAINED_BELIEF = runs.PRETRAINED / "belief"
SHIPPED = {
    "pretrained": PRETRAINED_BELIEF,
    "swift": runs.PRETRAINED / "swift",
    "skyline-net": runs.PRETRAINED / "skyline-net",
}


def load_network(folder: Path) -> EstimatorNetwork:
    """The best network, on the CPU."""
    config = runs.read_config(folder)
    if config.algo != "belief":  # What the folder holds, not how to treat it.
        raise InputError(f"{folder} was trained by {config.algo}. An estimator comes from --algo belief.")
    with torch.random.fork_rng(devices=[]):  # Building a network draws numbers; training must not notice.
        network = EstimatorNetwork(config.belief.channels, config.belief.heights, config.belief.masts)
    runs.load_into(network, runs.read_weights(folder, config.algo), folder)
    return network.eval().requires_grad_(False)


def network_of_routes(folder: Path) -> EstimatorNetwork:
    """The belief that a route-ppo run builds on: its own copy, which only the pretrained run goes without."""
    return load_network(PRETRAINED_BELIEF if folder.parent == runs.PRETRAINED else folder / runs.BELIEF_FOLDER)
