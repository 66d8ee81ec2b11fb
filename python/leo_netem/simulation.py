"""Whole simulations, and their results."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from . import _native
from ._options import Path, Traces, flags_of, note, paths_of, warn
from .protocol import Policy, Session

_NESTED = ("qoe_terms", "chunks", "handoff_log", "cell")


class Results(list[dict[str, Any]]):
    """A row for each session, so `pandas.DataFrame(results)` is their table."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.document: dict[str, Any] = json.loads(text)
        for session in self.document["sessions"]:
            row = {name: value for name, value in session.items() if name not in _NESTED}
            self.append({**row, **session["qoe_terms"], "chunks": len(session["chunks"]), "error": row.get("error")})

    def chunks(self) -> list[dict[str, Any]]:
        """A row for each chunk."""
        return [
            {**{name: session[name] for name in ("policy", "trace", "user", "session")}, "chunk": number, **chunk}
            for session in self.document["sessions"]
            for number, chunk in enumerate(session["chunks"])
        ]

    def save(self, folder: Path) -> None:
        """Writes results.json, chunks.csv and report.html, as `--out` does."""
        _native.save(self._text, os.fspath(folder))

    def __str__(self) -> str:
        return _native.table(self._text)


def _label(policy: str | Policy) -> str:
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def _named(policies: str | Policy | Iterable[str | Policy] | Mapping[str, Policy | str]) -> Mapping[str, Policy | str]:
    if isinstance(policies, Mapping):
        renamed = [name for name, policy in policies.items() if isinstance(policy, str) and policy != name]
        if renamed:
            raise ValueError(f"a built-in policy keeps its own name, so {renamed[0]!r} cannot be one")
        return policies
    listed = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
    named = {_label(policy): policy for policy in listed}
    if not named or len(named) < len(listed):
        raise ValueError("give policies with different names, or a dict from names to policies")
    return named


class _Sessions:
    """Opens the sessions of Python's policies. After an exception, all of them end at once."""

    def __init__(self, policies: Mapping[str, Any]) -> None:
        self._policies = policies
        self.raised: BaseException | None = None

    def _guarded(self, work: Callable[[Any], Any], argument: object) -> Any:
        if self.raised is not None:
            raise RuntimeError("another session has failed")
        try:
            return work(argument)
        except BaseException as error:
            self.raised = error
            raise

    def open(self, name: str) -> Callable[[str], str]:
        session = self._guarded(Session, self._policies[name])
        return lambda line: self._guarded(session, line)


def simulate(
    traces: Traces,
    policies: str | Policy | Iterable[str | Policy] | Mapping[str, Policy | str],
    **options: object,
) -> Results:
    """Plays each policy on each trace, as `leo-netem sim` does. `options` are its flags, as in `rtt="40ms"`.

    A policy is a built-in one's name, or a function or a class of your own. Its exceptions are raised here, and
    an answer that cannot be followed raises `ValueError`.
    """
    named = _named(policies)
    sessions = _Sessions(named)
    kinds = [(name, not isinstance(policy, str)) for name, policy in named.items()]
    results = Results(_native.simulate(paths_of(traces), kinds, flags_of(options), sessions.open, note))
    if sessions.raised is not None:
        raise sessions.raised
    failed = [row for row in results if row["error"]]
    for row in failed:
        if row["error"].startswith("the policy failed"):
            raise ValueError(f"{row['policy']} on {row['trace']}: {row['error']}")
    warn(results.document["warnings"] + [f"{row['policy']} on {row['trace']}: {row['error']}" for row in failed])
    return results
