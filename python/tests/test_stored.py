"""A script that was written for an earlier release."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

STORED = Path(__file__).parents[2] / "tests/stored/dda2ed9"


def assert_keeps(old, new):
    if isinstance(old, dict):
        for name in old:
            assert_keeps(old[name], new[name])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_keeps(*pair)
    else:
        assert new == pytest.approx(old)


def test_it_prints_what_it_did():
    printed = subprocess.run([sys.executable, STORED / "script.py"], stdout=subprocess.PIPE, check=True).stdout
    assert_keeps(json.loads((STORED / "script.json").read_text()), json.loads(printed))
