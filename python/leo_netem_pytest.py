"""The fixture `leo_lab`, which pytest finds by itself once the package is installed.

Every pytest run imports this, so it is outside the package, and imports that only for a test that wants a lab.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from leo_netem import Lab


# A marker's lists, and the option that each of their items is.
_SWEPT = {"seeds": "seed", "starts": "start"}


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "leo_lab(trace=None, seeds=None, starts=None, **options): the arguments of the fixture's leo_netem.Lab; "
        "the test runs for each seed and start",
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    marker = metafunc.definition.get_closest_marker("leo_lab")
    if marker is None or "leo_lab" not in metafunc.fixturenames:
        return
    cases: list[dict[str, object]] = [{}]
    for name, option in _SWEPT.items():
        values = marker.kwargs.get(name)
        if values is not None:
            items = values.split(",") if isinstance(values, str) else list(values)
            cases = [{**case, option: item} for case in cases for item in items]
    if cases != [{}]:
        names = ["-".join(f"{option}-{item}" for option, item in case.items()) for case in cases]
        metafunc.parametrize("leo_lab", cases, ids=names, indirect=True)


@pytest.fixture
def leo_lab(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> Iterator["Lab"]:
    """A lab that is up for one test."""
    from leo_netem import Lab

    marker = request.node.get_closest_marker("leo_lab")
    arguments, options = (marker.args, marker.kwargs) if marker else ((), {})
    case = getattr(request, "param", {})
    for option, item in case.items():
        monkeypatch.setenv(f"LEO_{option.upper()}", str(item))
    fixed = {name: value for name, value in options.items() if name not in _SWEPT}
    with Lab(*arguments, **(fixed | case)) as lab:
        yield lab
