"""Each piece of work, done by covary and by its peers. Ours comes first.

A peer comes with its target: the least that its time may be, as a multiple of ours.
"""

from __future__ import annotations

import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import covary
from benchmarks import data
from benchmarks.timing import Timing, in_python, in_r

Race = Iterator[tuple[Timing, float | None]]

_STACK = """d$unit <- factor(seq_len(nrow(d)))
  s <- rbind(transform(d, w = y, variable = "y", index = 1, mean_id = trt),
    transform(d, w = x, variable = "x", index = 2, mean_id = "x"))
"""


def adjust(trial: pd.DataFrame, blocks: str | Sequence[str], **options: Any) -> covary.AncovaFit:
    """Our part in each race: from the data frame through the adjusted means."""
    with warnings.catch_warnings(action="ignore", category=covary.CovaryWarning):
        fit = covary.ancova(trial, "y", "trt", blocks, "x", **options)
    fit.adjusted_means()
    return fit


def _ours(trial: pd.DataFrame, blocks: Sequence[str], model: str, method: str = "REML") -> Timing:
    work = partial(adjust, trial, blocks, model=model, method=method)
    return in_python("covary", work, lambda fit: fit.loglik)


def _lmer(blocks: Sequence[str]) -> str:
    means = "".join(f"d$x_{name} <- ave(d$x, d${name}); " for name in blocks)
    terms = "".join(f" + x_{name} + (1 | {name})" for name in blocks)
    return f"{means}fit <- lmer(y ~ trt + x{terms}, d)"


def _against_lmer(trial: pd.DataFrame, blocks: Sequence[str], target: float | None) -> Race:
    yield _ours(trial, blocks, "conditional"), None
    yield in_r("lmer", trial, _lmer(blocks), "lme4"), target


def apple() -> Race:
    """Apple-size trial, conditional model, means with Kenward–Roger errors"""
    trial = data.blocks(4, lost=0)
    yield _ours(trial, ["block"], "conditional"), None
    code = _lmer(["block"]) + '; summary(emmeans(fit, "trt", data = d))'
    yield in_r("lmer + emmeans", trial, code, "lme4", "emmeans", "pbkrtest"), 15


def blocks() -> Race:
    """Conditional model, 20,000 blocks of 6, a tenth lost"""
    import mixedlm
    import mixedlm_rs

    trial = data.blocks(20_000)
    yield from _against_lmer(trial, ["block"], 25)

    def prepared() -> pd.DataFrame:
        return trial.assign(xb=trial.groupby("block")["x"].transform("mean"))

    def first() -> Any:
        return mixedlm.lmer("y ~ trt + x + xb + (1 | block)", prepared())

    def second() -> Any:
        return mixedlm_rs.mixedlm("y ~ trt + x + xb", prepared(), groups="block").fit()

    yield in_python("mixedlm", first, lambda fit: fit.logLik().value), 2
    yield in_python("mixedlm-rs", second, lambda fit: fit.llf), 2


def floor() -> Race:
    """Conditional model, 200,000 blocks of 6, a tenth lost"""
    trial = data.blocks(200_000)
    yield from _against_lmer(trial, ["block"], None)

    def sums() -> list[np.ndarray]:
        codes = [pd.factorize(trial[name])[0] for name in ("block", "trt")]
        return [np.bincount(key, trial[name].to_numpy()) for key in codes for name in "xy"]

    yield in_python("factorise and sum", sums, None), 1 / 3


def joint() -> Race:
    """Joint model by ML, 2,000 blocks of 6, a tenth lost"""
    trial = data.blocks(2_000)
    yield _ours(trial, ["block"], "joint", "ML"), None
    code = """fit <- lme(w ~ 0 + mean_id, s, ~ 0 + variable | block, method = "ML",
      weights = varIdent(form = ~ 1 | variable),
      correlation = corSymm(form = ~ index | block/unit))"""
    yield in_r("nlme", trial, _STACK + code, "nlme"), 300
    code = """fit <- glmmTMB(w ~ 0 + mean_id + (0 + variable | block) + (0 + variable | unit), s,
      dispformula = ~ 0)"""
    yield in_r("glmmTMB", trial, _STACK + code, "glmmTMB"), 300


def crossed() -> Race:
    """Conditional model, 2,972 students crossed with 1,128 lecturers, 73,421 rows"""
    yield from _against_lmer(data.ratings(), ["student", "lecturer"], 3)


def crossed_joint() -> Race:
    """Joint model, the same crossed design"""
    yield _ours(data.ratings(), ["student", "lecturer"], "joint"), None


def varieties() -> Race:
    """Conditional model, 1,000 varieties × 3 replicates in blocks of 10"""
    yield from _against_lmer(data.varieties(), ["block"], 5)


def varieties_joint() -> Race:
    """Joint model, the same varieties"""
    yield _ours(data.varieties(), ["block"], "joint"), None


def _normal(residuals: np.ndarray) -> float:
    """Return the maximum log-likelihood of rows with mean zero."""
    rows = residuals.reshape(len(residuals), -1)
    covariance = rows.T @ rows / len(rows)
    return float(-len(rows) / 2 * np.linalg.slogdet(2 * np.pi * np.e * covariance)[1])


def rdd() -> Race:
    """`rdd` with its three tests, ten million rows"""
    from statsmodels.api import OLS

    frame = data.discontinuity(10_000_000)
    x = frame["x"].to_numpy()

    def ours() -> covary.RddFit:
        fit = covary.rdd(frame, "x", "y", cutoffs=[0.0])
        for hypothesis in ("identical", "shift", "parallel"):
            fit.test(hypothesis)
        return fit

    def theirs() -> Any:
        upper = x >= 0
        return OLS(frame["y"].to_numpy(), np.array([x**0, x, upper, x * upper]).T).fit()

    def loglik(fit: Any) -> float:
        return sum(map(_normal, [x - x.mean(), fit.resid[x < 0], fit.resid[x >= 0]]))

    yield in_python("covary", ours, lambda fit: fit.loglik), None
    yield in_python("statsmodels OLS", theirs, loglik), 5


def classify() -> Race:
    """`classify_regress` and prediction, a million rows, 10 predictors"""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LinearRegression

    frame = data.populations(1_000_000, 10)
    names, y = list(frame.columns[:10]), frame["y"].to_numpy()

    def ours() -> covary.ClassifyRegressFit:
        fit = covary.classify_regress(frame, "y", names, "g")
        fit.predict(frame)
        return fit

    def theirs() -> Any:
        x, (group, levels) = frame[names].to_numpy(), pd.factorize(frame["g"])
        lda = LinearDiscriminantAnalysis(solver="lsqr").fit(x, group)  # its fastest solver
        fits = [LinearRegression().fit(x[group == g], y[group == g]) for g in range(len(levels))]
        predictions = np.array([fit.predict(x) for fit in fits])
        np.choose(lda.predict(x), predictions)
        return x, group, lda, predictions

    def loglik(result: Any) -> float:
        x, group, lda, predictions = result
        return _normal(x - lda.means_[group]) + _normal(y - np.choose(group, predictions))

    yield in_python("covary", ours, lambda fit: fit.loglik), None
    yield in_python("scikit-learn", theirs, loglik), 2


def importing() -> Race:
    """`import covary`, in a new interpreter"""
    for name, target in (("covary", None), ("pandas, scipy.linalg", 1 / 1.5)):
        command = [sys.executable, "-c", f"import {name}"]
        yield in_python(name, partial(subprocess.run, command, check=True), None), target


RACES: list[Callable[[], Race]] = [
    apple, blocks, floor, joint, crossed, crossed_joint, varieties, varieties_joint,
    rdd, classify, importing,
]  # fmt: skip
