"""The classical analysis of variance by strata, for orthogonal designs.

When every two factors are orthogonal, the data split into independent pieces, one for each factor
and for each grouping that two factors share (Tjur, 1984). A piece is what that grouping's means
add to those of all coarser ones. It belongs to the coarsest stratum, and to the first treatment
term, that can tell its levels apart. No model is fitted.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covary._ancova.design import Design
from covary._ancova.formula import label
from covary._ancova.strata import Stratum
from covary._errors import DesignError, counted, listing
from covary._mixed import Factor
from covary._typing import Floats, Ints

_FLAT = 1e-6  # a root mean square, in a standardised covariate, that is only rounding error

Named = tuple[str, Factor]


class Line(NamedTuple):
    """A row of the table. `error` is the residual that tests it."""

    stratum: str
    term: Hashable
    df: int
    sum_sq: float
    error: Line | None = None


@dataclass(frozen=True, eq=False)
class _Piece:
    """Degrees of freedom, and a root of the sums of squares and products, the response's first."""

    df: int
    root: Floats

    def __add__(self, other: _Piece) -> _Piece:
        return _Piece(self.df + other.df, np.vstack([self.root, other.root]))

    def given(self, columns: Sequence[int]) -> tuple[int, float]:
        """Return the df and the sum of squares that a regression on some columns leaves."""
        axes, sizes, _ = np.linalg.svd(self.root[:, columns], full_matrices=False)
        axes, y = axes[:, sizes > _FLAT], self.root[:, 0]
        return self.df - axes.shape[1], float(np.sum((y - axes @ (y @ axes)) ** 2))


def coarsest_first(design: Design) -> list[Stratum]:
    """List the table's strata: every blocking or random term, and last the rows."""
    strata = [*design.fixed_blocks, *design.strata, *design.random_treatments]
    return sorted(strata, key=lambda part: part.factor.size)


def orthogonal(design: Design) -> bool:
    """Whether the design has a table by strata."""
    try:
        return bool(analysis(design))
    except DesignError:
        return False


def analysis(design: Design) -> tuple[list[Line], str]:
    """Return the lines of the table, the coarsest stratum first, and a note."""
    trial, treatments, values = design.trial, design.treatments, design.values
    complete = design.complete
    if (count := int(complete.sum())) == 0:
        raise _refusal("no row has every value")
    rows = slice(None) if count == len(complete) else complete
    blocks = coarsest_first(design)
    strata = [(part.name, part.factor.take(rows)) for part in blocks]
    terms = [(label(x), trial.factor(treatments.closed(x)).take(rows)) for x in treatments.terms]
    random = [part not in design.fixed_terms for part in blocks]
    lacking = len(design.response.values[design.rows]) - count
    for (name, factor), sampled in zip(strata, random, strict=True):
        if sampled and (least := factor.counts.min()) < (most := factor.counts.max()):
            raise _refusal(f"the levels of {name!r} hold from {least:,} to {most:,} complete rows")
    pieces = _pieces(values[:, rows], strata, terms, random)

    sources = [trial.source(x.name) for x in design.covariates]
    lines, unadjusted, unit = [], [], count * design.response.scale**2
    for (stratum, _), own in zip(strata, pieces, strict=True):
        error = own.pop(len(terms), _Piece(0, np.zeros((1, len(values)))))
        slopes = list(range(1, len(values)))
        if slopes and error.given(slopes)[0] == 0:
            slopes = []
            unadjusted += [stratum] * bool(error.df or own)
        df, rest = error.given(slopes)
        residual = Line(stratum, "residual", df, unit * rest)
        # Each line is what the residual would gain if its term were dropped.
        dropped: list[tuple[Hashable, tuple[int, float]]] = [
            (terms[k][0], (error + own[k]).given(slopes)) for k in sorted(own)
        ]
        for source in dict.fromkeys(sources):
            if (wider := error.given([j for j in slopes if sources[j - 1] != source]))[0] > df:
                dropped.append((source, wider))
        for term, (more, total) in dropped:
            lines.append(Line(stratum, term, more - df, unit * max(total - rest, 0), residual))
        lines += [residual] * bool(df)

    note = []
    if sources:
        note.append("Each sum of squares is adjusted for the covariates' slopes in its stratum.")
    if design.separate:
        note.append("Unlike the model, this table gives all treatments the same slopes.")
    if unadjusted:
        note.append(f"Not adjusted, for lack of degrees of freedom: {listing(unadjusted)}.")
    if len(terms) > 1 and any(np.ptp(factor.counts) for _, factor in terms):
        note.append("Here treatments count by their replication; in anova(), equally.")
    if lacking:
        note.append(f"Left out here for lack of a value: {counted(lacking, 'row')}.")
    return lines, " ".join(note)


def _pieces(
    values: Floats, strata: Sequence[Named], terms: Sequence[Named], random: Sequence[bool]
) -> list[dict[int, _Piece]]:
    """Sweep out each grouping's means. In each stratum, the residual's place follows the terms'."""
    values = (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1])
    found: list[dict[int, _Piece]] = [{} for _ in strata]
    swept: list[tuple[Factor, int]] = []
    for group in _groupings([*terms, *strata])[1:]:
        df = group.size - 1 - sum(df for coarser, df in swept if group.within(coarser))
        if df == 0:
            continue
        swept.append((group, df))
        means = group.means(values)
        values = values - means[:, group.codes]
        piece = _Piece(df, np.asarray(np.linalg.qr((means * np.sqrt(group.counts)).T, mode="r")))
        s, *others = (s for s, (_, factor) in enumerate(strata) if factor.within(group))
        for name, other in (strata[k] for k in others if random[s]):
            if not other.within(strata[s][1]):  # the piece would have a variance of its own
                raise _refusal(f"{strata[s][0]!r} and {name!r} lie in larger blocks, not named")
        k = next((k for k, (_, factor) in enumerate(terms) if factor.within(group)), len(terms))
        found[s][k] = found[s][k] + piece if k in found[s] else piece
    return found


def _groupings(named: Sequence[Named]) -> list[Factor]:
    """List some factors and all the groupings that they share, from the whole trial downwards."""
    whole = Factor(np.zeros_like(named[0][1].codes), 1)
    found = [whole]
    for k, (name, factor) in enumerate(named):
        for other_name, other in named[:k]:
            if not _proportional(factor, other):
                raise _refusal(f"{other_name!r} and {name!r} are not evenly crossed")
        for new in [factor, *(_shared(factor, other) for other in found)]:
            if not any(new.size == old.size and new.within(old) for old in found):
                found.append(new)
    return sorted(found, key=lambda factor: factor.size)


def _shared(a: Factor, b: Factor) -> Factor:
    """Return the finest grouping in which two orthogonal factors are both nested."""
    coarse, fine = (a, b) if a.size < b.size else (b, a)
    if coarse.size == 1 or fine.size == len(fine.codes) or fine.within(coarse):
        return coarse
    lowest: Ints = np.full(b.size, a.size)
    np.minimum.at(lowest, b.codes, a.codes)
    return Factor.of(lowest[b.codes], a.size)


def _proportional(a: Factor, b: Factor) -> bool:
    """Whether two factors meet in proportion, within each level of the grouping that they share."""
    if (shared := _shared(a, b)) in (a, b):
        return True
    both, each, other, total = (x.counts[x.codes] for x in (a.cross(b), a, b, shared))
    return a.within(shared) and np.array_equal(both * total, each * other)


def _refusal(fault: str) -> DesignError:
    return DesignError(
        f"The table by strata needs an orthogonal design, but {fault}. Use anova(), which tests "
        "the treatments in any design."
    )
