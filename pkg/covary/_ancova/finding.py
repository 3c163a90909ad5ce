"""The two or three sentences with which a report opens. They say only what its tables show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covary._ancova.formula import label
from covary._ancova.results import MOST_SEPARATE, Effect, Means, Results
from covary._output import prose
from covary._output.summary import MOST_ROWS, rounded

_MOST_NAMED = 3  # of the terms that are not clear


def finding(results: Results) -> str:
    """Say what the tests show, how large the differences are, and what else must be read."""
    sentences = [_tests(results)]
    if not results.pairwise or "within" in results.options:
        sentences.append(_comparisons(results))
    elif results.main:
        sentences.append(_range(results, results.main[0]))
    warned, failed = (
        len(results.fit.warnings),
        [x.name.lower() for x in results.checks if x.doubtful],
    )
    doubts = [f"the warning{'s' * (warned > 1)}"] * bool(warned)
    doubts += [f"the check{'s' * (len(failed) > 1)} of {prose.joined(failed)}"] * bool(failed)
    if doubts:
        sentences.append(f"Read {prose.joined(doubts)} before relying on this.")
    return " ".join(sentences)


def _tests(results: Results) -> str:
    design, effects, level = results.design, results.effects, results.level
    response = str(design.response.name)
    if design.covariates:
        names = design.trial.sources
        how = "at the mean of" if design.separate else "adjusted for"
        response += f", {how} {prose.joined(names, 5)},"
    if not effects:
        return "The treatments have too many combinations to be tested."
    tested = [effect for effect in effects if not np.isnan(effect.test["p_value"])]
    if not tested:
        return f"The treatments have no overall test{' with robust errors' * results.robust}."
    if len(effects) > 1:
        how = f"separate tests at {prose.percent(1 - level)}"
        if len(effects) > MOST_SEPARATE:
            how = f"{len(effects)} tests held to {prose.percent(1 - level)} in all by Holm's method"
        return f"In {how}, {response} shows {_terms(effects, tested, level)}."
    [effect] = effects
    among = f"the combinations of {prose.joined(effect.by)}"
    if len(effect.by) == 1:
        name, levels = effect.by[0], design.treatments.levels[effect.by[0]]
        among = f"the {len(levels):,} levels of {name}"
        among = prose.joined(f"{name} {x}" for x in levels) if len(levels) == 2 else among
    claim, test = f"{response} differs between {among}", prose.f_test(effect.test, level)
    if effect.clear:
        return f"Mean {claim}: {test}."
    return f"The data do not show that mean {claim}, though it may: {test}."


def _terms(effects: Sequence[Effect], tested: Sequence[Effect], level: float) -> str:
    # A factor's average effect says little when that effect depends on another factor.
    wider = [effect for effect in tested if effect.clear and len(effect.own) > 1]
    told = [x for x in tested if not any(x.inside(y) and {*x.own} <= {*y.own} for y in wider)]
    clear, rest = ([_named(x, level) for x in told if x.clear == side] for side in (True, False))
    text = f"a clear {prose.joined(clear)}" * bool(clear) + ", but " * bool(clear and rest)
    if len(rest) + bool(clear) > _MOST_NAMED:
        text += f"nothing clear in {len(rest)} {'other ' * bool(clear)}terms"
    elif rest:
        text += f"no clear {prose.joined(rest, word='or')}"
    untested = [label(effect.by) for effect in effects if effect not in tested]
    return text + f"; {prose.joined(untested)} cannot be tested" * bool(untested)


def _named(effect: Effect, level: float) -> str:
    within = [name for name in effect.by if name not in effect.own]
    what = f"difference between the combinations of {prose.joined(within)}"
    if effect.own:
        what = f"{'interaction' if effect.own[1:] else 'effect'} of {prose.joined(effect.own)}"
        what += f" within {prose.joined(within)}" * bool(within)
    return f"{what} ({prose.p_value(effect.test['p_value'], level)})"


def _range(results: Results, means: Means) -> str:
    """Give the lowest and highest means, and an interval that allows for their being chosen."""
    table, level, transform = means.table, results.level, results.transform
    logs = transform if transform and transform.function == "log" else None
    what = f"means of {transform.name}" if transform else "means"
    what = f"geometric means of {logs.column}" if logs else what
    what += f" by {prose.joined(means.by)}" * (len(results.design.treatments.levels) > 1)
    values = table["estimate"].to_numpy()
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        return f"The design cannot estimate {'most of ' * len(known)}the {what}."
    low, high = known[np.argsort(values[known], kind="stable")[[0, -1]]]
    shown = rounded(logs.back(table) if logs else table)
    first, last = (
        f"{shown['estimate'][k]} ({':'.join(shown.iloc[k, : len(means.by)])})" for k in (low, high)
    )
    ends = f"are {first} and {last}" if len(known) == 2 else f"run from {first} to {last}"
    text = f"{_start(results)} {'estimable ' * (len(known) < len(table))}{what} {ends}"
    if len(table) > MOST_ROWS:
        return f"{text}, though the extremes of so many estimates tend to overstate the range."
    pairs, (i, j) = results.pairs(means, back_transform=False), np.triu_indices(len(table), 1)
    extremes = pairs[(i == min(low, high)) & (j == max(low, high))]
    if low < high:
        extremes = extremes.assign(**prose.negated(extremes))
    row = (logs.back(extremes, differences=True) if logs else extremes).iloc[0]
    text += f", a {'ratio' if logs else 'difference'} of {prose.estimate(row, level, test=False)}"
    count, clear = pairs["p_value"].count(), (pairs["p_value"] < 1 - level).sum()
    if count < 2:
        return f"{text}."
    share = f"all {count}" if clear == count else f"{clear or 'none'} of the {count}"
    share += " testable" * int(count < len(pairs))
    return f"{text}; {_allowing(pairs)}, {share} pairs clearly differ{'s' * int(clear == 1)}."


def _comparisons(results: Results) -> str:
    """Count the comparisons that are clear, and give the clearest."""
    assert results.contrasts is not None
    table, level = results.contrasts.dropna(subset="p_value"), results.level
    if table.empty:
        return "The comparisons that were asked for cannot be tested."
    order = np.lexsort([-table["statistic"].abs(), table["p_value"]])
    row, clear = table.iloc[order[0]], (table["p_value"] < 1 - level).sum()
    *within, (_, name) = rounded(table.iloc[order[:1]]).iloc[0].loc[:"contrast"].items()
    name += "".join(f" at {factor} = {value}" for factor, value in within)
    if transform := results.transform:
        ratio = transform.function == "log" and results.options.get("back_transform")
        name += (" (as a ratio)" * (" / " not in name)) if ratio else f" in {transform.name}"
    if len(table) == 1:
        name = name if name.startswith("contrast") else f"contrast {name}"
        return f"{_start(results)} {name} is {prose.estimate(row, level)}."
    across = " within each level, and with no allowance across the levels"
    how = _allowing(table) + across * (bool(within) and table.attrs["_adjust"] != "none")
    return (
        f"{_start(results)} {'clearest' if clear else 'nearest to clear'} of {len(table):,} "
        f"comparisons is {name}, at {prose.estimate(row, level)}; {how}, "
        f"{clear or 'none'} of them {'are' if clear > 1 else 'is'} clear."
    )


def _start(results: Results) -> str:
    """Begin a sentence, with the covariates' values if they matter."""
    if "at" not in results.options and not results.design.separate:
        return "The"
    return f"At {results.place}, the"


def _allowing(contrasts: pd.DataFrame) -> str:
    name = contrasts.attrs["_adjust"].capitalize()
    return "with no allowance for their number" if name == "None" else f"by {name}'s method"
