"""The fixture `leo_lab`, which pytest finds by itself once the package is installed."""

from collections.abc import Iterator

import pytest

from .lab import Lab


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "leo_lab(trace=None, **options): the arguments of the fixture's leo_netem.Lab")


@pytest.fixture
def leo_lab(request: pytest.FixtureRequest) -> Iterator[Lab]:
    """A lab that is up for one test."""
    marker = request.node.get_closest_marker("leo_lab")
    with Lab(*marker.args, **marker.kwargs) if marker else Lab() as lab:
        yield lab
