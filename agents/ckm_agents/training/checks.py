"""What is refused before a run begins. A stored run opens whatever its settings, so these are no part of them."""

import math
import os
from contextlib import suppress
from functools import partial
from pathlib import Path

import torch

from ckm_agents.rl.agent import make_env
from ckm_agents.rl.learner import MAX_REPLAY_BYTES
from ckm_agents.rl.wrappers import check_wrappers
from ckm_agents.runs.config import TrainConfig
from ckm_baselines.seeds import FIRST_TRAINING_SEED
from ckm_gym import InputError
from ckm_gym.referee import make_estimator, split_settings

_MEMORY_SHARE = 0.7
_MISSION_BYTES_A_CELL = 650  # Measured on `paper`, with the guide.
_COPIES_IN_A_BATCH = 6  # The views, their reordering, and the first layer's outputs and gradients.


def check_run(config: TrainConfig) -> None:
    """Raise for settings that cannot be trained with, or would give weights without meaning."""
    check_device(config.device)
    observation = config.presentation["observation"]
    if (config.algo, observation in ("guided", "team")) in (("guided-ppo", False), ("waypoint-ppo", True)):
        raise InputError(f"{config.algo} does not take observation={observation}. Leave that out, or use --algo ppo.")
    if config.is_fleet:
        refused = {
            f"--algo {config.algo}": config.algo not in ("guided-ppo", "ppo", "dqn"),
            f"observation={observation}": observation in ("local", "global"),
            "--wrappers": config.wrappers,
            "varied=true": config.varied,
        }
        for name in (name for name, is_given in refused.items() if is_given):
            raise InputError(f"A fleet does not train with {name}. Leave that out, or `uavs`.")
    if config.wrappers and config.algo in ("belief", "route-ppo"):
        raise InputError(f"{config.algo} does not learn from the reward of single steps. Leave --wrappers out.")
    if config.algo == "belief":
        return
    rollout = config.environments * config.ppo.n_steps
    if config.algo != "dqn" and config.ppo.normalize_advantage and rollout % config.ppo.batch_size == 1:
        raise InputError(
            f"A rollout of environments x ppo.n_steps = {rollout} steps leaves a last minibatch of one, whose "
            "advantage cannot be normalised: the weights would become NaN. Use a ppo.batch_size that divides "
            f"{rollout}."
        )
    _check_memory(config)
    make_estimator(config.estimator)
    if config.wrappers:
        check_wrappers(partial(make_env, config, **config.env), config.wrappers, FIRST_TRAINING_SEED)


def check_device(name: str) -> None:
    """Refuse a device that torch cannot use here."""
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:
        raise InputError(f"The device {name!r} is not available to this build of torch. Use --device cpu.") from error


def memory_bytes() -> float:
    """The machine's memory, or its container's."""
    found = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def _check_memory(config: TrainConfig) -> None:
    task, shown = split_settings(config.env)
    mission, room = _MISSION_BYTES_A_CELL * task.most_cells, _MEMORY_SHARE * memory_bytes()
    needed = config.environments * mission
    view = 4 * math.prod(shown.space(task)["map"].shape) if shown.view_shape(task) else 0  # type: ignore[index]
    if config.algo == "dqn":
        needed += min(2 * view * config.dqn.buffer_size, max(MAX_REPLAY_BYTES, 2 * view * config.environments))
        needed += 2 * _COPIES_IN_A_BATCH * view * config.dqn.batch_size
    else:
        rollout = config.environments * config.ppo.n_steps
        needed += view * (2 * rollout + _COPIES_IN_A_BATCH * min(config.ppo.batch_size, rollout))
    if needed > room:
        fewer = 2 ** int(math.log2(max(0.8 * room / mission, 1)))
        cures = ["--env observation=local view_radius=7"] * (view > 20_000)
        cures += [f"--set environments={fewer}"] * (fewer < config.environments)
        raise InputError(
            f"{config.environments} environments and their observations need about {needed / 1e9:,.0f} GB, and this "
            f"machine has {memory_bytes() / 1e9:,.0f}. Use {' '.join(cures) or 'a smaller ppo.n_steps'}."
        )
