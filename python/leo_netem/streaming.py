"""One viewer, as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from . import _native
from ._options import Traces
from ._world import Action, Observation, Picklable, World, rows, step
from .protocol import Question


def _lone_world(traces: Traces, guide: str | None, random_start: bool, options: dict[str, object]) -> World:
    world = World(traces, guide, random_start, options)
    if world.native.viewers != 1:
        raise ValueError("this environment has one viewer; use AudienceEnv for several, or add `background` users")
    return world


def _first_chunk_error(name: str) -> ValueError:
    return ValueError(f"on {name}, the first chunk never came, so there is nothing to decide; use another trace")


class StreamingEnv(Picklable, gymnasium.Env[Observation, Action]):
    """A step is a decision. `options` are the flags of `leo-netem sim`, as in `video="talk.mpd"` or `rtt="40ms"`."""

    def __init__(
        self,
        traces: Traces = None,
        *,
        guide: str | None = None,
        random_start: bool = False,
        render_mode: None = None,
        **options: object,
    ) -> None:
        self._world = _lone_world(traces, guide, random_start, options)
        self._episode: _native.Episode | None = None
        self.render_mode = render_mode
        self.observation_space: Any = self._world.observation_space()
        self.action_space: Any = self._world.action_space()

    @property
    def traces(self) -> list[str]:
        return [name for name, _ in self._world.traces]

    def _playing(self) -> _native.Episode:
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("reset the environment first")
        return self._episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode, name = self._world.begin(self.np_random, options)
        _, data, _, has_ended = self._episode.step()
        if has_ended:
            raise _first_chunk_error(name)
        return np.frombuffer(data, np.float32), {"trace": name, **self._world.info(self._episode, 0, False)}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode = self._episode or self._playing()
        _, data, reward, has_ended = step(episode, action)
        info = self._world.info(episode, 0, has_ended) if has_ended or self._world.has_guide else {}
        return np.frombuffer(data, np.float32), reward, has_ended, False, info

    def question(self) -> Question:
        """All that a policy may know now, of which the observation is a summary."""
        return self._world.question(self._playing())

    def action_masks(self) -> NDArray[np.bool_]:
        return np.array(self._playing().allowed())


class StreamingVectorEnv(Picklable, VectorEnv[Observation, NDArray[Any], NDArray[Any]]):
    """Many episodes, stepped in one call that releases the GIL. One that has ended is reset by the next step."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        traces: Traces = None,
        *,
        guide: str | None = None,
        random_start: bool = False,
        render_mode: None = None,
        **options: object,
    ) -> None:
        if num_envs < 1:
            raise ValueError("num_envs must be 1 or more")
        self._world = _lone_world(traces, guide, random_start, options)
        self._episodes: list[_native.Episode] = []
        self._ended: list[bool] = []
        self.render_mode = render_mode
        self.num_envs = num_envs
        self.single_observation_space = self._world.observation_space()
        self.single_action_space = self._world.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._ended = [True] * self.num_envs
        self._episodes = [self._world.begin(self.np_random, options)[0] for _ in self._ended]
        return self._step([0] * self.num_envs)[0], self._infos()

    def _step(self, actions: list[int]) -> tuple[Observation, list[float]]:
        were_new = self._ended
        _, data, rewards, self._ended = _native.step_all(self._episodes, actions)
        if any(was_new and has_ended for was_new, has_ended in zip(were_new, self._ended, strict=True)):
            raise _first_chunk_error("one of the traces")
        return rows(data, self.num_envs), rewards

    def step(
        self, actions: NDArray[Any]
    ) -> tuple[Observation, NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        if not self._episodes:
            raise gymnasium.error.ResetNeeded("reset the environment first")
        for number in np.flatnonzero(self._ended):
            self._episodes[number] = self._world.begin(self.np_random, None)[0]
        observations, rewards = self._step(np.asarray(actions).tolist())
        return observations, np.array(rewards), np.array(self._ended), np.zeros(self.num_envs, np.bool_), self._infos()

    def _infos(self) -> dict[str, Any]:
        infos: dict[str, Any] = {}
        for number, has_ended in enumerate(self._ended):
            if has_ended or self._world.has_guide:
                info = self._world.info(self._episodes[number], 0, has_ended)
                infos = self._add_info(infos, info, number)
        return infos

    def action_masks(self) -> NDArray[np.bool_]:
        return np.array([episode.allowed() for episode in self._episodes])
