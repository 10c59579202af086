"""What training, loading and the final evaluation need of an algorithm."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import torch

from ckm_agents.runs.config import TrainConfig
from ckm_baselines.policies.baselines import planner_to_beat
from ckm_baselines.policies.spec import PolicySpec, parse_policies
from ckm_baselines.suite.protocol import BESIDE_AGENTS, STRONGEST_OF_V1, planners_of_v1
from ckm_gym import InputError
from ckm_gym.kit.tasks import CELL_COST, ENERGY, MSE, VIOLATION, Task, observation_of

Recorder = Callable[[dict[str, float], int], None]


class Learner(Protocol):
    """A network and the way in which it learns."""

    timesteps: int

    @property
    def network(self) -> torch.nn.Module:
        """What is saved."""

    @property
    def optimizer(self) -> torch.optim.Optimizer:
        """What is saved as well in a checkpoint."""

    def train_to(self, timesteps: int, report: Callable[[int], None]) -> None:
        """Learn until at least `timesteps`, reporting the count on the way."""

    def validate(self) -> float:
        """A score on the validation seeds; higher is better."""


class References(NamedTuple):
    """What a run is compared with."""

    baselines: list[PolicySpec]
    lines: list[PolicySpec]  # Those that fly the validation seeds too.
    # Splits a gain: by name, a policy that has the part (None for the agent), and one that lacks only that.
    parts: dict[str, tuple[PolicySpec | None, PolicySpec]]
    strongest: PolicySpec  # The planner to beat, for the objective and on the agent's estimator.

    @classmethod
    def of_v1(cls, task: Task) -> "References":
        """Some rows of the leaderboard, with the settings that suit a task."""
        rows = planners_of_v1(task.rules)
        specs = parse_policies(rows[label] for label in BESIDE_AGENTS)
        return cls(specs, specs[1:], {}, specs[BESIDE_AGENTS.index(STRONGEST_OF_V1)])


class Algorithm:
    """All that differs between algorithms, for one run's settings."""

    usual: ClassVar[dict[str, Any]] = {}  # Its defaults, where they differ from `TrainConfig`'s.
    score_name = "validation reward"
    inner_estimator: str | None = None  # One that its policy holds itself, whatever the environment's is.
    flies_fleets = takes_wrappers = flies_freely = False

    def __init__(self, config: TrainConfig) -> None:
        self.config = config
        self.is_fleet = config.task.rules.uavs > 1
        self.task = config.task.with_defaults(**self.own_settings())  # What it learns on.

    @classmethod
    def defaults(cls, task: Task, has_maps: bool) -> dict[str, Any]:
        """The training settings of a new run."""
        return cls.usual

    def own_settings(self) -> dict[str, Any]:
        """The estimator and the observation, for a task that names none."""
        return {}

    def check(self) -> None:
        """Refuse settings that cannot be trained with. A stored run opens whatever they are."""
        config = self.config
        observation = self.task.presentation.observation
        not_for_fleets = {
            f"--algo {config.algo}": not self.flies_fleets,
            f"observation={observation}": observation_of(self.task).view,
            "--wrappers": config.wrappers,
            "varied=true": config.varied,
        }
        for name in (name for name, is_given in not_for_fleets.items() if is_given and self.is_fleet):
            raise InputError(f"A fleet does not train with {name}. Leave that out, or `uavs`.")
        if self.task.presentation.mask_in_observation:
            raise InputError("mask_in_observation is for other libraries; these agents ask for the mask. Leave it out.")
        if config.wrappers and not self.takes_wrappers:
            raise InputError(f"{config.algo} does not learn from the reward of single steps. Leave --wrappers out.")

    def prepare(self, folder: Path) -> None:
        """Write what a new run needs beside its config."""

    def learner(self, folder: Path, timesteps: int, log: Recorder) -> Learner:
        """Make a learner that has taken so many steps."""
        raise NotImplementedError

    def finish(self, folder: Path) -> None:
        """Write what a run needs after its last stage."""

    def load(self, folder: Path, **settings: Any) -> Any:
        """The run's best weights as a policy."""
        raise NotImplementedError

    def references(self, is_estimator_shared: bool) -> References:
        """A fleet's all fly on the agent's estimator, but for the oracle, which has no use for one."""
        rules = self.task.rules
        estimator = self.own_estimator(is_estimator_shared)
        name, settings = planner_to_beat(rules, self.flies_freely)
        if not self.is_fleet:
            specs = {
                source: PolicySpec.named(source)
                for source in ("random", "shortest", "spp", "tsp", "spp-risk", "oracle")
            }
            best = PolicySpec.named(name, **settings, **estimator)
            return References([*specs.values(), best], [best, specs["spp-risk"], specs["oracle"]], {}, best)
        is_plain = not (rules.reward_fading or any(term.weight(rules) for term in (MSE, ENERGY, VIOLATION, CELL_COST)))
        names = ["guide", "fleet-split", "fleet-risk", *([] if is_plain else [name])]
        alone, *team = (PolicySpec.named(source, source, **estimator) for source in names)
        oracle = PolicySpec.named("fleet-oracle")
        return References([alone, *team, oracle], [*team, oracle], {}, team[-1])

    def own_estimator(self, is_shared: bool) -> dict[str, Any]:
        """The settings that put another policy on the agent's estimator."""
        return {} if is_shared or self.task.estimator.is_kriging else {"estimator": self.task.rules.estimator}
