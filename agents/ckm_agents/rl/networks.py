"""One small network scores every choice from its features, so an agent is the same on any map."""

from dataclasses import dataclass

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

_ILLEGAL_SCORE = -1e4


@dataclass(frozen=True)
class Layout:
    """An observation of `choices` rows of `per_choice` features, the legal flag first, and then `state` more."""

    choices: int
    per_choice: int
    state: int
    head_start: float = 0.0  # Added to the first choice's score: an untrained agent then takes that one.
    added: tuple[int, int] = (0, 0)  # A second such block, guided or sensed: features of a choice, and of the state.
    trust: float = 0.0  # Scores start at minus this times the regret,
    followed: int = 0  # which is this feature of that block,
    shunned: tuple[float, ...] = ()  # plus the choice's features in the team's block, by these weights.
    team: tuple[int, int] = (0, 0)  # The third block.

    @property
    def width(self) -> int:
        """All the features of a choice."""
        return self.per_choice + self.added[0] + self.team[0]

    @property
    def size(self) -> int:
        """Length of the observation."""
        return self.choices * self.width + self.state + self.added[1] + self.team[1]

    def order(self, inputs: int) -> Tensor:
        """The indices that put the inputs into whole rows, followed by the rest."""
        blocks = (self.per_choice, self.state), self.added, self.team
        sizes = [size for per_choice, state in blocks for size in (self.choices * per_choice, state)]
        *parts, rest = torch.arange(inputs).split([*sizes, inputs - sum(sizes)])
        rows = [part.view(self.choices, per_choice) for part, (per_choice, _) in zip(parts[::2], blocks, strict=True)]
        return torch.cat([torch.cat(rows, dim=1).flatten(), *parts[1::2], rest])


class ChoiceScorer(nn.Module):
    """In Stable-Baselines3's terms an MLP extractor: the actor's output is the scores, the critic's a hidden layer.

    Inputs past the layout (a map embedding, a memory) join the state, and also score the choices directly, since
    the shared weights cannot tell east from north. Illegal choices are masked here, which serves DQN and recurrent
    PPO too. Scores start at zero.
    """

    order: Tensor

    def __init__(self, layout: Layout, inputs: int, hidden: int) -> None:
        super().__init__()
        self.layout = layout
        self.latent_dim_pi = layout.choices
        self.latent_dim_vf = hidden
        state = inputs - layout.choices * layout.width
        self.register_buffer("order", layout.order(inputs), persistent=False)
        self.own = nn.Linear(layout.width, hidden)
        self.context = nn.Linear(2 * layout.width + state, hidden)
        self.middle = nn.Linear(hidden, hidden)
        self.score = nn.Linear(hidden, 1, bias=False)
        self.direct = nn.Linear(inputs - layout.size, layout.choices, bias=False) if inputs > layout.size else None
        self.critic = nn.Sequential(
            nn.Linear(2 * layout.width + state, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()
        )
        for layer in (self.score, self.direct):
            if layer is not None:
                nn.init.zeros_(layer.weight)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Scores and the critic's hidden layer."""
        rows, summary = self._split(inputs)
        return self._scores(inputs, rows, summary), self.critic(summary)

    def forward_actor(self, inputs: Tensor) -> Tensor:
        """A score for each choice."""
        return self._scores(inputs, *self._split(inputs))

    def forward_critic(self, inputs: Tensor) -> Tensor:
        """The critic's hidden layer."""
        return self.critic(self._split(inputs)[1])  # type: ignore[no-any-return]

    def _split(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        end = self.layout.choices * self.layout.width
        inputs = inputs.index_select(1, self.order) if self.layout.width > self.layout.per_choice else inputs
        rows = inputs[:, :end].unflatten(1, (self.layout.choices, self.layout.width))
        legal = rows[..., :1]
        mean = rows.sum(1) / legal.sum(1).clamp(min=1)
        highest = (rows + 2 * (legal - 1)).amax(1)
        return rows, torch.cat([mean, highest, inputs[:, end:]], dim=1)

    def _scores(self, inputs: Tensor, rows: Tensor, summary: Tensor) -> Tensor:
        hidden = torch.relu(self.own(rows) + self.context(summary)[:, None])
        scores = self.score(torch.relu(self.middle(hidden)))[..., 0]
        if self.direct is not None:
            scores = scores + self.direct(inputs[:, self.layout.size :])
        if self.layout.trust:
            scores = scores - self.layout.trust * rows[..., self.layout.per_choice + self.layout.followed]
        if self.layout.trust and self.layout.shunned:
            scores = scores - self.layout.trust * rows[..., -self.layout.team[0] :] @ rows.new_tensor(
                self.layout.shunned
            )
        if self.layout.head_start:
            scores = torch.cat([scores[:, :1] + self.layout.head_start, scores[:, 1:]], dim=1)
        return torch.where(rows[..., 0] > 0, scores, _ILLEGAL_SCORE)


class MapExtractor(BaseFeaturesExtractor):
    """The features, followed by a CNN's embedding of the map view. Pooling makes it fit a view of any size."""

    def __init__(self, observation_space: spaces.Dict, channels: int = 16, embedding: int = 32) -> None:
        vector = observation_space["features"].shape
        view = observation_space["map"].shape
        assert vector is not None and view is not None
        super().__init__(observation_space, vector[0] + embedding)
        self.layers = nn.Sequential(
            nn.Conv2d(view[0], channels, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv2d(channels, channels, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.AdaptiveAvgPool2d(4),
        )
        self.embed = nn.Sequential(
            nn.AdaptiveAvgPool1d(3), nn.Flatten(), nn.Linear(channels * 4 * 4 * 3, embedding), nn.Tanh()
        )

    def forward(self, observations: dict[str, Tensor]) -> Tensor:
        """Each layer of the view passes through the same 2D network; the layers are then pooled to three."""
        view = observations["map"]
        by_layer = self.layers(view.permute(0, 4, 1, 2, 3).flatten(0, 1)).reshape(len(view), view.shape[-1], -1)
        return torch.cat([observations["features"], self.embed(by_layer.transpose(1, 2))], dim=1)
