"""A user's script. It prints what `script.json` has."""

import json

import gymnasium
import leo_netem


class Steps:
    def __init__(self):
        self.level = 0

    def __call__(self, seen):
        self.level = min(self.level + 1, 2)
        return {"level": self.level, "satellite": seen["sky"][-1]["id"]}


def by_buffer(seen):
    return int(seen["buffer_s"] > 4)


results = leo_netem.simulate("noaa", ["mpc-mb", by_buffer, Steps], chunks=8, rtt="40ms", failover=True, no_timing=True)
env = gymnasium.make("leo_netem/Streaming-v0", traces="noaa", chunks=5, guide="joint-mpc")
observation, info = env.reset(seed=1)
steps = [[observation.tolist(), info], env.step(1)[1], env.step(info["guide"])[1], env.unwrapped.action_masks().tolist()]
vector = leo_netem.StreamingVectorEnv(2, "noaa", chunks=5)
vector.reset(seed=1)
audience = leo_netem.AudienceEnv("noaa", users=2, chunks=5)
audience.reset(seed=1)
audience.step(1)
turn = [audience.agent_selection, audience.last()[0].tolist()]
print(json.dumps([list(results), results.chunks()[3], steps, vector.step([1, 2])[1].tolist(), turn]))
