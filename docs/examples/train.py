"""Trains a small network with PPO in plain PyTorch, exports it to ONNX, and plays it in the simulator and in a lab."""

from typing import Any

import gymnasium
import leo_netem
import torch
from torch import nn

ENVIRONMENTS, STEPS, ROUNDS, DISCOUNT = 64, 49, 120, 0.95


def network(inputs: int, outputs: int) -> Any:
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))


def play(envs: Any, state: Any, actor: Any, critic: Any) -> tuple[Any, list[Any]]:
    """Gives the last state, and the batch: states, actions, their log-probabilities, and returns."""
    rows = []
    for _ in range(STEPS):
        choice = torch.distributions.Categorical(logits=actor(state))
        action = choice.sample()
        observed, reward, ended, _, _ = envs.step(action.numpy())
        # A long stall would drown everything else.
        scaled = torch.tensor(reward, dtype=torch.float32).clamp(min=-10) / 10
        rows.append((state, action, choice.log_prob(action), scaled, torch.tensor(ended)))
        state = torch.tensor(observed)
    states, actions, log_chances, rewards, ended = (torch.stack(column) for column in zip(*rows, strict=True))
    values = critic(torch.cat([states, state[None]])).squeeze(-1)
    returns, later = torch.empty_like(rewards), values[-1]
    for step in reversed(range(STEPS)):
        later = returns[step] = rewards[step] + DISCOUNT * ~ended[step] * (0.1 * values[step + 1] + 0.9 * later)
    # The step after an episode's end only resets it. The last state of an episode is all zeros.
    is_decision = states.any(-1)
    return state, [column[is_decision] for column in (states, actions, log_chances, returns)]


def train() -> tuple[Any, Any]:
    """Gives the actor, and a state of the shape that it takes."""
    torch.manual_seed(0)
    envs: Any = gymnasium.make_vec("leo_netem/Streaming-v0", ENVIRONMENTS, traces="noaa:train", random_start=True)
    state = torch.tensor(envs.reset(seed=0)[0])
    actor, critic = network(state.shape[1], envs.single_action_space.n), network(state.shape[1], 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=2e-3)
    for _ in range(ROUNDS):
        with torch.no_grad():
            state, (states, actions, log_chances, returns) = play(envs, state, actor, critic)
            advantages = returns - critic(states).squeeze(-1)
            advantages = (advantages - advantages.mean()) / advantages.std()
        for _ in range(6):
            choice = torch.distributions.Categorical(logits=actor(states))
            ratio = (choice.log_prob(actions) - log_chances).exp()
            gain = torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages) + 0.02 * choice.entropy()
            optimizer.zero_grad()
            ((critic(states).squeeze(-1) - returns).square() - gain).mean().backward()
            optimizer.step()
    return actor, state[:1]


if __name__ == "__main__":
    actor, state = train()
    torch.onnx.export(
        actor.eval(), (state,), "model.onnx", input_names=["state"], output_names=["scores"], dynamo=False
    )
    print(leo_netem.simulate("noaa:test", ["joint-rl-l", "joint-mpc", "bb-mb"], model="model.onnx"))
    with leo_netem.Lab("noaa") as lab:
        print(lab.play("joint-rl-l", model="model.onnx", chunks=10))
