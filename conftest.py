"""A bare ``pytest`` runs the chapters under nbval, as well as the tests."""

pytest_plugins = ["bookbuild.notebooks"]
collect_ignore = ["tests/bookbuild/specimen"]


def pytest_make_parametrize_id(val, argname):
    """Name no test after a file's bytes: they may hold the time, and xdist's workers must agree."""
    return argname if isinstance(val, bytes) else None
