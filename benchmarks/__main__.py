"""Print the tables of ``docs/performance.md``: ``python -m benchmarks [name ...]``."""

from __future__ import annotations

import argparse
import os
import platform
from collections.abc import Callable
from importlib.metadata import version

from benchmarks import scaling
from benchmarks.races import RACES, Race
from benchmarks.timing import written
from covary.r._session import run

_AGREE = 0.01  # in log-likelihood; the peers run with their default tolerances
_PYTHON = ("numpy", "scipy", "pandas", "mixedlm", "mixedlm-rs", "statsmodels", "scikit-learn")
_R = ("base", "lme4", "emmeans", "nlme", "glmmTMB")


def report(race: Callable[[], Race]) -> None:
    """Print a row for each peer. A peer that reaches another optimum stops the run."""
    (ours, _), *peers = race()
    start = f"| {race.__doc__} | {written(ours.seconds)} |"
    if not peers:
        print(f"{start} | | | |", flush=True)
    for peer, target in peers:
        if ours.loglik and peer.loglik and not abs(ours.loglik - peer.loglik) < _AGREE:
            raise SystemExit(f"{race.__doc__}: {ours} and {peer} disagree.")
        ratio = peer.seconds / ours.seconds
        goal = f"{target:.3g}, {'met' if ratio >= target else '**missed**'}" if target else ""
        shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2g}" if ratio < 1 else f"{ratio:.1f}"
        print(f"{start} {peer.name} | {written(peer.seconds)} | {shown} | {goal} |", flush=True)
        start = "| | |"


def versions() -> str:
    """Describe the machine and the software."""
    r = run(f"sapply(c{_R}, function(name) unlist(packageVersion(name)), simplify = FALSE)", *_R)
    found = {"Python": platform.python_version()} | {name: version(name) for name in _PYTHON}
    found |= {name.replace("base", "R"): ".".join(f"{x:.0f}" for x in r[name]) for name in _R}
    software = ", ".join(f"{name} {number}" for name, number in found.items())
    return f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}. {software}."


def main() -> None:
    names = [*(race.__name__ for race in RACES), "scaling"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", nargs="*", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().name or names
    if unknown := set(chosen) - set(names):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(names)}")
    print(versions(), end="\n\n")
    print("| Work | covary | Peer | Its time | Ratio | Target |\n|---|--:|---|--:|--:|---|")
    for race in RACES:
        if race.__name__ in chosen:
            report(race)
    if "scaling" in chosen:
        print()
        scaling.main()


if __name__ == "__main__":
    main()
