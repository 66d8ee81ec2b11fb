"""Compares policy.py with two built-in policies in the simulator, and then plays it on real packets."""

import shlex
import sys
from pathlib import Path

import leo_netem
import pandas

from policy import cautious

results = leo_netem.simulate("noaa:test", [cautious, "joint-mpc", "optimum"])
results.save("comparison")
print(pandas.DataFrame(results).groupby("policy")[["qoe", "stall_s", "handoffs"]].agg(["mean", "sem"]).round(3))

program = shlex.join([sys.executable, str(Path(__file__).with_name("policy.py"))])
with leo_netem.Lab("noaa") as lab:
    real = lab.play(f"exec:{program}", chunks=8)
simulated = leo_netem.simulate("noaa", cautious, chunks=8)
print(f"QoE in a lab {real[0]['qoe']:.3f}, and in the simulator {simulated[0]['qoe']:.3f}")
