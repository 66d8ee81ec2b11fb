"""A real lab, through the `leo-netem` program."""

import json
import os
import shutil
import subprocess
import time
import uuid
from collections.abc import Sequence
from typing import Any

from ._options import Path, flags_of, warn
from .simulation import Results

_KILLED = (-9, 128 + 9)


class LabError(RuntimeError):
    """A command failed. The text is its own message."""


class Lab:
    """Is up inside a `with` block. `options` are the flags of `leo-netem up`, as in `rate="20M"`.

    The program is `$LEO_NETEM`, or `leo-netem` on the PATH. What needs root goes through sudo.
    """

    def __init__(self, trace: Path | None = None, *, name: str | None = None, **options: object) -> None:
        program = shutil.which(os.environ.get("LEO_NETEM", "leo-netem"))
        if program is None:
            raise LabError("cannot find the program leo-netem; put it on the PATH, or name it in LEO_NETEM")
        self.name = name or f"python-{uuid.uuid4().hex[:12]}"
        self._program = os.path.abspath(program)
        self._up = flags_of(options) + ([] if trace is None else ["--", os.fspath(trace)])

    def _words(self, subcommand: str, words: Sequence[str], needs_root: bool) -> list[str]:
        sudo = ["sudo"] if needs_root and os.geteuid() != 0 else []
        return [*sudo, self._program, subcommand, "--lab", self.name, *words]

    def _run(self, subcommand: str, words: Sequence[str] = (), needs_root: bool = False) -> str:
        command = self._words(subcommand, words, needs_root)
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise LabError(done.stderr.strip())
        warn(line.removeprefix("warning: ") for line in done.stderr.splitlines() if line.startswith("warning: "))
        return done.stdout

    def up(self) -> None:
        self._run("up", self._up, needs_root=True)

    def down(self) -> None:
        self._run("down", needs_root=True)

    def __enter__(self) -> "Lab":  # noqa: PYI034
        self.up()
        return self

    def __exit__(self, *_: object) -> None:
        self.down()

    def command(self, words: Sequence[Path], **options: object) -> list[str]:
        """The words that run a program inside, for `subprocess.Popen`. `options` are `terminal=1` or `ground=True`."""
        if isinstance(words, str):
            raise TypeError("give the program and its arguments as a list")
        return self._words("exec", [*flags_of(options), "--", *map(str, words)], needs_root=True)

    def exec(
        self, words: Sequence[Path], *, check: bool = True, timeout: float | None = None, **options: object
    ) -> "subprocess.CompletedProcess[str]":
        """Runs a program inside, and keeps its output. After `timeout` it is killed, with all that it has started."""
        command, started = self.command(words, **options), time.monotonic()
        if timeout is not None:
            # The limit is kept inside, since this process may not signal what sudo starts.
            command = self.command(["timeout", "--signal=KILL", str(max(timeout, 0.001)), *words], **options)
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if timeout is not None and done.returncode in _KILLED and time.monotonic() - started >= timeout:
            raise subprocess.TimeoutExpired(command, timeout, done.stdout, done.stderr)
        if check and done.returncode != 0:
            raise LabError(f"{os.fspath(words[0])} exited with {done.returncode}: {done.stderr.strip()}")
        return done

    def handoff(self, satellite: str, *, terminal: int = 0) -> None:
        """Returns when the blackout is over."""
        self._run("handoff", [f"--terminal={terminal}", "--", satellite])

    def set(self, *, duration: str | float | None = None, **options: object) -> None:
        """Changes the links, as in `set(rate="2M", duration="5s")` or `set(reset=True)`."""
        self._run("set", flags_of({**options, "for": duration} if duration is not None else options))

    def forward(self, port: int | str) -> None:
        """Lets `localhost:port` inside reach the host's own, or as in `"3000:HOST:PORT"` another server."""
        self._run("forward", ["--", str(port)])

    def publish(self, ports: int | str, *, terminal: int = 0) -> None:
        """Lets the host's loopback reach a server behind the dish, as in `"8080:80"`."""
        self._run("publish", [f"--terminal={terminal}", "--", str(ports)])

    def report(self, folder: Path, *, terminal: int = 0) -> None:
        """Writes the link so far into `folder`: link.json, link.csv and report.html."""
        self._run("status", flags_of({"out": os.fspath(folder), "terminal": terminal}))

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self._run("status", ["--json"])))

    def play(self, policy: str, **options: object) -> Results:
        """Streams the lab's video with a built-in policy or with `exec:COMMAND`."""
        return Results(self._run("play", flags_of({"policy": policy, "json": True, "quiet": True, **options}), True))
