"""What a policy is asked and what it answers, which is the same in the simulator and in a lab."""

import contextlib
import functools
import inspect
import json
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, cast

import numpy as np


class Satellite(TypedDict):
    id: str
    past_mbps: list[float]
    share: float
    remaining_s: float | None
    elevation_deg: float | None
    climb_deg_per_s: float | None
    azimuth_deg: float | None
    snr_db: float | None
    weather: float | None


class Download(TypedDict):
    level: int
    download_s: float
    throughput_mbps: float


class Peer(TypedDict):
    user: int
    satellite: str | None
    chunk: int
    level: int
    buffer_s: float
    throughput_mbps: float


class Video(TypedDict):
    sizes: list[list[int]]
    durations_s: list[float]
    qualities: list[list[float]]
    audio_sizes: list[int]


class Progress(TypedDict):
    level: int
    received_bytes: int
    request_bytes: int
    request_s: float


class Live(TypedDict):
    latency_s: float
    speed: float
    target_s: float
    part_s: float


class _Sometimes(TypedDict, total=False):
    progress: Progress
    live: Live


class Question(_Sometimes):
    format: int
    user: int
    time_s: float
    chunk: int
    chunks: int
    chunk_s: float
    buffer_s: float
    level: int
    bitrates_kbps: list[int]
    next_sizes: list[int]
    next_qualities: list[float]
    stall_weight: float
    buffer_limit_s: float | None
    history: list[Download]
    satellite: str
    silent: bool
    sky: list[Satellite]
    rtt_s: float
    blackout_s: float
    peers: list[Peer]
    sessions: int
    steers: bool
    video: Video


class Answer(TypedDict, total=False):
    level: int
    satellite: str | None
    watch_every_s: float
    speed: float


Decide = Callable[[Question], Answer | int | None]
# A class is made anew for each session, so it can keep that session's state.
Policy = Decide | type[Decide]


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"an answer cannot hold a {type(value).__name__}; give int(...) or str(...) of it")


def line_of(answer: object) -> str:
    """A bare number is a level, and `None` lets a download go on."""
    fields = dict(answer) if isinstance(answer, Mapping) else {"level": answer}
    return json.dumps(fields, default=_plain)


class Session:
    """One session of a policy, from a question's line to its answer's."""

    def __init__(self, policy: Policy) -> None:
        made_from = policy.func if isinstance(policy, functools.partial) else policy
        self._decide: Any = cast(Any, policy)() if inspect.isclass(made_from) else policy
        self._video: Video | None = None

    def __call__(self, line: str) -> str:
        question = json.loads(line)
        self._video = question.setdefault("video", self._video)
        return line_of(self._decide(question))


def serve(policy: Policy) -> None:
    """Answers for `--policy exec:...` until the session ends. Whatever the policy prints goes to standard error."""
    answers = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        session = Session(policy)
        for line in sys.stdin:
            if line.strip():
                print(session(line), file=answers, flush=True)
