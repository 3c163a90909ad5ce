"""Fit the design to rows of data, which may come in pieces."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from covary._errors import DataError, DesignError
from covary._rdd.assignment import Rule
from covary._rdd.fit import RddFit, fit_sample
from covary._rdd.sample import variables
from covary._rdd.tally import Tally


def rdd(
    data: Any,
    pretest: Hashable | Sequence[Hashable],
    posttest: Hashable | Sequence[Hashable],
    *,
    cutoffs: float | Sequence[float] | None = None,
    at_cutoff: str = "upper",
    group: Hashable | None = None,
    score: Hashable | None = None,
) -> RddFit:
    """Analyse a regression-discontinuity design by maximum likelihood.

    The pretests alone decide who gets which treatment. In each group the posttests have a linear
    regression on the pretests, with its own slopes and residual covariance. Extrapolating it
    gives the distribution that the posttests would have if everyone got that treatment
    (Visser and de Leeuw, 1984).

    Parameters
    ----------
    data : DataFrame or iterable of DataFrames
        A pandas or Polars frame. For data that do not fit in memory, give pieces, such as
        ``pandas.read_csv(path, chunksize=1_000_000)``; they are read once, one at a time.
        Rows with a missing value are left out, counted and reported.
    pretest, posttest : name or list of names
        The columns measured before and after treatment.
    cutoffs : number or list of numbers, optional
        The values of the score that separate the groups.
    at_cutoff : {"upper", "lower"}
        The side to which a score exactly at a cutoff belongs.
    group : name, optional
        A column of group labels, for regions of any shape. With `cutoffs` as well, it names the
        regions, and every row must agree with the cutoffs.
    score : name, optional
        The pretest that the cutoffs divide. The default is the first.

    Returns
    -------
    RddFit

    Raises
    ------
    DesignError
        If the design is not sharp, or a group is too small or has a singular pretest.
    TooLargeError
        Beyond 1,000 groups, 1,000 slopes in a group, or 2,000,000 for the number of groups times
        the squared number of variables. Rows are not limited.

    Warns
    -----
    CovaryWarning
        If rows are left out, or a group is small or lies far in a tail of the pretest.

    Examples
    --------
    Simulated data, in which the treatment adds 2 to the posttest:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import covary
    >>> rng = np.random.default_rng(1)
    >>> x = rng.normal(size=400)
    >>> data = pd.DataFrame({"x": x, "y": 0.5 * x + 2 * (x >= 0) + rng.normal(size=400)})
    >>> fit = covary.rdd(data, "x", "y", cutoffs=0)
    >>> fit.effects(at="cutoff")[["group", "reference", "estimate", "std_error"]].round(2)
        group reference  estimate  std_error
    0  x >= 0     x < 0      1.95       0.17

    The same fit, a hundred rows at a time:

    >>> pieces = (data[start : start + 100] for start in range(0, 400, 100))
    >>> np.allclose(covary.rdd(pieces, "x", "y", cutoffs=0).means, fit.means)
    True
    """
    before, after = variables(pretest, posttest, group)
    rule = Rule.of(cutoffs, at_cutoff, score, before)
    if rule is None and group is None:
        raise DesignError("Say how the groups were formed: give cutoffs, or a group column.")
    tally = Tally(before, after, group, rule)
    whole = isinstance(data, Mapping | str | bytes | np.ndarray | pd.Series)
    if whole or not isinstance(data, Iterable) or hasattr(data, "columns"):
        tally.add(data)
    else:
        for number, piece in enumerate(data, start=1):
            try:
                tally.add(piece)
            except DataError as error:
                raise DataError(f"Piece {number} of the data: {error}") from error
    return fit_sample(tally.sample())
