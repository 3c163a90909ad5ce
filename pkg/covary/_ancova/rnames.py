"""A design's columns and terms under plain R names, so that no user's text becomes code."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from covary._ancova.design import Design
from covary._ancova.model import Model
from covary._ancova.strata import Stratum
from covary._ancova.treatments import Cells
from covary._output import rtext

# R's reserved words, the columns that emmeans and the scripts add, and the arguments of the
# functions to which they pass columns by name.
_RESERVED = """if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA
    NA_integer_ NA_real_ NA_character_ NA_complex_ emmean SE df lower.CL upper.CL Residual
    value X scaled scaled_y unit_ weight_ variable_ root_ shared_ row.names check.rows check.names
    fix.empty.names stringsAsFactors KEEP.OUT.ATTRS deparse.level sep collapse recycle0 drop
    lex.order na.last decreasing recursive use.names"""


def strings(names: Iterable[str]) -> str:
    """Quote some plain names."""
    return ", ".join(f'"{name}"' for name in names)


class RNames:
    """The R name of each column, blocking term and regressor, and the code that makes them."""

    def __init__(self, design: Design) -> None:
        self._design, self._taken = design, set(_RESERVED.split())
        trial = design.trial
        self.column: dict[Hashable, str] = {name: self._new(name) for name in trial.labels}
        for name, labels in trial.labels.items():  # R names a coefficient by factor and level
            self._taken.update(f"{self.column[name]}{level}" for level in labels.levels.tolist())
        self.column |= {name: self._new(name) for name in trial.numbers}
        self._originals = {name: self._new(part.column) for name, part in trial.transforms.items()}
        self.treatments = self.columns(design.treatments.levels)
        groupings: list[Stratum | Cells] = [*design.strata, *design.fixed_blocks]
        groupings += design.random_treatments
        groupings += design.treatments.cells if design.affected else []
        terms = dict.fromkeys(part.term for part in groupings if len(part.term) > 1)
        self._groups = {term: self._new("_".join(self.columns(term))) for term in terms}
        self._regressors = {
            (s, j): self._new(
                f"{self.covariate(j)}_{f'by_{self.group(design.strata[s])}' if s else 'within'}"
            )
            for s, j in np.argwhere(design.slopes).tolist()
            if s or design.centred[:, j].any()
        }
        # R's optimisers lose digits on numbers that are far from one, or far from zero.
        self.standardised = any(
            abs(x.centre) > 50 * x.scale or not 1e-2 < x.scale < 1e4
            for x in (design.response, *design.covariates)
        )

    def _new(self, wanted: Hashable) -> str:
        plain = unicodedata.normalize("NFKD", str(wanted)).encode("ascii", "ignore").decode()
        name = re.sub(r"[^\w.]+", "_", plain).strip("_.")[:60]
        name = name if name[:1].isalpha() else f"x{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def columns(self, names: Iterable[Hashable]) -> list[str]:
        """Name some of the user's columns."""
        return [self.column[name] for name in names]

    def covariate(self, j: int) -> str:
        """Name covariate j."""
        return self.column[self._design.covariates[j].name]

    def average(self, j: int) -> str:
        """Write the value of covariate j to which the means are adjusted."""
        x = self.covariate(j)
        return f"centres${x}" if j in self._design.modelled else f"mean(trial${x}, na.rm = TRUE)"

    def group(self, part: Stratum | Cells) -> str:
        """Name the one column that holds a term's combinations of labels."""
        if not part.term:
            return "unit_"
        return self._groups.get(part.term) or self.column[part.term[0]]

    def regressor(self, s: int, j: int) -> str:
        """Name the regressor for covariate j in stratum s."""
        return self._regressors.get((s, j)) or self.covariate(j)

    def combination(self, s: int, j: int, means: Sequence[str]) -> str:
        """Write that regressor, given code for the covariate's mean in each stratum."""
        weights = self._design.regressor(s, j)
        parts = [
            f"{'+-'[w < 0]} {f'{abs(w)} * ' * (abs(w) > 1)}{means[k]}" for k, w in weights.items()
        ]
        if rest := 1 - sum(weights.values()):  # so that it keeps the covariate's average
            parts.append(f"+ {f'{rest} * ' * (rest != 1)}{self.average(j)}")
        return " ".join(parts)[2:]

    def _fixed_blocks(self) -> list[Stratum]:
        return list(
            dict.fromkeys([*reversed(self._design.fixed_blocks), *self._design.fixed_strata])
        )

    def fixed_terms(self, treated: bool = True) -> list[str]:
        """Write, for a formula, the fixed blocks and, for a `treated` variable, the treatments."""
        terms = self._design.treatments.terms if treated else []
        return [*map(self.group, self._fixed_blocks()), *(":".join(self.columns(x)) for x in terms)]

    def nesting(self, treated: bool = True) -> str:
        """Write, for emmeans, which of those terms' factors are nested in which."""
        design = self._design
        nested = design.treatments.nested if treated else {}
        parents = {
            self.column[x]: self.columns(design.treatments.closed((x,))[:-1]) for x in nested
        }
        for part in self._fixed_blocks():
            outer = [*map(self.group, design.outer_blocks(part))]
            parents[self.group(part)] = outer + self.columns(part.whole_plot if treated else ())
        pairs = [f"{name} = c({strings(above)})" for name, above in parents.items() if above]
        return f"list({', '.join(pairs)})" if pairs else "NULL"

    def random_groups(self, model: Model) -> list[str]:
        """Name a model's random terms, in the order of `variance_components`."""
        groups = {x.name: self.group(x) for x in self._design.random_terms}
        return [groups[part.name] for part in model.solution.problem.coarsest_first[:-1]]

    def data(self) -> str:
        """Write the code that makes the data frame ``trial``, with the regressors that it can."""
        design, trial = self._design, self._design.trial
        values: dict[Hashable, Any] = {**trial.labels, **trial.numbers}
        given = {plain: (name, values[name]) for name, plain in self.column.items()}
        computed = []
        for name, part in trial.transforms.items():
            plain, original = self.column[name], self._originals[name]
            del given[plain]
            given[original] = part.column, part.original[trial.rows]
            computed.append(f"trial${plain} <- {part.function}(trial${original})")
            computed.append(f"trial${original} <- NULL")
        lines = [
            f"# {plain} is the column {rtext.string(name)}."
            for plain, (name, _) in given.items()
            if name != plain
        ]
        frame = rtext.data_frame({plain: column for plain, (_, column) in given.items()})
        lines += [f"trial <- {frame}", *computed]
        if self.standardised:
            lines.append("# R loses digits on numbers of this size, so standardise them for now.")
            for x in (design.response, *design.covariates):
                column, centre, scale = (
                    f"trial${self.column[x.name]}",
                    *map(rtext.number, (x.centre, x.scale)),
                )
                lines.append(f"{column} <- ({column} - {centre}) / {scale}")
        for term, name in self._groups.items():
            codes = ", ".join(f"as.integer(trial${part})" for part in self.columns(term))
            lines.append(f"trial${name} <- factor(paste({codes}))")
        if pairs := [pair for pair in self._regressors if pair[1] not in design.modelled]:
            lines.append("average <- function(x) mean(x, na.rm = TRUE)")
        for s, j in pairs:
            column = f"trial${self.covariate(j)}"
            means = [
                f"ave({column}, trial${self.group(part)}, FUN = average)"
                for part in design.strata[1:]
            ]
            lines.append(
                f"trial${self.regressor(s, j)} <- {self.combination(s, j, [column, *means])}"
            )
        return "\n".join(lines)
