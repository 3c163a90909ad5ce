"""Time and peak memory as the rows grow, with one blocking factor and with nested ones."""

from __future__ import annotations

import tracemalloc
from functools import partial

from benchmarks import data
from benchmarks.races import adjust
from benchmarks.timing import in_python, written

ROWS = (100_000, 1_000_000, 10_000_000)


def main() -> None:
    """Print the table. Memory is what the fit allocates, beyond the data frame."""
    print("| Blocks | Model | " + " | ".join(f"{rows:,} rows" for rows in ROWS) + " |")
    print("|---|---|" + "--:|" * len(ROWS))
    for blocks in ("block", "site/block"):
        cells: dict[str, list[str]] = {"conditional": [], "joint": []}
        for rows in ROWS:
            trial = data.blocks(round(rows / 5.4), nested="/" in blocks)
            for model, found in cells.items():
                work = partial(adjust, trial, blocks, model=model)
                tracemalloc.start()
                work()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                seconds = in_python(model, work, None).seconds
                found.append(f"{written(seconds)}, {peak / 1e6:,.0f} MB")
        for model, found in cells.items():
            print(f"| `{blocks}` | {model} | {' | '.join(found)} |", flush=True)
