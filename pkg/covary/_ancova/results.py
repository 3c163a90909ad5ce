"""The tests, means and differences that a report shows. The fit's own methods make each table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from covary._ancova import tables
from covary._ancova.checks import checks
from covary._ancova.contrasts import holm
from covary._ancova.formula import Term
from covary._ancova.inference import Inference
from covary._errors import TooLargeError
from covary._limits import MOST_MEANS
from covary._output import prose
from covary._output.summary import MOST_ROWS
from covary._typing import Floats, Mask

OF_MEANS = ("at", "se", "level", "df")
OF_CONTRASTS = ("which", "control", "within", "adjust")
MOST_SEPARATE = 7  # terms, as in three factors; of many more, some would be clear by chance


@dataclass(frozen=True, eq=False)
class Effect:
    """A treatment term's test. It compares the levels of `own`, within those of the rest of `by`.

    So several factors in `own` make an interaction. With none, it compares all the combinations.
    """

    by: Term
    own: Term
    test: Mapping[str, float]
    clear: bool

    def inside(self, other: Effect) -> bool:
        """Whether this term's factors are some, but not all, of another's."""
        return set(self.by) < set(other.by)


@dataclass(frozen=True, eq=False)
class Means:
    """A table of means by some factors, and that table as it is `shown`, perhaps with letters."""

    by: list[Hashable]
    table: pd.DataFrame
    shown: pd.DataFrame


class Results:
    """The tables, as the `options` ask for them.

    `main` holds the means that the tests call for, those of the clearest term first, and `other`
    the rest. `contrasts` is there only if the options ask for comparisons.
    """

    def __init__(self, fit: Any, options: Mapping[str, Any]) -> None:
        self.fit, self.options = fit, options
        self.inference: Inference = fit._inference
        self.design = self.inference.design
        self.level: float = options.get("level", 0.95)
        self.transform = self.design.trial.transforms.get(self.design.trial.response)
        self.robust = options.get("se") == "robust"
        self.testing = self.given("df", "se") if self.robust else self.given("df")
        self.design.trial.response_transform(options.get("back_transform", False))  # or refuses
        self.checks = checks(self.inference, fit._balance, robust_errors=self.robust)
        treatments = self.design.treatments
        terms = list(map(treatments.closed, treatments.terms))
        self.tests: pd.DataFrame | None = None
        self.effects: list[Effect] = []
        if all(treatments.count(by) <= MOST_MEANS for by in terms):
            self.tests = fit.anova(**self.testing)
            tests = self.tests.to_dict("records")[: len(terms)]
            clear = _clear(self.tests["p_value"].to_numpy()[: len(terms)], 1 - self.level)
            for k, (by, test) in enumerate(zip(terms, tests, strict=True)):
                earlier = [set(), *map(set, terms[:k])]
                own = tuple(x for x in by if any(set(by) - {x} <= other for other in earlier))
                self.effects.append(Effect(by, own, test, bool(clear[k])))
            if len(self.tests) > len(terms):  # cells are empty, so a term's test is only partial
                test, by = self.tests.iloc[-1].to_dict(), tuple(treatments.levels)
                self.effects = [Effect(by, (), test, test["p_value"] < 1 - self.level)]

        self.contrasts: pd.DataFrame | None = None
        # Beside letters, `adjust` alone asks for no table of contrasts.
        if self.given(*OF_CONTRASTS).keys() - ({"adjust"} if options.get("letters") else set()):
            asked = self.given("by", *OF_CONTRASTS, *OF_MEANS, "back_transform")
            self.contrasts = fit.contrasts(**asked)
        self.refusals: list[str] = []
        if self.given("by", *OF_CONTRASTS):  # show the means that are compared
            self.main, self.other = [self._means(options.get("by"))], []
        else:
            main = _called_for(self.effects) or [(name,) for name in treatments.levels]
            if len(self.effects) == 1:
                main = [treatments.closed(cells.term) for cells in treatments.cells]
            self.main = self._tables(main)
            few = len(terms) <= MOST_SEPARATE
            self.other = self._tables([x for x in terms if x not in main and (few or len(x) < 3)])

    def given(self, *names: str) -> dict[str, Any]:
        """Pick out some of the options."""
        return {name: self.options[name] for name in names if name in self.options}

    @property
    def pairwise(self) -> bool:
        """Whether all pairs are compared, as they are by default."""
        which = self.options.get("which", "pairwise")
        return isinstance(which, str) and which == "pairwise" and "control" not in self.options

    @property
    def place(self) -> str:
        """The covariate values to which the means are adjusted."""
        values = self.inference.reference(self.options.get("at"))
        return prose.joined(self.design.trial.describe(values), 30)

    def _tables(self, terms: Sequence[Term]) -> list[Means]:
        found = []
        for by in terms:
            try:
                found.append(self._means(list(by)))
            except TooLargeError as error:
                self.refusals.append(str(error))
        return found

    def _means(self, by: Any) -> Means:
        options = self.given(*OF_MEANS)
        grid = tables.split(self.inference, by, self.options.get("within"))[0]
        table = shown = self.fit.adjusted_means(list(grid), **options)
        if self.options.get("letters", self.pairwise and 2 < len(table) <= MOST_ROWS):
            options |= self.given("within", *["adjust"] * self.pairwise)
            shown = self.fit.letters(by, **options)
        return Means(list(grid), table, shown)

    def pairs(self, means: Means, **changed: Any) -> pd.DataFrame:
        """Compare all the pairs of a table's means."""
        options = self.given(*OF_MEANS, "adjust", "back_transform") | changed
        return self.fit.contrasts(by=means.by, **options)


def _clear(p_values: Floats, alpha: float) -> Mask:
    """Judge a few terms separately, and many by Holm's steps."""
    return (p_values if len(p_values) <= MOST_SEPARATE else holm(p_values)) < alpha


def _called_for(effects: Sequence[Effect]) -> list[Term]:
    """Choose each factor's means or, where factors clearly interact, those of the combinations."""
    wanted = [effect for effect in effects if effect.clear or len(effect.own) < 2]
    widest = [effect for effect in wanted if not any(map(effect.inside, wanted))]
    widest.sort(key=lambda effect: effect.test["p_value"] if effect.clear else 1)
    return [effect.by for effect in widest]
