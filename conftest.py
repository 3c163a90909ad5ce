"""A bare ``pytest`` runs the chapters under nbval, as well as the tests."""

import pytest

pytest_plugins = ["bookbuild.notebooks"]
collect_ignore = ["tests/bookbuild/specimen"]


def pytest_make_parametrize_id(val, argname):
    """Name no test after a file's bytes: they may hold the time, and xdist's workers must agree."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def examples_stand_alone(request):
    """Hide a module's own names from its examples, so that a reader can paste them anywhere."""
    if isinstance(request.node, pytest.DoctestItem):
        request.node.dtest.globs.clear()
