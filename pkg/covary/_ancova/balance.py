"""Whether the treatments differ in the covariates, which in a randomised trial they should not."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covary._ancova.design import Design, unadjusted
from covary._ancova.formula import Term, factors
from covary._ancova.grid import FTest
from covary._ancova.inference import Inference
from covary._ancova.model import Model
from covary._ancova.trial import indicator
from covary._errors import CovaryError
from covary._typing import Floats

LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Balance:
    """An analysis of variance of each covariate, in the trial's design, made when it is needed."""

    design: Design

    @cached_property
    def tests(self) -> dict[Hashable, FTest]:
        """The test of all the treatment terms together, for each of the user's covariates."""
        trial, found = self.design.trial, {}
        for source in trial.sources:
            own = [self.design.covariates[j] for j in trial.columns_of(source)]
            columns = [trial.numbers[x.name] for x in own]
            if len(own) > 1:  # test each category's share, the first's too, and take the clearest
                columns.append(indicator(trial.category(source), 0))
            tests = [self._test(values, min(x.lowest for x in own)) for values in columns]
            best = min(tests, key=lambda test: np.nan_to_num(test.p_value, nan=2))
            found[source] = best._replace(p_value=np.minimum(best.p_value * len(tests), 1))
        return found

    @property
    def differing(self) -> list[Hashable]:
        """The user's covariates in which the treatments clearly differ."""
        return [name for name, test in self.tests.items() if test.p_value < LEVEL]

    @property
    def doubtful(self) -> list[Hashable]:
        """The covariates that vary within blocks, and that differ or cannot be tested."""
        design = self.design
        names = [x.name for x in design.covariates if x.varies[0]]
        return [x for x in names if not self.tests[design.trial.source(x)].p_value >= LEVEL]

    def _test(self, values: Floats, lowest: int) -> FTest:
        trial, stratum = self.design.trial, self.design.strata[lowest]
        # A covariate of whole blocks has one value a block, to compare whole-plot treatments by.
        seen = np.flatnonzero(~np.isnan(values))
        keep = np.zeros(len(trial), dtype=bool)
        keep[stratum.factor.take(seen).pick(seen)] = True

        def constant(terms: Sequence[Term]) -> list[Term]:
            return [
                term for term in dict.fromkeys(stratum.constant(trial, t) for t in terms) if term
            ]

        alone = replace(
            trial,
            treatments=constant(trial.treatments),
            blocks=constant(trial.blocks),
            fixed_blocks=constant(trial.fixed_blocks),
            random_treatments=[],
        )
        if not alone.treatments:
            return FTest()
        cells, own = trial.factor(factors(alone.treatments)).take(keep), values[keep]
        determined = (cells.pick(own)[cells.codes] == own).all() and np.ptp(own) > 0
        if determined and cells.size < len(own):  # the treatments leave it no residual at all
            return FTest.of(cells.size - 1, len(own) - cells.size, np.inf, "residual")
        try:
            design = unadjusted(self.design, alone, values, keep)
            grid = Inference(Model.of(design, restricted=True)).means()
        except CovaryError:  # the covariate's own values leave nothing to test with
            return FTest()
        return grid.test(design.treatments.overall())
