"""The user's table, read as a trial: which columns play which role, and which rows count."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from covary._ancova.formula import Term, factors, parse
from covary._ancova.transforms import Transform
from covary._errors import DataError, DesignError, TooLargeError, listing
from covary._input.numerals import as_date, is_span
from covary._input.table import Labels, Table, check_roles, column_names
from covary._limits import MOST_CATEGORIES
from covary._mixed import Factor
from covary._typing import Floats, Ints, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """Columns by role. `rows` gives the position of each of our rows in the user's table.

    A covariate of categories becomes columns of 0 and 1, one for each category but the first.
    `categories` maps its name to its categories, and those to the names of their columns.
    """

    response: Hashable
    covariates: Sequence[Hashable]
    treatments: Sequence[Term]
    blocks: Sequence[Term]
    fixed_blocks: Sequence[Term]
    random_treatments: Sequence[Term]
    separate_slopes: Sequence[Term]
    numbers: Mapping[Hashable, Floats]
    labels: Mapping[Hashable, Labels]
    categories: Mapping[Hashable, Mapping[Hashable, str]]
    dates: Mapping[Hashable, bool]  # covariates now in days: True for dates, False for time spans
    transforms: Mapping[Hashable, Transform]  # of the variables that are functions of a column
    index: pd.Index
    rows: Ints | slice = field(default_factory=lambda: slice(None))

    @classmethod
    def read(cls, data: Any, response: Any, covariates: Any, **formulas: Any) -> Trial:
        """Check the arguments against the table, and read the columns that they name."""
        table = Table(data)
        responses, measured = (
            [table.resolve(name) or name for name in column_names(*argument)]
            for argument in (("response", response), ("covariates", covariates))
        )
        if len(responses) != 1:
            raise DesignError("response takes one column. Analyse each response by itself.")
        found = {name: Transform.read(table, name) for name in [*responses, *measured]}
        transforms: dict[Hashable, Transform] = {part.name: part for part in found.values() if part}
        if isinstance(separate := formulas["separate_slopes"], bool | np.bool_):
            formulas["separate_slopes"] = formulas["treatments"] if separate else None
        crossed = "treatments", "separate_slopes"
        terms = {
            role: parse(role, given, table.columns, "*" if role in crossed else "+")
            for role, given in formulas.items()
        }
        if not (treatments := factors(terms["treatments"])):
            raise DesignError("treatments must name at least one column.")
        if strangers := [x for x in factors(terms["separate_slopes"]) if x not in treatments]:
            raise DesignError(
                f"separate_slopes names the treatments whose slopes differ: {listing(treatments)}, "
                f"or True for all. It cannot be {listing(strangers)}."
            )
        if terms["separate_slopes"] and not measured:
            raise DesignError("separate_slopes needs a covariate. Name one in covariates.")
        named = factors([term for role in terms.values() for term in role])
        columns = {name: part.column if part else name for name, part in found.items()}
        check_roles(
            response=map(columns.get, responses),
            covariates=map(columns.get, measured),
            **{"treatments or blocks": named},
        )
        responses, measured = (
            [getattr(found[name], "name", name) for name in names]
            for names in (responses, measured)
        )

        def values(name: Hashable) -> Floats:
            part = transforms.get(name)
            return part(part.original) if part else table.numbers(name).copy()

        # Only the treatments' order is ever shown, and sorting many blocks takes time.
        labels = {name: table.labels(name, sort=name in treatments) for name in named}
        numbers, categories, dates = {responses[0]: values(responses[0])}, {}, {}
        for name in column_names("covariates", measured):
            if name not in transforms and (column := _categories(table, name)):
                indicators = _indicators(name, column, numbers[responses[0]], table.columns)
                categories[name] = {level: key for level, (key, _) in indicators.items()}
                numbers |= list(indicators.values())[1:]
                continue
            try:
                numbers[name] = values(name)
            except DataError:
                numbers[name] = table.numbers(name, dates=True)
                example = table.column(name).iloc[np.isnan(numbers[name]).argmin()]
                dates[name] = not is_span(str(example))
        return cls(
            response=responses[0],
            covariates=list(numbers)[1:],
            numbers=numbers,
            labels=labels,
            categories=categories,
            dates=dates,
            transforms=transforms,
            index=table.index.copy(deep=True),
            **terms,  # type: ignore[arg-type]
        )

    def source(self, covariate: Hashable) -> Hashable:
        """Name the user's column from which a covariate came."""
        owners = (name for name, keys in self.categories.items() if covariate in keys.values())
        return next(owners, covariate)

    def columns_of(self, covariate: Hashable) -> list[int]:
        """Return the positions of all the covariates that came from the same column as this."""
        source = self.source(covariate)
        return [j for j, name in enumerate(self.covariates) if self.source(name) == source]

    @property
    def sources(self) -> list[Hashable]:
        """The user's covariates, each once."""
        return list(dict.fromkeys(map(self.source, self.covariates)))

    def describe(self, values: Mapping[Hashable, float]) -> list[str]:
        """Write the covariates' values as the user would: by category, and in original units."""
        places = []
        for name in dict.fromkeys(map(self.source, values)):
            if name in self.categories:
                shares = [values.get(key, 0) for key in list(self.categories[name].values())[1:]]
                weights = zip(self.categories[name], [1 - sum(shares), *shares], strict=True)
                chosen = [f"{name} = {category}" for category, share in weights if share == 1]
                places += chosen or [f"the trial's mix of {name}"]
                continue
            date = self.dates.get(name) and as_date(values[name])
            places.append(f"{name} = {date or format(values[name], '.6g')}")
            if (transform := self.transforms.get(name)) and transform.column not in values:
                places[-1] += f" ({transform.column} = {transform.inverse(values[name]):.6g})"
        return places

    def response_transform(self, asked: bool) -> Transform | None:
        """Return the response's transformation, if tables are asked for on the original scale."""
        if asked and self.response not in self.transforms:
            raise DesignError(
                f"The response {self.response!r} is not transformed, so there is nothing to "
                "back-transform. To analyse its logarithm, write it as log(column)."
            )
        return self.transforms[self.response] if asked else None

    @property
    def categorical(self) -> list[bool]:
        """Whether each covariate stands for a category."""
        return [self.source(name) in self.categories for name in self.covariates]

    def __len__(self) -> int:
        return len(self.numbers[self.response])

    def take(self, keep: Mask | slice) -> Trial:
        """Keep some rows, and only the categories that they have."""
        if isinstance(keep, slice) or keep.all():
            return self
        numbers, categories = {name: values[keep] for name, values in self.numbers.items()}, {}
        for name, keys in self.categories.items():
            occurs = np.isin(range(len(keys)), self.category(name)[keep])
            categories[name] = kept = dict(compress(keys.items(), occurs))
            if len(kept) < 2:
                raise unvarying(name)
            for key in set(keys.values()) - set(list(kept.values())[1:]):
                numbers.pop(key, None)
        return replace(
            self,
            covariates=list(numbers)[1:],
            numbers=numbers,
            categories=categories,
            labels={name: labels.take(keep) for name, labels in self.labels.items()},
            rows=np.arange(len(self.index))[self.rows][keep],
        )

    def with_reference(self, name: Hashable, position: int) -> Trial:
        """Make one of a covariate's categories the first, which has no column of its own."""
        codes, items = self.category(name), list(self.categories[name].items())
        order = sorted(range(len(items)), key=lambda k: k != position)
        own = {items[k][1]: indicator(codes, k) for k in order[1:]}
        numbers: dict[Hashable, Floats] = {}
        for key, values in self.numbers.items():
            numbers |= own.items() if self.source(key) == name else {key: values}
        categories = {**self.categories, name: dict(items[k] for k in order)}
        return replace(self, covariates=list(numbers)[1:], numbers=numbers, categories=categories)

    def category(self, name: Hashable) -> Ints:
        """Return each row's position among a covariate's categories, or -1 if it has none."""
        keys = enumerate(self.categories[name].values())
        codes = np.sum([k * self.numbers[key] for k, key in keys if k], axis=0)
        return np.nan_to_num(codes, nan=-1).astype(np.intp)

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Put values for our rows in their places in the user's table."""
        spread = np.full(len(self.index), fill, dtype=values.dtype)
        spread[self.rows] = values
        return spread

    def factor(self, term: Term) -> Factor:
        """Return the combinations of some columns' labels that occur."""
        if not term:
            return Factor(np.broadcast_to(0, len(self)), 1)
        parts = (self.labels[name] for name in term)
        return reduce(Factor.cross, (Factor(part.codes, len(part.levels)) for part in parts))

    def missing(self) -> dict[Hashable, int]:
        """Count the gaps in each of the user's columns that has any."""
        return {self.source(name): int(gap.sum()) for name, gap in self.gaps().items()}

    def gaps(self) -> dict[Hashable, Mask]:
        """Mark the missing values of each column that has any, labels first."""
        gaps = {name: labels.codes < 0 for name, labels in self.labels.items()}
        gaps |= {name: np.isnan(values) for name, values in self.numbers.items()}
        for name, gap in gaps.items():
            if len(gap) and gap.all():
                raise DataError(f"Column {name!r} has no values. Fill it in, or name another.")
        return {name: gap for name, gap in gaps.items() if gap.any()}


def indicator(codes: Ints, category: int) -> Floats:
    """Return 1 in a category's rows, 0 in the other categories', and NaN in rows that have none."""
    return np.where(codes < 0, np.nan, codes == category)


def unvarying(name: Hashable) -> DataError:
    """Explain that a response or a covariate is constant."""
    return DataError(
        f"Column {name!r} has the same value in every row analysed. Remove it from the model, or "
        "name a column that varies."
    )


def _categories(table: Table, name: Hashable) -> Labels | None:
    """Return a covariate's categories, unless it holds numbers, or true and false for 1 and 0."""
    if not table.is_categorical(name):
        return None
    column = table.labels(name)
    return None if {str(x).strip().upper() for x in column.levels} <= {"TRUE", "FALSE"} else column


def _indicators(
    name: Hashable, column: Labels, response: Floats, taken: Sequence[Hashable]
) -> dict[Hashable, tuple[str, Floats]]:
    """Give a name and a column of 0 and 1 to each category."""
    if (count := len(column.levels)) < 2:
        raise unvarying(name)
    responded = column.take(~np.isnan(response))
    if count > MOST_CATEGORIES or len(responded.levels) > len(responded.codes) / 2:
        raise TooLargeError(
            f"Covariate {name!r} has {count:,} categories, such as {listing(column.levels[:3])}, "
            "which is too many. If they are measurements, store them as plain numbers. If they "
            "group the rows, give them as fixed_blocks."
        )
    indicators = {}
    for code, level in enumerate(column.levels.tolist()):
        key = f"{name}={level}"
        while key in taken:
            key += "_"
        taken = [*taken, key]
        indicators[level] = key, indicator(column.codes, code)
    return indicators
