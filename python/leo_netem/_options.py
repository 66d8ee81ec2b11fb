"""From Python's arguments to the command line's."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping

Path = str | os.PathLike[str]
Traces = Path | Iterable[Path] | None

# These take a word where other switches take nothing.
_WORDS = {"failover": ("off", "on"), "reconfiguration": ("false", "true")}


def paths_of(traces: Traces) -> list[str]:
    if traces is None:
        return []
    paths = [os.fspath(traces)] if isinstance(traces, str | os.PathLike) else [os.fspath(each) for each in traces]
    if not paths:
        raise ValueError("the list of traces is empty; name some, or leave it out for the default sky")
    return paths


def flags_of(options: Mapping[str, object]) -> list[str]:
    """Turns `sky_noise=0.2` into `--sky-noise=0.2`. `None` and `False` leave a flag out."""
    flags = []
    for name, value in options.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if isinstance(value, bool) and name in _WORDS:
            flags.append(f"{flag}={_WORDS[name][value]}")
        elif value is True:
            flags.append(flag)
        elif name == "ladder" and isinstance(value, list | tuple):
            flags.append(f"{flag}={','.join(map(str, value))}")
        elif isinstance(value, list | tuple):
            flags.extend(f"{flag}={each}" for each in value)
        elif value is not None and value is not False:
            flags.append(f"{flag}={value}")
    return flags


def note(text: str) -> None:
    """What was assumed about an input."""
    logging.getLogger("leo_netem").info(text)


def warn(texts: Iterable[str]) -> None:
    """Reasons to distrust a result."""
    for text in texts:
        warnings.warn(text, stacklevel=3)
