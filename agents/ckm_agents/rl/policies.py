"""Stable-Baselines3 policy classes around `ChoiceScorer`."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from ckm_agents.rl.networks import ChoiceScorer, Layout, MapExtractor


def policy_arguments(layout: Layout, hidden: int, observation_space: spaces.Space[Any]) -> dict[str, Any]:
    """The keyword arguments that each of this module's policy classes takes."""
    views = {"features_extractor_class": MapExtractor} if isinstance(observation_space, spaces.Dict) else {}
    return {"layout": layout, "hidden": hidden} | views


class NoOptimizer:
    """For a policy that only flies. Making any of torch's optimizers imports its compiler, which takes seconds."""

    def __init__(self, parameters: Any, lr: float, **settings: Any) -> None:
        self.defaults = {"lr": lr}


def _install_scorer(policy: Any, inputs: int, layout: Layout, hidden: int, learning_rate: float) -> None:
    policy.mlp_extractor = ChoiceScorer(layout, inputs, hidden)
    policy.action_net = nn.Identity()
    policy.value_net = nn.Linear(hidden, 1)
    policy.optimizer = policy.optimizer_class(policy.parameters(), lr=learning_rate, **policy.optimizer_kwargs)


class ScoringPolicy(MaskableActorCriticPolicy):
    """The policy of masked PPO."""

    def __init__(self, *args: Any, layout: Layout, hidden: int, **kwargs: Any) -> None:
        kwargs.update(ortho_init=False)
        super().__init__(*args, **kwargs)
        _install_scorer(self, self.features_dim, layout, hidden, self.optimizer.defaults["lr"])


class ScoringRecurrentPolicy(RecurrentActorCriticPolicy):
    """The policy of recurrent PPO. The LSTM's output is put beside the features, not in their place."""

    def __init__(self, *args: Any, layout: Layout, hidden: int, **kwargs: Any) -> None:
        kwargs.update(ortho_init=False, lstm_hidden_size=hidden)
        super().__init__(*args, **kwargs)
        _install_scorer(self, self.features_dim + hidden, layout, hidden, self.optimizer.defaults["lr"])

    @staticmethod
    def _process_sequence(features: Tensor, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        memory, states = RecurrentActorCriticPolicy._process_sequence(features, *args, **kwargs)
        return torch.cat([features, memory], dim=1), states


class _Dueling(nn.Module):
    def __init__(self, layout: Layout, inputs: int, hidden: int) -> None:
        super().__init__()
        self.scorer = ChoiceScorer(layout, inputs, hidden)
        self.value = nn.Linear(hidden, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        scores, hidden = self.scorer(inputs)
        values = scores - scores.amax(1, keepdim=True) + self.value(hidden)
        # Exploration tries illegal moves too; their fixed low value must not pull on the weights.
        return torch.where(scores > -1e3, values, values.detach())


class ScoringDqnPolicy(DQNPolicy):
    """The policy of DQN: a dueling network whose advantages are the scores."""

    def __init__(self, *args: Any, layout: Layout, hidden: int, **kwargs: Any) -> None:
        self._layout = layout
        self._hidden = hidden
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """The online or the target network."""
        network = super().make_q_net()
        network.q_net = _Dueling(self._layout, network.features_dim, self._hidden).to(self.device)  # type: ignore[assignment]
        return network
