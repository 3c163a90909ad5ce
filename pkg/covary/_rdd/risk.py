"""How far the estimates lean on extrapolation, and whether the regressions look straight."""

from __future__ import annotations

import numpy as np
import pandas as pd

from covary._errors import DesignError, counted
from covary._rdd.sample import Sample, independent
from covary._typing import Floats

_ROWS_PER_COEFFICIENT = 10
_FAR = 4.0  # about the reach of the outer ninth of a normal pretest
_MOST_NAMED = 5


def reach(sample: Sample) -> Floats:
    """Return the distance from each group to the pretests' mean, in its own standard deviations."""
    p, moments = sample.p, sample.moments
    gaps = moments.means[:, :p] - moments.total().means[0, :p]
    solved = np.linalg.solve(moments.scatter[:, :p, :p], gaps[:, :, None])[:, :, 0]
    return np.sqrt(moments.counts * (gaps * solved).sum(axis=1))


def cautions(sample: Sample) -> list[str]:
    """Name the groups that are small, and those that lie far in a tail."""
    labels, enough = sample.groups.tolist(), _ROWS_PER_COEFFICIENT * (sample.p + 1)
    small = [
        f"Group {label!r} is small: it has {counted(int(count), 'row')}, fewer than {enough}."
        for label, count in zip(labels, sample.moments.counts, strict=True)
        if count < enough
    ]
    far = [
        f"Group {label!r} lies far in a tail: the pretest's mean is {distance:.1f} of the group's "
        "own standard deviations away."
        for label, distance in zip(labels, reach(sample), strict=True)
        if distance > _FAR
    ]
    advice = (
        "Estimates from a small group are unstable, and their intervals rely on normal residuals.",
        "A slight curve would badly bias an extrapolated mean; the effect at the cutoff is safer.",
    )
    return [
        " ".join([*found[:_MOST_NAMED], *_others(len(found) - _MOST_NAMED), remark])
        for found, remark in zip((small, far), advice, strict=True)
        if found
    ]


def _others(count: int) -> list[str]:
    return [f"The same holds for {counted(count, 'other group')}."] if count > 0 else []


def linearity(sample: Sample) -> pd.DataFrame:
    """Test the pretests' squares in each group's regression of each posttest."""
    from scipy.special import fdtrc

    if sample.curved is None:
        raise DesignError("Sums cannot show curvature. To check linearity, fit the rows with rdd.")
    p, q = sample.p, sample.q
    predictors, posttests = np.r_[:p, p + q : 2 * p + q], np.arange(p, p + q)
    found = []
    for count, scatter in zip(sample.curved.counts, sample.curved.scatter, strict=True):
        # The square of a two-valued pretest adds nothing, and spends no df.
        used = predictors[independent(scatter[np.ix_(predictors, predictors)])]
        root = np.linalg.cholesky(scatter[np.ix_(used, used)])
        explained = np.linalg.solve(root, scatter[np.ix_(used, posttests)]) ** 2
        left = np.maximum(scatter.diagonal()[posttests] - explained.sum(axis=0), 0)
        df_num, df_den = len(used) - p, count - 1 - len(used)
        statistic = np.full(q, np.nan)
        if df_num and df_den:
            with np.errstate(divide="ignore"):  # an exact parabola leaves no residual
                statistic = explained[p:].sum(axis=0) / df_num / (left / df_den)
        found += [(value, df_num, df_den, fdtrc(df_num, df_den, value)) for value in statistic]
    labels = {
        "group": sample.groups.repeat(q),
        "posttest": list(sample.posttest) * len(sample.groups),
    }
    columns = ("statistic", "df_num", "df_den", "p_value")
    return pd.DataFrame(labels | dict(zip(columns, np.array(found).T, strict=True)))
