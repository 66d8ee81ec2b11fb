"""Whole simulations, and their results."""

import copy
import functools
import inspect
import json
import os
import pickle
import types
from collections.abc import Iterable, Mapping
from typing import Any

from . import _native
from ._options import Path, Traces, flags_of, note, paths_of, warn
from .protocol import Policy, Session

_NESTED = ("qoe_terms", "chunks", "handoff_log", "cell", "live_chunks")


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
    if isinstance(policy, functools.partial):
        return _label(policy.func)
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def _named(policies: str | Policy | Iterable[str | Policy] | Mapping[str, Policy | str]) -> Mapping[str, Policy | str]:
    if isinstance(policies, Mapping):
        return policies
    listed = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
    named = {_label(policy): policy for policy in listed}
    if not named or len(named) < len(listed):
        raise ValueError("give policies with different names, or a dict from names to policies")
    return named


def _copied(thing: Any) -> Any:
    """A deep copy. What cannot be copied, such as a lock or an ONNX session, is shared."""
    if inspect.ismethod(thing):
        return types.MethodType(thing.__func__, _copied(thing.__self__))
    try:
        return copy.deepcopy(thing)
    except (TypeError, RuntimeError, pickle.PicklingError):
        shared = {}
        for part in getattr(thing, "__dict__", {}).values():
            try:
                copy.deepcopy(part)
            except (TypeError, RuntimeError, pickle.PicklingError):
                shared[id(part)] = part
        return copy.deepcopy(thing, shared) if shared else thing


def simulate(
    traces: Traces,
    policies: str | Policy | Iterable[str | Policy] | Mapping[str, Policy | str],
    **options: object,
) -> Results:
    """Plays each policy on each trace, as `leo-netem sim` does. `options` are its flags, as in `rtt="40ms"`.

    A policy is a built-in one's name, or a function, a class or an instance of your own. Each session gets a new
    instance of a class, and a copy of an instance. A dict names the policies. Their exceptions are raised here, and
    an answer that cannot be followed raises `ValueError`.
    """
    named = _named(policies)
    kinds = [(name, policy if isinstance(policy, str) else None) for name, policy in named.items()]

    def open_session(name: str) -> Session:
        # A partial's arguments are the caller's own, as a function's globals are.
        policy: Any = named[name]
        return Session(policy if isinstance(policy, functools.partial) else _copied(policy))

    results = Results(_native.simulate(paths_of(traces), kinds, flags_of(options), open_session, note))
    failed = [row for row in results if row["error"]]
    for row in failed:
        if row["error"].startswith("the policy failed"):
            raise ValueError(f"{row['policy']} on {row['trace']}: {row['error']}")
    warn(results.document["warnings"] + [f"{row['policy']} on {row['trace']}: {row['error']}" for row in failed])
    return results
