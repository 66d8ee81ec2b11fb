"""What the environments share: the traces and settings, the spaces, and picking an episode."""

import json
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from . import _native
from ._options import Traces, flags_of, note, paths_of, warn
from .protocol import Answer, Question, line_of

Observation = NDArray[np.float32]
Action = int | np.integer[Any] | Answer
# No input of a network is larger than a full buffer's.
_HIGHEST = 6.0


class World:
    def __init__(self, traces: Traces, guide: str | None, random_start: bool, options: Mapping[str, object]) -> None:
        if "policy" in options:
            raise ValueError("the environment's caller is its policy; name a built-in one as `guide`")
        traces = paths_of(traces) or None
        self._arguments = (traces, guide, random_start, dict(options))
        self.native = _native.World(paths_of(traces), flags_of(options), guide, note)
        self.traces = self.native.traces
        self.has_guide = guide is not None
        self._random_start = random_start
        self._video = json.loads(self.native.video())
        warn(self.native.warnings)

    def __reduce__(self) -> tuple[type["World"], tuple[Any, ...]]:
        return World, self._arguments

    def observation_space(self) -> spaces.Box:
        return spaces.Box(0.0, _HIGHEST, (self.native.shape[0],), np.float32)

    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(self.native.shape[1])

    def begin(self, random: np.random.Generator, options: Mapping[str, Any] | None) -> tuple[_native.Episode, str]:
        """An episode, and its trace's name. `options` may fix the `trace`, by its number, and `start_s`."""
        options = options or {}
        trace = options["trace"] if "trace" in options else int(random.random() * len(self.traces))
        if not 0 <= trace < len(self.traces):
            raise ValueError(f"there is no trace {trace}; the environment has 0 to {len(self.traces) - 1}")
        name, length_s = self.traces[trace]
        start_s = options.get("start_s", random.random() * length_s if self._random_start else 0.0)
        return self.native.begin(trace, start_s), name

    def question(self, episode: _native.Episode) -> Question:
        return cast(Question, {**json.loads(episode.question()), "video": self._video})

    def info(self, episode: _native.Episode, viewer: int, has_ended: bool) -> dict[str, Any]:
        if has_ended:
            qoe, error = episode.outcome(viewer)
            return {"qoe": qoe} if error is None else {"qoe": qoe, "error": error}
        return {"guide": json.loads(episode.advice() or "null")} if self.has_guide else {}


class Picklable:
    """A copy has the same traces and settings, and no episode: it must be reset."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_episode": None, "_episodes": []}


def step(episode: _native.Episode, action: Any) -> tuple[int, bytearray, float, bool]:
    """`action` is a number, or an answer such as a policy gives."""
    if isinstance(action, dict):
        episode.answer(line_of(action))
        return episode.step()
    if action < 0:
        raise ValueError("an action cannot be below 0")
    return episode.step(action)


def rows(data: bytearray, count: int) -> Observation:
    return np.frombuffer(data, np.float32).reshape(count, -1)
