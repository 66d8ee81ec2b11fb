"""The plugin `leo_netem_pytest`, by its other name."""

from leo_netem_pytest import leo_lab, pytest_configure

__all__ = ["leo_lab", "pytest_configure"]
