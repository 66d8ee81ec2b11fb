"""Several viewers under one sky. Each decides when its own chunk has come, so they take turns in no fixed order."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import AECEnv

from . import _native
from ._options import Traces
from ._world import Action, Observation, Picklable, World, rows, step
from .protocol import Question


class AudienceEnv(Picklable, AECEnv):  # type: ignore[misc]
    """A PettingZoo environment. A viewer's reward comes with its next turn. `options` are the flags of `sim`."""

    metadata = {"name": "leo_netem_audience_v0", "render_modes": [], "is_parallelizable": False}  # noqa: RUF012

    def __init__(
        self,
        traces: Traces = None,
        *,
        users: int = 2,
        guide: str | None = None,
        random_start: bool = False,
        **options: object,
    ) -> None:
        super().__init__()
        self._world = World(traces, guide, random_start, {"users": users, **options})
        self._random = np.random.default_rng()
        self.render_mode = None
        self.possible_agents = [f"viewer_{number}" for number in range(self._world.native.viewers)]
        self.observation_spaces = {agent: self._world.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: self._world.action_space() for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> "spaces.Discrete[np.int64]":
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        if seed is not None:
            self._random = np.random.default_rng(seed)
        self._episode, _ = self._world.begin(self._random, options)
        self.agents = list(self.possible_agents)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._seen = {agent: np.zeros(self._world.native.shape[0], np.float32) for agent in self.agents}
        self._take(*self._episode.step())

    def _take(self, viewer: int, data: bytearray, reward: float, has_ended: bool) -> None:
        agent = self.agent_selection = self.possible_agents[viewer]
        self._seen[agent] = np.frombuffer(data, np.float32)
        self.rewards[agent] = self._cumulative_rewards[agent] = reward
        self.terminations[agent] = has_ended
        self.infos[agent] = self._world.info(self._episode, viewer, has_ended)
        self.infos[agent]["action_mask"] = self.action_masks().astype(np.int8)

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions mean what they say, for the viewer whose turn it is. Its info has the same."""
        return np.array(self._episode.allowed())

    def step(self, action: Action | None) -> None:
        agent = self.agent_selection
        if self.terminations[agent] != (action is None):
            raise ValueError("the action must be None for a viewer that has ended, and only for that")
        if action is not None:
            turn = step(self._episode, action)
            self.rewards[agent] = self._cumulative_rewards[agent] = 0.0
            self._take(*turn)
            return
        self.agents.remove(agent)
        for table in (self.rewards, self._cumulative_rewards, self.terminations, self.truncations, self.infos):
            del table[agent]
        if self.agents:
            self._take(*self._episode.step())

    def observe(self, agent: str) -> Observation:
        """What the viewer saw at its latest turn."""
        return self._seen[agent]

    def question(self) -> Question:
        """All that the viewer whose turn it is may know."""
        return self._world.question(self._episode)

    def render(self) -> None:
        """There is nothing to draw. `simulate` gives results that `report` draws."""

    def close(self) -> None:
        """It holds nothing but memory."""


Turns = tuple[NDArray[np.int64], Observation, NDArray[np.float64], NDArray[np.bool_]]


class AudienceVectorEnv(Picklable):
    """Many audiences, stepped in one call that releases the GIL.

    `reset` and `step` give, for each audience, the viewer whose turn it is, its observation, its reward since its
    last turn, and whether it has ended. The action for a viewer that has ended is ignored. When an audience's last
    viewer has ended, the next step starts a new episode there.
    """

    def __init__(
        self, num_envs: int, traces: Traces = None, *, users: int = 2, random_start: bool = False, **options: object
    ) -> None:
        if num_envs < 1:
            raise ValueError("num_envs must be 1 or more")
        self._world = World(traces, None, random_start, {"users": users, **options})
        self._random = np.random.default_rng()
        self._episodes: list[_native.Episode] = []
        self._playing = np.zeros(num_envs, np.int64)
        self.num_envs = num_envs
        self.single_observation_space = self._world.observation_space()
        self.single_action_space = self._world.action_space()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Turns:
        if seed is not None:
            self._random = np.random.default_rng(seed)
        self._episodes = [self._world.begin(self._random, options)[0] for _ in range(self.num_envs)]
        self._playing[:] = self._world.native.viewers
        return self.step(np.zeros(self.num_envs, np.int64))

    def step(self, actions: NDArray[Any]) -> Turns:
        if not self._episodes:
            raise ValueError("reset the environment first")
        for number in np.flatnonzero(self._playing == 0):
            self._episodes[number] = self._world.begin(self._random, None)[0]
            self._playing[number] = self._world.native.viewers
        viewers, data, rewards, ended = _native.step_all(self._episodes, np.asarray(actions).tolist())
        self._playing -= np.array(ended)
        return np.array(viewers), rows(data, self.num_envs), np.array(rewards), np.array(ended)

    def action_masks(self) -> NDArray[np.bool_]:
        return np.array([episode.allowed() for episode in self._episodes])
