"""Bitrate and handoff policies for LEO satellite networks: simulate them, train them, and run them on real packets."""

import gymnasium

from .audience import AudienceEnv, AudienceVectorEnv
from .lab import Lab, LabError
from .protocol import Answer, Question, serve
from .simulation import Results, simulate
from .streaming import StreamingEnv, StreamingVectorEnv

__all__ = [
    "Answer",
    "AudienceEnv",
    "AudienceVectorEnv",
    "Lab",
    "LabError",
    "Question",
    "Results",
    "StreamingEnv",
    "StreamingVectorEnv",
    "serve",
    "simulate",
]

gymnasium.register(
    "leo_netem/Streaming-v0",
    entry_point="leo_netem.streaming:StreamingEnv",
    vector_entry_point="leo_netem.streaming:StreamingVectorEnv",
    # Their wrappers would hide `action_masks` and `question`. The environment checks the order itself.
    order_enforce=False,
    disable_env_checker=True,
)
