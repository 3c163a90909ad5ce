"""What a fit says in words: its warnings and its report."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import counted, listing
from covary._input.table import Labels, describe_left_out
from covary._limits import MOST_PRETESTS_CHECKED
from covary._output import prose
from covary._output.report import Data, Item, Plot, Report, Section, Sheet
from covary._output.summary import Part
from covary._rdd import robust, tables
from covary._rdd.assignment import write
from covary._rdd.design import Design, ErrorKind
from covary._rdd.model import Model

OPTIONS = ("at", "reference", "level", "se")  # of `effects`
_ROWS_PER_COEFFICIENT = 10
_FAR = 4.0  # standard deviations: about as far as the outer ninth of a normal pretest lies
_MOST_NAMED = 5
_MOST_PLOTS = 6

MEANINGS = {
    None: "each group has its own intercepts, slopes and residual covariance",
    "parallel": "the groups share their slopes",
    "shift": "the groups share their slopes and residual covariance",
    "identical": "the groups share their intercepts, slopes and residual covariance",
}
P_VALUES = (
    "Use p_value_small_sample, which allows for the sizes of the groups. p_value is the paper's "
    "chi-square, which is too small unless every group is large."
)
NOT_ROBUST = (
    "The likelihood ratio tests are not robust, nor are the errors of the fit under 'parallel'. "
    "They take the rows as independent, with one variance in each group."
)


def risks(design: Design) -> list[str]:
    """Return the warnings that fitting issues: faults in the data, small groups and remote ones."""
    p, moments, labels = design.p, design.moments, design.groups.tolist()
    enough = _ROWS_PER_COEFFICIENT * (p + 1)
    small = [
        f"Group {label!r} is small: it has {counted(int(count), 'row')}, fewer than {enough}."
        for label, count in zip(labels, moments.counts, strict=True)
        if count < enough
    ]
    gaps = moments.means[:, :p] - moments.total().means[0, :p]
    solved = np.linalg.solve(moments.scatter[:, :p, :p], gaps[:, :, None])[:, :, 0]
    distances = np.sqrt(moments.counts * (gaps * solved).sum(axis=1))  # Mahalanobis's
    far = [
        f"Group {label!r} lies far in a tail: the pretest's mean is {distance:.1f} of the group's "
        "own standard deviations away."
        for label, distance in zip(labels, distances, strict=True)
        if distance > _FAR
    ]
    advice = (
        "Estimates from a small group are unstable, and their intervals rely on normal residuals.",
        "A slight curve would badly bias an extrapolated mean; the effect at the cutoff is safer.",
    )
    found = list(design.warnings)
    for sentences, remark in zip((small, far), advice, strict=True):
        if (others := len(sentences) - _MOST_NAMED) > 0:
            sentences[_MOST_NAMED:] = [f"The same holds for {counted(others, 'other group')}."]
        if sentences:
            found.append(" ".join([*sentences, remark]))
    return found


def warnings(design: Design, bent: Sequence[Hashable]) -> tuple[str, ...]:
    """Return the risks, and a warning of the groups whose regressions look curved."""
    found = risks(design)
    if design.clusters is not None and design.se == "full":
        found.append(
            f"These errors are not robust: they ignore the clusters of {design.cluster!r}."
        )
    if bent:
        found.append(
            f"The regression looks curved in group {listing(bent)} (p < 0.05 after "
            "Bonferroni's correction), and curvature biases the effects. Look at the plot; "
            "transform the variables, or keep to the rows near the cutoff."
        )
    return tuple(found)


def linearity(design: Design) -> tuple[list[Part], list[Hashable]]:
    """Return the report's section on linearity, and the groups whose regressions look curved."""
    if design.with_squares is None:
        return ["Not checked: sums cannot show curvature."], []
    table, kind = tables.linearity(design), "Robust F" if design.se == "robust" else "F"
    bent = table["group"][table["p_value"] < 0.05 / len(table)].drop_duplicates().tolist()
    return [f"{kind} tests of the squared pretest in each group's regression.", table], bent


def report(
    fit: Any, *, at: Any = None, level: float = 0.95, se: ErrorKind | None = None, **options: Any
) -> Report:
    """Report the finding, the design, the effects, the model, the estimates and the tests.

    The keywords are those of the fit's `effects`.
    """
    design, model, intervals = fit._design, fit._model, f"{prose.percent(level)} intervals"
    estimates = fit.estimates(level=level, se=se)
    design = replace(design, se=robust.chosen(design, se))
    df = "Satterthwaite's degrees of freedom"
    if design.se == "robust":
        intervals += f" from robust errors (CR2){_clusters(design)}"
        df = f"robust errors{_clusters(design)}, and Bell and McCaffrey's degrees of freedom"
    assumptions = (
        f"Normal linear regressions on the pretest, by maximum likelihood; "
        f"{MEANINGS[model.hypothesis]}. The pretest alone is taken to decide the group, so each "
        f"regression can be extrapolated to everyone. Intervals are {prose.percent(level)}, with "
        f"{df}. Log-likelihood {model.loglik:.3f}."
    )

    def block(parameter: str, *headings: str) -> list[Part]:
        rows = estimates[estimates["parameter"] == parameter].drop(columns="parameter")
        rows = rows if len(headings) == 2 else rows.drop(columns="other")
        return [rows.rename(columns=dict(zip(("variable", "other"), headings, strict=False)))]

    # The finding speaks of the first two of these: what was asked for, then what is safest.
    places = {} if at is None or isinstance(at, str) else {"at the given values": at}
    places |= {"at the cutoff": "cutoff"} if design.rule or isinstance(at, str) else {}
    places |= {"on the mean": None}
    if isinstance(at, str):
        places["at the cutoff"] = at  # so that any other word is refused
    if model.hypothesis == "identical":
        places = {}
    effects: Any = partial(fit.effects, se=se, **options)
    shown = [
        Section(
            f"Effect {where}" + ": group minus reference" * (place is None),
            _effects(design, effects(place, level=level), place, intervals),
        )
        for where, place in places.items()
    ]
    found = [_effect(design, effects, place, level) for place in list(places.values())[:2]]
    caption = (
        "Each group's regression of {}. A line is solid where its group was observed, and dashed "
        f"where it is extrapolated. Points are the means of {'bins' if design.bins else 'groups'}."
    )
    plots = [Plot(caption.format(y), partial(fit.plot, posttest=y)) for y in design.posttest]
    curvature, bent = linearity(design)
    means: list[Item] = [*block("mean", "posttest"), *plots[:_MOST_PLOTS]]
    if design.q > _MOST_PLOTS:
        means.append(f"A saved page draws only the first {_MOST_PLOTS} posttests.")
    return Report(
        "Regression-discontinuity design",
        [
            Section("Finding", [_finding(design, model, found, bool(bent))]),
            Section("Warnings", warnings(design, bent)),
            Section("Design", _design(design)),
            *shown,
            Section(
                "Extrapolated means: the posttest if everyone had the group's treatment",
                detail=means,
            ),
            Section("Slopes", detail=block("slope", "pretest", "posttest")),
            Section("Likelihood ratio tests", _tests(design, model)),
            Section("Linearity", detail=curvature),
            Section("Model", detail=[assumptions, Sheet("All the parameters", estimates.copy)]),
        ],
        _methods(design, model, intervals),
        _data(design),
    )


def _clusters(design: Design) -> str:
    if design.clusters is None:
        return ""
    return f" clustered by the {design.clusters.max() + 1:,} levels of {design.cluster!r}"


def _finding(design: Design, model: Model, found: list[str], curved: bool) -> str:
    if not found:
        return f"This fit assumes that {MEANINGS[model.hypothesis]}, so it estimates no effect."
    lines = "straight and parallel" if model.hypothesis else "straight"
    doubt = ", but a regression looks curved" if curved else ""
    return (
        f"{' '.join(found)} A difference is the treatment's effect only if "
        f"{prose.joined(design.pretest)} alone decided the groups and the regressions are "
        f"{lines}{doubt}."
    )


def _effect(design: Design, effects: Any, at: Any, level: float) -> str:
    """State one effect or, of several, the clearest after Bonferroni's correction."""
    count = len(effects(at))
    table = effects(at, level=1 - (1 - level) / count)
    table["p_value"] = np.minimum(table["p_value"] * count, 1)
    row, clear = table.loc[table["statistic"].abs().idxmax()], (table["p_value"] < 1 - level).sum()
    where = "Extrapolated to everyone" if at is None else "At the given values"
    score = design.pretest[design.axis]
    point = f"{score} = {write(row[f'at_{score}'])}"
    if isinstance(at, str):
        where = "At the cutoff" + "s" * (len(table[f"at_{score}"].unique()) > 1)
    elif at is not None and count == design.p == 1:
        where = f"At {point}"
    high, low = repr(str(row["group"])), repr(str(row["reference"]))
    if row["estimate"] < 0:
        row, high, low = prose.negated(row), low, high
    groups, figures = f"group {high} minus {low}", prose.estimate(row, level)
    if count == 1 and clear:
        return f"{where}, {row['posttest']} is higher in group {high} than in {low}, by {figures}."
    if count == 1:
        return f"{where}, no difference in {row['posttest']} is clear: {groups} is {figures}."
    place = "" if at is None else f" at {point}"
    return (
        f"{where}, {clear or 'none'} of {count:,} differences {'are' if clear > 1 else 'is'} clear "
        f"after Bonferroni's correction; the {'clearest' if clear else 'nearest'} is in "
        f"{row['posttest']}{place}, where {groups} is {figures}."
    )


def _methods(design: Design, model: Model, intervals: str) -> str:
    pretests, rule = prose.joined(design.pretest, 30), design.rule
    by = f"{rule.score}, cut at {prose.joined(map(write, rule.cutoffs), 30)}" if rule else pretests
    text = [
        f"The data were analysed as a regression-discontinuity design, with "
        f"{int(model.n):,} observations in {len(design.groups):,} groups taken to be assigned by "
        f"{by}.",
        prose.left_out(design.left_out) if design.bins else "They were given as sums.",
        f"Normal linear regressions of {prose.joined(design.posttest, 30)} on {pretests} were "
        "fitted by maximum likelihood (Visser and de Leeuw, 1984); in this model "
        f"{MEANINGS[model.hypothesis]}.",
    ]
    is_robust = design.se == "robust"
    if model.hypothesis != "identical":
        source = "Bell and McCaffrey, 2002" if is_robust else "Satterthwaite, 1946"
        text.append(
            "Effects are differences between the regressions, "
            f"{'at the cutoff and ' * bool(rule)}averaged over the whole population. They had "
            f"{intervals}{',' * is_robust} with approximate degrees of freedom ({source}). Simpler "
            "models were tested by likelihood ratio, with a correction for the groups' sizes"
            f"{' but none for clusters or changing variances' * is_robust}."
        )
    if design.with_squares is not None:
        kind = "robust F" if is_robust else "F"
        text.append(f"Linearity was checked by {kind} tests of squared terms in each group.")
    return " ".join(text)


def _data(design: Design) -> Data:
    """Return the rows or, if the fit has not kept them, each group's moments."""
    if design.rows is None:
        moments, groups = design.moments, Labels(np.arange(len(design.groups)), design.groups)
        means = str(design.names)
        return {"group": groups, "n": moments.counts, means: moments.means, "": moments.scatter}
    values, codes = design.rows
    data = {**dict(zip(design.names, values.T, strict=True)), None: Labels(codes, design.groups)}
    return data if design.clusters is None else {**data, design.cluster: design.clusters * 1.0}


def _design(design: Design) -> list[Part]:
    moments, rule = design.moments, design.rule
    rows = counted(int(moments.counts.sum()), "row")
    text = [
        f"{rows} in {len(design.groups):,} groups{', given as sums' * (design.bins is None)}.",
        f"Pretest: {listing(design.pretest)}. Posttest: {listing(design.posttest)}.",
    ]
    table = pd.DataFrame({"group": design.groups.astype(object), "n": moments.counts.astype(int)})
    if rule is None and design.group is not None:
        text.append(f"The groups are those of column {design.group!r}.")
    if rule is None and (design.bins is None or design.p > MOST_PRETESTS_CHECKED):
        text.append(
            "Not checked: whether the groups overlap, which takes the rows and at most "
            f"{MOST_PRETESTS_CHECKED} pretests."
        )
    if rule:
        cutoffs = ", ".join(map(write, rule.cutoffs))
        text.append(f"Assignment is by {rule.score!r}, cut at {cutoffs}.")
        if design.ties is not None:
            text.append(
                f"Ties: {counted(design.ties, 'row')} exactly at a cutoff; such rows belong to "
                f"the {rule.at_cutoff} side."
            )
        if design.group is not None:
            text.append(f"Column {design.group!r} agrees with the cutoffs.")
            regions = pd.Series(rule.labels()).groupby(design.region_groups).agg(" or ".join)
            table.insert(1, "region", regions)
    if design.bins is not None:
        text.append(describe_left_out(design.left_out))
    for position in (design.axis, design.p):
        name = design.names[position]
        table.insert(table.shape[1], f"mean {name}", moments.means[:, position], True)
    return [" ".join(text), table]


def _effects(design: Design, table: pd.DataFrame, at: Any, intervals: str) -> list[Part]:
    rule, shown = design.rule, () if at is None else design.pretest
    if isinstance(at, str):
        shown = (rule.score,) if rule and len(rule.cutoffs) > 1 else ()
    hidden = [f"at_{name}" for name in design.pretest if name not in shown]
    hidden += ["statistic", *(["posttest"] if design.q == 1 else [])]
    several = " and no allowance for the number of comparisons" * (len(table) > 1)
    return [table.drop(columns=hidden), f"Group minus reference, with {intervals}{several}."]


def _tests(design: Design, model: Model) -> list[Part]:
    table = tables.tests(design, model)
    key = " ".join(f"{name}: {MEANINGS[name]}." for name in table["hypothesis"])
    return [table, key, P_VALUES, *[NOT_ROBUST] * (design.se == "robust")] if len(table) else []
