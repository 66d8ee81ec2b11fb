"""The fixture `leo_lab`, which pytest finds by itself once the package is installed.

Every pytest run imports this, so it is outside the package, and imports that only for a test that wants a lab.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from leo_netem import Lab


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "leo_lab(trace=None, **options): the arguments of the fixture's leo_netem.Lab")


@pytest.fixture
def leo_lab(request: pytest.FixtureRequest) -> Iterator["Lab"]:
    """A lab that is up for one test."""
    from leo_netem import Lab

    marker = request.node.get_closest_marker("leo_lab")
    with Lab(*marker.args, **marker.kwargs) if marker else Lab() as lab:
        yield lab
