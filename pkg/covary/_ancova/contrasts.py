"""Comparisons among adjusted means, with adjustments for their number."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from covary._ancova.formula import Term, label
from covary._ancova.grid import ReferenceGrid, Triple
from covary._errors import DesignError, TooLargeError, check_choice, listing, suggest
from covary._input.names import spelt
from covary._input.numerals import as_numbers
from covary._limits import MOST_CONTRASTS
from covary._output.intervals import t_columns
from covary._typing import Floats, Ints

Adjustment = Literal["tukey", "dunnett", "holm", "none"]
ContrastKind = Literal["pairwise", "control", "polynomial"]
_ADJUSTED = ("conf_low", "conf_high", "p_value")
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


@dataclass(frozen=True, eq=False)
class Family:
    """The means that are compared with each other: their rows in a grid, and their labels."""

    rows: Ints
    labels: Sequence[tuple[Any, ...]]

    @property
    def texts(self) -> list[str]:
        """The labels, as a contrast's name has them."""
        return list(map(label, self.labels))

    def pairs(self, control: Any) -> tuple[Ints, Ints]:
        """Return the positions of every pair of means, or of each other mean and the control."""
        if control is None:
            first, second = np.triu_indices(len(self.rows), 1)
            return first, second
        position = self._find(control)
        others = np.delete(np.arange(len(self.rows)), position)
        return others, np.full(len(others), position)

    def _find(self, key: Any) -> int:
        given = tuple(key) if isinstance(key, tuple | list) else (key,)
        if given in self.labels:
            return self.labels.index(given)
        text, parts = label(tuple(map(spelt, given))), [tuple(map(spelt, x)) for x in self.labels]
        found = [k for k, own in enumerate(self.texts) if text in (own, label(parts[k]))]
        # One factor's level is enough if only one mean has it, as a control beside a factorial.
        found = found or [k for k, own in enumerate(parts) if text in own]
        if len(found) != 1:
            raise DesignError(f"No one mean is labelled {key!r}. {suggest(text, self.texts)}")
        return found[0]

    def weights(self, name: Any, given: Any) -> Floats:
        """Read a user's contrast."""
        weights = np.zeros(len(self.rows))
        keyed = hasattr(given, "items")
        places = [self._find(key) for key, _ in given.items()] if keyed else range(len(weights))
        try:
            values = np.array([value for _, value in given.items()] if keyed else given, float)
        except (TypeError, ValueError):
            values = np.array([])
        if values.shape != (len(places),) or not np.isfinite(values).all() or not values.any():
            raise DesignError(
                f"Contrast {name!r} needs {len(weights)} finite weights, not all zero, in the "
                f"order {listing(self.texts)}; or a dict from labels to weights."
            )
        np.add.at(weights, list(places), values)
        return weights

    def polynomials(self, factor: Hashable) -> tuple[dict[str, Floats], str]:
        """Return orthogonal polynomials in the last factor, and a note on its levels' spacing.

        Each is scaled to give the leading coefficient of the curve of its degree through the means.
        """
        levels = [own[-1] for own in self.labels]
        if len(set(levels)) < len(levels):
            raise DesignError(
                "Polynomial contrasts are along one factor. Name it with by= and, for a curve at "
                "each level of another, name that with within= as well."
            )
        x = as_numbers(levels, None)[0]
        note = f"Each is the leading coefficient of a curve of that degree in {factor!r}"
        if np.isnan(x).all():
            x = np.arange(len(levels), dtype=float)
            note += f", whose levels are taken as one unit apart in the order {listing(levels, 20)}"
        elif len(np.unique(x[np.isfinite(x)])) < len(x):
            raise DesignError(
                f"The levels of {factor!r}, {listing(levels, 20)}, are not all different numbers, "
                "so their spacing is unknown. Give each its number, such as 0 for a control."
            )
        note += f". Degrees above {len(_DEGREES)} are not shown" * (len(x) > len(_DEGREES) + 1)
        x, monic = x - x.mean(), [np.ones(len(x))]
        for _ in _DEGREES[: len(x) - 1]:
            curve = x * monic[-1]
            for lower in monic * 2:  # the second pass removes the first's rounding error
                curve -= lower * (lower @ curve) / (lower @ lower)
            monic.append(curve)
        return {name: p / (p @ p) for name, p in zip(_DEGREES, monic[1:], strict=False)}, f"{note}."


def families(grid: ReferenceGrid, within: Term) -> list[Family]:
    """Split a grid's means by the levels of its first factors, `within`."""
    rows: dict[tuple[Any, ...], list[int]] = {}
    count = len(within)
    labels = list(zip(*grid.labels.values(), strict=True))
    for row, own in enumerate(labels):
        rows.setdefault(own[:count], []).append(row)
    return [Family(np.array(own), [labels[k][count:] for k in own]) for own in rows.values()]


class Comparisons:
    """The contrasts that a user asked for, in each family of a grid's means.

    They are either `pairs` of the grid's rows, or rows of `weights`. `parts` holds the positions
    of each family's contrasts among them all.
    """

    def __init__(
        self, grid: ReferenceGrid, which: Any, control: Any, within: Term = (), sign: str = "-"
    ) -> None:
        self._grid, self._control, self._sign = grid, control, sign
        every = families(grid, within)
        self.families = [family for family in every if len(family.rows) > 1]
        if not self.families:
            raise DesignError(
                f"Each level of {label(within)!r} has one mean, so there is nothing to compare "
                "within it. Name another factor with by= to compare its levels."
            )
        self.notes = [f"Each level of {label(within)!r} is a family of its own."] * bool(within)
        self.notes += ["One with a single mean has no comparison."] * (self.families != every)
        self.pairs: tuple[Ints, Ints] | None = None
        if isinstance(which, str):
            check_choice("which", which, get_args(ContrastKind))
        self._polynomial = isinstance(which, str) and which == "polynomial"
        paired = isinstance(which, str) and not self._polynomial
        self.names = self._pair(which) if paired else self._weigh(which)
        ends = np.cumsum([len(names) for names in self.names])
        self.parts = np.split(np.arange(ends[-1]), ends[:-1])

    def _pair(self, which: str) -> list[list[Any]]:
        if self._control is None:
            if which == "control":
                known = listing(self.families[0].texts)
                raise DesignError(f"Name the control, with control= and one of {known}.")
            sizes = np.array([len(family.rows) for family in self.families])
            if (count := sizes @ (sizes - 1) // 2) > MOST_CONTRASTS:
                raise TooLargeError(
                    f"{sizes.sum():,} means make {count:,} pairs, and the limit is "
                    f"{MOST_CONTRASTS:,}. Compare them with one control, by contrasts('control', "
                    "control=...), and check that no measurement is given as a treatment."
                )
        names, rows = [], []
        for family in self.families:
            pairs, texts = np.array(family.pairs(self._control)), family.texts
            names.append([f"{texts[i]} {self._sign} {texts[j]}" for i, j in pairs.T.tolist()])
            rows.append(family.rows[pairs])
        first, second = np.hstack(rows)
        self.pairs = first, second
        return names

    def _weigh(self, which: Any) -> list[list[Any]]:
        named = which if isinstance(which, Mapping) else {"contrast": which}
        if self._control is not None and self._polynomial:
            raise DesignError("Polynomial contrasts have no control. Leave control= unset.")
        if self._control is not None or not named:
            raise DesignError("Give weights for at least one contrast, and no control=.")
        if all(np.isscalar(weight) for weight in named.values()):
            named = {"contrast": named}
        names, rows = [], []
        for family in self.families:
            if self._polynomial:
                own, note = family.polynomials(list(self._grid.labels)[-1])
                self.notes += [note] * (note not in self.notes)
            else:
                own = {name: family.weights(name, given) for name, given in named.items()}
            names.append(list(own))
            rows.append(np.zeros((len(own), len(self._grid.value))))
            rows[-1][:, family.rows] = list(own.values())
        self.weights = weights = np.vstack(rows)
        # Beyond rounding error, such as thirds have.
        if (np.abs(weights.sum(axis=1)) > 1e-12 * np.abs(weights).max(axis=1)).any():
            self.notes.append(
                "Some weights do not sum to zero, so they give a level, not a difference."
            )
        return names

    def adjustment(self, adjust: Adjustment | None) -> Adjustment:
        """Settle the adjustment: Tukey's for all pairs, none for polynomials, or else Holm's."""
        if adjust is None:
            if self.pairs is None:
                return "none" if self._polynomial else "holm"
            two = all(len(family.rows) == 2 for family in self.families)
            return "tukey" if self._control is None or two else "holm"
        check_choice("adjust", adjust, get_args(Adjustment))
        if adjust == "tukey" and self.pairs is None:
            raise DesignError("adjust='tukey' is for differences of two means. Use 'holm'.")
        if adjust == "dunnett" and self._control is None:
            raise DesignError(
                "adjust='dunnett' is for comparisons with a control. Name it with control= or, "
                "for all pairs, use adjust='tukey'."
            )
        return adjust

    def table(self, adjust: Adjustment, level: float) -> dict[str, Floats]:
        """Estimate and test the contrasts. The adjustment counts a family's estimable ones."""
        if self.pairs is None:
            found = self._grid.weighted(self.weights)
        else:
            found = self._grid.differences(*self.pairs)
        columns = t_columns(*found, level, test=True)
        for part in self.parts if adjust != "none" else []:
            if len(known := part[~np.isnan(columns["p_value"][part])]) > 1:
                own = found[0][known], found[1][known], found[2][known]
                if adjust == "holm":
                    adjusted = _holm(own, columns["p_value"][known], level)
                else:
                    adjusted = self._largest(own, known, adjust == "dunnett", level)
                for name, values in zip(_ADJUSTED, adjusted, strict=True):
                    columns[name][known] = values
        return columns

    def _largest(self, found: Triple, known: Ints, one_control: bool, level: float) -> Triple:
        """Return limits and p-values from the distribution of a family's largest |t|."""
        from covary._ancova import tukey  # deferred: it would slow `import covary`

        assert self.pairs is not None
        (estimate, error, df), first, second = found, self.pairs[0][known], self.pairs[1][known]
        count, normal = len(np.union1d(first, second)), None
        if one_control:
            from covary._ancova.dunnett import largest_tail

            half = self._grid.covariance[first] - self._grid.covariance[second]
            normal = largest_tail(half[:, first] - half[:, second])
        margin = tukey.critical(level, count, df, normal) * error
        return estimate - margin, estimate + margin, tukey.tail(estimate / error, count, df, normal)


def _holm(found: Triple, p_values: Floats, level: float) -> Triple:
    """Return Holm's p-values, after Bonferroni's limits, since his steps have none of their own."""
    wider = t_columns(*found, 1 - (1 - level) / len(p_values))
    return wider["conf_low"], wider["conf_high"], holm(p_values)


def holm(p_values: Floats) -> Floats:
    """Adjust p-values by Holm's steps. A NaN counts among the tests, and stays NaN."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]
