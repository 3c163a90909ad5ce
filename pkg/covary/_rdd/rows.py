"""Rows of data, which may come in pieces, reduced to a `Design` in one pass."""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DataError, DesignError, listing
from covary._input.table import Table, report_left_out, sift
from covary._limits import MOST_GROUPS, MOST_ROWS_KEPT
from covary._moments import Moments
from covary._rdd.assignment import Rule, check_group_count
from covary._rdd.bins import Bins
from covary._rdd.design import Design, Variables
from covary._rdd.overlap import overlap_warnings
from covary._typing import Floats, Ints

_BLOCK_ROWS = 2**18
_THINNING = 11  # a prime, so that the rows kept are unlikely to follow a pattern in the data


def reduce_rows(data: Any, variables: Variables) -> Design:
    """Read one frame, or each of several in turn."""
    if variables.rule is None and variables.group is None:
        raise DesignError("Say how the groups were formed: give cutoffs, or a group column.")
    totals = _Totals(variables)
    single = isinstance(data, Mapping | str | bytes | np.ndarray | pd.Series)
    if single or not isinstance(data, Iterable) or hasattr(data, "columns"):
        totals.add(data)
    else:
        for number, piece in enumerate(data, start=1):
            try:
                totals.add(piece)
            except DataError as error:
                raise DataError(f"Piece {number} of the data: {error}") from error
    return totals.design()


class _Totals:
    """What the pieces so far add up to. Groups are numbered as they appear, and sorted last."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.group, self.rule = variables, variables.group, variables.rule
        regions = self.rule.labels() if self.rule else []
        known = regions if self.group is None else []
        self.codes: dict[Hashable, int] = {label: code for code, label in enumerate(known)}
        self.orders: list[Iterable[Hashable]] = []  # in which the last piece put the groups
        self.region_counts = np.zeros((len(regions), 0), dtype=int)  # regions by recorded groups
        self.left_out: Counter[str] = Counter()
        self.count = self.ties = 0
        self.origin = self.unit = np.zeros(0)
        self.moments = Moments.empty(0, 2 * variables.p + variables.q)  # with the pretests' squares
        self.bins: Bins | None = None
        self.kept: list[Floats] = []  # one row in every `stride`, with its group's code last
        self.stride = 1
        self.cluster_codes: dict[Hashable, int] = {}
        self.clusters: list[Ints] = []

    def add(self, piece: Any) -> None:
        """Take in one frame."""
        table, names = Table(piece), self.variables.names
        columns = [table.numbers(name) for name in names]
        gaps = {name: np.isnan(column) for name, column in zip(names, columns, strict=True)}
        if self.group is not None:
            cells = table.column(self.group)
            if len(table) > _BLOCK_ROWS:
                # Millions of distinct labels take seconds to list; the first few betray them.
                self._check_count(len(set(map(str, cells.iloc[: 4 * MOST_GROUPS]))) - 1)
            labels = table.labels(self.group)
            self.orders = [labels.levels, getattr(cells.dtype, "categories", [])]
            gaps[self.group] = labels.codes < 0
        if (cluster := self.variables.cluster) is not None:
            clusters = table.labels(cluster, sort=False)
            gaps[cluster] = clusters.codes < 0
        rows, left_out = sift({f"{name!r} is missing": gap for name, gap in gaps.items()})
        self.left_out.update(left_out)
        columns = [column[rows] for column in columns]
        if not len(columns[0]):
            return
        if self.rule:
            dtype = table.column(self.rule.score).dtype
            single = getattr(dtype, "numpy_dtype", dtype) == np.float32
            codes, ties = self.rule.regions(columns[self.variables.axis], single=single)
            self.ties += ties
        if self.group is not None:
            labels = labels.take(rows)
            recorded = self._number(labels.levels)[labels.codes]
            if self.rule:
                self._cross_tabulate(codes, recorded)
            codes = recorded
        if cluster is not None:
            clusters = clusters.take(rows)
            self.clusters.append(_numbered(clusters.levels, self.cluster_codes)[clusters.codes])
        self.variables.check_size(len(self.codes))
        with np.errstate(over="ignore", invalid="ignore"):  # Design refuses what overflows
            self._accumulate(columns, codes)
        self._keep(columns, codes)

    def _number(self, levels: pd.Index) -> Ints:
        self._check_count(len(levels))
        codes = _numbered(levels, self.codes)
        self._check_count(len(self.codes))
        return codes.astype(np.int16)

    def _check_count(self, groups: int) -> None:
        hint = "Is it a measurement? To divide a score into groups, give cutoffs."
        check_group_count(groups, f"Column {self.group!r} has", hint)

    def _cross_tabulate(self, regions: Ints, groups: Ints) -> None:
        rows, known = self.region_counts.shape
        width = len(self.codes)
        found = np.bincount(regions.astype(np.intp) * width + groups, minlength=rows * width)
        self.region_counts = np.pad(self.region_counts, [(0, 0), (0, width - known)])
        self.region_counts += found.reshape(rows, width)

    def _accumulate(self, columns: list[Floats], codes: Ints) -> None:
        p, groups = self.variables.p, len(self.codes)
        if self.count == 0:
            # Squares about a typical value, in a typical unit, keep their curvature's digits.
            head = np.array([column[:1000] for column in columns[:p]])
            self.origin = np.median(head, axis=1)
            self.unit = np.where(np.ptp(head, axis=1) > 0, np.ptp(head, axis=1), 1.0)
        self.moments = self.moments.padded(groups)
        for start in range(0, len(codes), _BLOCK_ROWS):
            block = [column[start : start + _BLOCK_ROWS] for column in columns]
            block += [((block[k] - self.origin[k]) / self.unit[k]) ** 2 for k in range(p)]
            self.moments += Moments.of(block, codes[start : start + _BLOCK_ROWS], groups)
        bins = Bins.of(columns, codes, self.variables.axis)
        self.bins = self.bins + bins if self.bins else bins

    def _keep(self, columns: list[Floats], codes: Ints) -> None:
        """Keep every row while they are few, and then an evenly spaced sample of them."""
        most = np.inf if self.variables.se == "robust" else MOST_ROWS_KEPT
        while self.count + len(codes) > most * self.stride:
            self.stride *= _THINNING
            self.kept = [np.vstack(self.kept)[::_THINNING].copy()] if self.kept else []
        rows = slice(-self.count % self.stride, None, self.stride)
        self.kept.append(np.column_stack([*(column[rows] for column in columns), codes[rows]]))
        self.count += len(codes)

    def design(self) -> Design:
        """Check the totals, and put the groups in order."""
        report_left_out(self.left_out, self.count)
        assert self.bins is not None
        _check_twins(self.variables.cluster, self.cluster_codes)
        groups, kept = self._ordered(), np.vstack(self.kept)
        order = np.array([self.codes[label] for label in groups.tolist()])
        recode, with_squares = np.argsort(order), self.moments.take(order)
        values, codes = kept[:, :-1], recode[kept[:, -1].astype(int)]
        region_groups, warnings = order[:0], list[str]()
        if self.rule:
            region_groups, warnings = self._match(self.rule, values, codes, order)
        design = Design(
            **vars(self.variables),
            groups=groups.copy(deep=True),
            moments=with_squares.leading(values.shape[1]),
            region_groups=region_groups,
            warnings=tuple(warnings),
            ties=self.ties if self.rule else None,
            left_out=dict(self.left_out),
            with_squares=with_squares,
            bins=dataclasses.replace(self.bins, codes=recode[self.bins.codes]),
            rows=(values, codes) if self.stride == 1 else None,
            clusters=np.concatenate(self.clusters) if self.clusters else None,
        )
        # Only groups that have passed the design's own checks are worth searching for overlap.
        overlap = [] if self.rule else overlap_warnings(values[:, : design.p], codes, self.group)
        return dataclasses.replace(design, warnings=tuple(overlap)) if overlap else design

    @np.errstate(over="ignore", invalid="ignore")
    def _match(
        self, rule: Rule, values: Floats, codes: Ints, order: Ints
    ) -> tuple[Ints, list[str]]:
        """Return each region's group, and warnings of scores that rounding has put astray."""
        scores = values[:, self.variables.axis]
        if self.group is None:
            return order, rule.rounding_warnings(scores, codes)
        # A column that agrees with the cutoffs settles the side of every score.
        notes = rule.rounding_warnings(scores, rule.regions(scores)[0])
        return rule.match(self.region_counts[:, order], self.ties, self.group, notes), []

    def _ordered(self) -> pd.Index:
        labels = list(self.codes)
        if self.group is None:
            return pd.Index(labels)
        _check_twins(self.group, self.codes)
        for order in self.orders:  # the last piece need not hold every group
            if len(known := [label for label in order if label in self.codes]) == len(labels):
                return pd.Index(known, tupleize_cols=False)
        return Table({self.group: labels}).labels(self.group).levels


def _numbered(levels: pd.Index, codes: dict[Hashable, int]) -> Ints:
    """Return each label's code, adding new labels to `codes`."""
    return np.array([codes.setdefault(label, len(codes)) for label in levels.tolist()])


def _check_twins(column: Hashable, labels: Mapping[Hashable, int]) -> None:
    texts = Counter(map(str, labels))
    if twins := [label for label in labels if texts[str(label)] > 1]:
        raise DataError(
            f"Column {column!r} holds the same label as a number and as text: "
            f"{listing(twins)}. Read the column as text throughout."
        )
