"""Real labs, from the fixture and from the example."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import leo_netem
import pytest

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def least_round_trip_ms(lab):
    return float(re.search(r"= ([\d.]+)/", lab.exec(["ping", "-c", "3", "-i", "0.2", "ground"]).stdout)[1])


@pytest.mark.leo_lab(rate="20M", rtt="40ms", handoff="manual")
def test_the_fixtures_lab_takes_commands(leo_lab):
    assert least_round_trip_ms(leo_lab) == pytest.approx(40, abs=5)
    leo_lab.set(rtt="100ms", duration="60s")
    leo_lab.handoff("2")
    assert least_round_trip_ms(leo_lab) == pytest.approx(100, abs=5)
    assert leo_lab.status()["terminals"][0]["satellite"] == "2"
    with pytest.raises(leo_netem.LabError, match="no satellite"):
        leo_lab.handoff("--help")


def test_a_lab_goes_down_when_its_block_raises():
    with pytest.raises(KeyError), leo_netem.Lab(rate="5M") as lab:
        raise KeyError
    with pytest.raises(leo_netem.LabError, match="not up"):
        lab.status()


def test_the_first_example_scores_alike_in_a_lab_and_in_the_simulator(tmp_path):
    for name in ("policy.py", "compare.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    shown = subprocess.run(
        [sys.executable, "compare.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    qoe = {
        name: float(mean) for name, mean in re.findall(r"^(cautious|joint-mpc|optimum) +([-\d.]+)", shown, re.MULTILINE)
    }
    assert qoe["optimum"] > max(qoe["cautious"], qoe["joint-mpc"])
    real, simulated = map(float, re.search(r"in a lab (\S+), and in the simulator (\S+)", shown).groups())
    assert real == pytest.approx(simulated, abs=0.3)
    assert (tmp_path / "comparison/report.html").exists()


def test_a_timeout_ends_the_program_and_its_children(leo_lab):
    with pytest.raises(subprocess.TimeoutExpired):
        leo_lab.exec(["sh", "-c", "sleep 61.234 & sleep 61.234"], timeout=0.5)
    assert subprocess.run(["pgrep", "-xf", "sleep 61.234"], check=False).returncode == 1


@pytest.mark.leo_lab("starlink-driving", seeds=[1, 2], starts=["0s", "4min"])
def test_the_fixture_makes_a_lab_for_each_seed_and_start(leo_lab, request, tmp_path):
    seed, start = re.search(r"seed-(\d)-start-(\w+)", request.node.name).groups()
    assert (os.environ["LEO_SEED"], os.environ["LEO_START"]) == (seed, start)
    assert leo_lab.status()["time_s"] == pytest.approx({"0s": 10, "4min": 250}[start], abs=10)
    leo_lab.report(tmp_path)
    assert f"(seed {seed})" in (tmp_path / "link.json").read_text()


def test_a_port_is_forwarded_to_a_running_lab():
    with socket.create_server(("127.0.0.1", 0)) as server, leo_netem.Lab(rate="5M") as lab:
        lab.forward(f"3000:127.0.0.1:{server.getsockname()[1]}")
        lab.exec(["bash", "-c", "echo hello >/dev/tcp/localhost/3000"])
        server.settimeout(10)
        assert server.accept()[0].recv(100) == b"hello\n"
