"""`simulate`, with Python's policies beside the built-in ones."""

import functools
import json
import os
import subprocess
import sys
import threading

import leo_netem
import numpy as np
import pandas
import pytest

SOURCE = """
import leo_netem
def by_buffer(seen):
    print("a remark")
    assert seen["video"]["sizes"][seen["chunk"]] == seen["next_sizes"]
    best = max(seen["sky"], key=lambda satellite: satellite["past_mbps"][-1])
    return {"level": min(int(seen["buffer_s"] / 5), 2), "satellite": best["id"]}
if __name__ == "__main__":
    leo_netem.serve(by_buffer)
"""


def leo(*words):
    return subprocess.run([os.environ["LEO_NETEM"], *map(str, words)], capture_output=True, check=True).stdout


def test_a_function_plays_as_its_program_does_and_report_draws_it(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    names = {"__name__": "mine"}
    exec(SOURCE, names)  # noqa: S102
    results = leo_netem.simulate("noaa", [names["by_buffer"], "joint-mpc"], users=2, failover=True)
    policies = f"exec:{sys.executable} {tmp_path}/mine.py,joint-mpc"
    expected = json.loads(leo("sim", "noaa", "--json", "--users", 2, "--failover", "on", "--policy", policies))
    table = pandas.DataFrame(results)
    assert list(table.policy) == ["by_buffer"] * 2 + ["joint-mpc"] * 2
    assert list(table.qoe) == [session["qoe"] for session in expected["sessions"]]
    assert table.handoffs[0] > 0
    assert len(pandas.DataFrame(results.chunks())) == 4 * 49

    results.save(tmp_path / "out")
    leo("report", tmp_path / "out", "--out", tmp_path / "drawn.html")
    assert "by_buffer" in (tmp_path / "drawn.html").read_text()


def test_a_class_is_made_for_each_session():
    class Climber:
        def __init__(self):
            self.level = np.int64(-1)

        def __call__(self, seen):
            self.level = min(self.level + 1, 2)
            return self.level

    results = leo_netem.simulate(None, Climber, rate="20M", users=2, chunks=5)
    assert [chunk["bitrate_kbps"] for chunk in results.chunks()] == [300, 300, 1200, 2850, 2850] * 2


def test_a_policys_faults_are_raised():
    with pytest.raises(ZeroDivisionError):
        leo_netem.simulate("noaa:test", {"mine": lambda seen: 1 // 0})
    with pytest.raises(ValueError, match="mine on noaa.*level 7"):
        leo_netem.simulate("noaa", {"mine": lambda seen: 7})
    with pytest.raises(ValueError, match="different names"):
        leo_netem.simulate("noaa", [lambda seen: 0, lambda seen: 1])
    with pytest.warns(UserWarning, match="packet loss"):
        leo_netem.simulate("noaa", "bb-mb", loss="1%", transport="fluid")


class Counter:
    def __init__(self, top=2):
        self.top, self.levels, self.lock = top, [], threading.Lock()

    def __call__(self, seen):
        self.levels.append(min(len(self.levels), self.top))
        return self.levels[-1]


def test_an_instance_a_method_and_a_partial_start_each_session_afresh_under_their_names():
    policies = {"instance": Counter(), "method": Counter().__call__, "partial": functools.partial(Counter, top=2)}
    results = leo_netem.simulate(["noaa", "london"], {**policies, "theirs": "bb-mb"}, chunks=5)
    assert [row["policy"] for row in results] == ["instance", "method", "partial", "theirs"] * 2
    own = [chunk["bitrate_kbps"] for chunk in results.chunks() if chunk["policy"] != "theirs"]
    assert own == [300, 300, 1200, 2850, 2850] * 6


def run_script(text):
    done = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_forked_worker_simulates_after_its_parent_has():
    script = """
import leo_netem, multiprocessing
def work(_): return leo_netem.simulate(["noaa", "london"], ["bb-mb", "mpc-mb"])[0]["qoe"]
own = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, [0, 1]).get(30) == [own, own])
"""
    assert run_script(script) == "True\n"


@pytest.mark.parametrize("policy", ["'joint-mpc'", "lambda seen: 0", "['joint-mpc', lambda seen: 0]"])
def test_ctrl_c_ends_a_simulation_of_hours_and_leaves_nothing_behind(policy):
    script = f"""
import leo_netem, os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
for _ in range(3):
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        leo_netem.simulate(["noaa"] * 200, {policy}, chunks=5000, users=20, scale=20, ladder="all")
    except KeyboardInterrupt:
        print(len(leo_netem.simulate("noaa", "bb-mb")))
"""
    assert run_script(script) == "1\n" * 3


def test_the_pytest_plugin_imports_nothing_of_the_package():
    script = """
import importlib.metadata, sys
[plugin] = importlib.metadata.entry_points(group="pytest11", name="leo_netem")
plugin.load().leo_lab
print({"leo_netem", "gymnasium", "numpy"} & set(sys.modules))
"""
    assert run_script(script) == "set()\n"
