"""The comparison that ends `ckm-train`."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ckm_agents.runs import folder as runs
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.maps import tested_on
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.folder import is_first_release
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies import PolicySpec, parse_policies
from ckm_baselines.report.comparison import compare_and_report
from ckm_baselines.report.request import Request
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.referee import KRIGING
from ckm_gym.toolkit import plugins

BASELINES = ("random", "shortest", "spp", "tsp", "spp-risk", "oracle")
_FIRST_RELEASE_BASELINES = ("random", "shortest", "spp", "spp-risk", "oracle")


def compare(
    out: Path,
    configs: dict[Path, TrainConfig],
    given: Sequence[str] | None,
    episodes: int,
    executor: Executor,
    keep_stored: bool,
) -> bool:
    """Evaluate and report, with the environment settings that all runs share. Returns whether every policy flew."""
    env, agents = shared_settings(configs.values()), []
    for folder, config in configs.items():
        point = [part for part in folder.relative_to(out).parts if not part.startswith("seed-")]
        own = {"estimator": config.estimator} if "estimator" in config.env.keys() - env.keys() else {}
        agents.append(
            PolicySpec(" ".join([config.algo, *point]), plugins.RUN_FOLDER, own | {"path": str(folder.resolve())})
        )
    baselines, parts = list(_FIRST_RELEASE_BASELINES if is_first_release(out) else BASELINES), {}
    config = next(iter(configs.values()))
    if config.algo == "guided-ppo" and len({spec.label for spec in agents}) == 1:
        parts = _parts(
            agents[0].label,
            "guide" + ",bold=true" * config.guided.bold,
            None if "estimator" in env or config.estimator in KRIGING else config.estimator,
        )
        baselines += [label for _, label in parts.values()]
    seeds = list(range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + episodes))
    study = Study([*agents, *parse_policies(baselines if given is None else given)], seeds, env)
    request = Request(
        runs.read_command(next(iter(configs))), keep_stored=keep_stored, parts=parts, is_held_out=bool(config.test_map)
    )
    return not compare_and_report(study, out, executor, request).failures


def shared_settings(configs: Collection[TrainConfig]) -> dict[str, Any]:
    """The environment settings in which some runs agree."""
    first, *others = map(tested_on, configs)
    return {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}


def _parts(agent: str, guide: str, own_estimator: str | None) -> dict[str, tuple[str, str]]:
    """From `spp-risk` to the agent, one change at a time."""
    parts, untrained = {"the guide, with no learning": (guide, "spp-risk")}, guide
    if own_estimator is not None:
        untrained = f"{guide},estimator={own_estimator}"
        parts["the estimator, trained beforehand"] = untrained, guide
    return parts | {"reinforcement learning": (agent, untrained), "all together": (agent, "spp-risk")}
