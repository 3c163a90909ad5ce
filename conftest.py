"""A bare ``pytest`` runs the chapters under nbval, as well as the tests."""

pytest_plugins = ["bookbuild.notebooks"]
collect_ignore = ["tests/bookbuild/specimen"]
