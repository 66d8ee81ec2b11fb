"""The benchmark of the environments: steps a second on one core, with resets."""

import time

import gymnasium
import leo_netem  # noqa: F401
import numpy as np

STEPS = 500_000

for traces in ("simulated:train", "noaa:train"):
    env = gymnasium.make("leo_netem/Streaming-v0", traces=traces)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(0, 6, STEPS)
    started = time.perf_counter()
    for action in actions.tolist():
        if env.step(action)[2]:
            env.reset()
    alone = STEPS / (time.perf_counter() - started)

    envs = gymnasium.make_vec("leo_netem/Streaming-v0", 50, traces=traces)
    envs.reset(seed=0)
    started = time.perf_counter()
    for batch in actions.reshape(-1, 50):
        envs.step(batch)
    print(
        f"  {traces}: {alone:,.0f} steps a second, and {STEPS / (time.perf_counter() - started):,.0f} in a vector of 50"
    )
