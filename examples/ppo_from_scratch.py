"""PPO in plain PyTorch, in one file: from the batch environment to a report with its learning curve.

`python examples/ppo_from_scratch.py` learns `explore-v1` from the raw observation, in about a minute on a CPU.
"""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import torch
import tyro
from torch import Tensor, nn

from ckm_baselines import compare, evaluate
from ckm_gym import observations as shown

MOVE = len(shown.RAW_MOVE_FEATURES)
STATE = len(shown.RAW_STATE_FEATURES)
# Seeds from 0 are for the report alone.
TRAINING_SEED = 2**40
VALIDATION_SEED = 1_000_000


@dataclass
class Args:
    task: str = "explore-v1"
    cities: int = 300
    """Training cities, which are built once and kept."""
    seed: int = 0
    total_timesteps: int = 245_760
    num_envs: int = 64
    num_steps: int = 32
    minibatch_size: int = 256
    update_epochs: int = 2
    learning_rate: float = 2e-3
    gamma: float = 0.99
    gae_lambda: float = 0.9
    clip_coef: float = 0.2
    ent_coef: float = 0.01
    shaping: float = 2.5
    """Paid for each step nearer to the goal."""
    validation_episodes: int = 32
    episodes: int = 50
    out: str | None = None


def mlp(inputs: int, width: int = 64) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))


class Agent(nn.Module):
    """One network scores each move from that move's features and the state's."""

    def __init__(self) -> None:
        super().__init__()
        self.actor = mlp(MOVE + STATE)
        self.critic = mlp(MOVE + STATE)
        self.training_steps = 0  # For the report.

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        moves, state = observations.split([6 * MOVE, STATE], dim=1)
        rows = torch.cat([moves.unflatten(1, (6, MOVE)), state[:, None].expand(-1, 6, -1)], dim=2)
        legal = rows[..., :1]
        logits = self.actor(rows).masked_fill(legal == 0, -1e4)[..., 0]
        return logits.log_softmax(1), self.critic((rows * legal).sum(1) / legal.sum(1).clamp(min=1))[:, 0]

    # These two methods make it a policy for `evaluate` and `compare`.
    def make_env(self, **settings: Any) -> Any:
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings, observation="raw")

    @torch.no_grad()
    def act(self, observation: Any, info: Any, knowledge: Any) -> int:
        return int(self(torch.from_numpy(observation)[None])[0].argmax())


def main(args: Args) -> Any:
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)
    settings: dict[str, Any] = {"task": args.task, "observation": "raw", "cities": args.cities}
    envs = gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", args.num_envs, autoreset_mode="SameStep", **settings)
    agent = Agent()
    size = args.num_envs * args.num_steps
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)
    updates = max(args.total_timesteps // size, 1)

    def validate(policy: Any) -> float:
        seeds = range(VALIDATION_SEED, VALIDATION_SEED + args.validation_episodes)
        return float(evaluate(policy, seeds, task=args.task)["reward"].mean())

    observation, _ = envs.reset(seed=TRAINING_SEED + args.seed * args.num_envs)
    curve = [(0, validate(agent))]
    for update in range(1, updates + 1):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - 0.9 * update / updates)
        steps = []
        for _ in range(args.num_steps):
            seen = torch.from_numpy(observation)
            with torch.no_grad():
                log_probs, value = agent(seen)
            action = torch.multinomial(log_probs.exp(), 1)
            observation, reward, over, _, info = envs.step(action[:, 0].numpy())
            nearer = seen.gather(1, action * MOVE + shown.RAW_MOVE_FEATURES.index("progress"))[:, 0]
            earned = (torch.from_numpy(reward).float() + args.shaping * nearer) / 24
            goes_on = torch.from_numpy(~(info["round_done"] | over))  # A return ends with its round.
            steps.append((seen, action, log_probs.gather(1, action)[:, 0], value, earned, goes_on))
        seen, actions, old_log_probs, values, rewards, goes_on = map(torch.stack, zip(*steps, strict=True))

        with torch.no_grad():
            next_value = agent(torch.from_numpy(observation))[1]
            advantage = torch.zeros(args.num_envs)
        advantages = torch.zeros_like(rewards)
        for t in reversed(range(args.num_steps)):
            onward = args.gamma * goes_on[t] * (next_value + args.gae_lambda * advantage)
            advantages[t] = advantage = rewards[t] + onward - values[t]
            next_value = values[t]

        data = [part.flatten(0, 1) for part in (seen, actions, old_log_probs, advantages, advantages + values)]
        for _ in range(args.update_epochs):
            for chosen in torch.randperm(size).split(args.minibatch_size):
                seen, action, old_log_prob, advantage, returns = (part[chosen] for part in data)
                log_probs, value = agent(seen)
                ratio = (log_probs.gather(1, action)[:, 0] - old_log_prob).exp()
                advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
                gain = torch.min(ratio * advantage, ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef) * advantage)
                entropy = -(log_probs.exp() * log_probs).sum(1)
                loss = (0.5 * (value - returns) ** 2 - gain - args.ent_coef * entropy).mean()
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()

        if update in np.linspace(0, updates, 9).round():
            curve.append((update * size, validate(agent)))
            print(f"{curve[-1][0]:,} steps: validation reward {curve[-1][1]:.1f}")
    envs.close()
    agent.training_steps = updates * size

    planners = {name: name for name in ("shortest", "spp", "spp-risk", "oracle")}
    learning = {"ppo": curve} | {name: validate(name) for name in planners}
    return compare({"ppo": agent} | planners, range(args.episodes), args.out, learning=learning, task=args.task)


if __name__ == "__main__":
    main(tyro.cli(Args))
