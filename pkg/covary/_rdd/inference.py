"""Standard errors, intervals and tests. Of these the paper gives only large-sample tests.

Given the pretests, each regression's mean, slopes and residual covariance are independent and
have the distributions of ordinary regression. The pretests' mean and covariance are independent
of all these, to first order. Everything else follows by the delta method. Unbiased covariances
stand in for the unknown ones, and Satterthwaite's rule gives the degrees of freedom.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from covary._errors import DesignError
from covary._output.intervals import t_columns
from covary._rdd.design import Design, independent
from covary._rdd.model import Model
from covary._rdd.parallel import kronecker_sum
from covary._typing import Floats

Columns = dict[str, Floats]


class Errors:
    """The sampling variances of one model's estimates."""

    def __init__(self, model: Model) -> None:
        self.model = model
        counts, p = model.moments.counts, model.p
        self.scatter = model.moments.scatter[:, :p, :p]
        self.pooled = model.hypothesis == "shift"
        # `sizes` rows and `df` degrees of freedom lie behind each residual covariance.
        self.sizes, self.df = counts, counts - 1 - p
        if self.pooled:
            self.sizes = np.full_like(counts, model.n)
            self.df = self.sizes - len(counts) - p
        elif model.hypothesis == "parallel":
            self.df = counts - 1 - p * counts / model.n
        self.unbiased = model.residual * (self.sizes / self.df)[:, None, None]

    def at(self, weights: Floats, fixed: dict[int, float]) -> Floats:
        """Return `combination` at the pretests' mean, given the values of those `fixed`."""
        return self.combination(weights, *self.model.conditional_mean(fixed))

    def combination(self, weights: Floats, point: Floats, point_covariance: Floats) -> Floats:
        """Return the estimate, standard error and df of a weighted sum of predictions.

        Each regression predicts at `point`, a value of the pretests that may itself be estimated.
        """
        model = self.model
        offsets = weights[:, None] * (point - model.moments.means[:, : model.p])
        variances = self.unbiased.diagonal(axis1=1, axis2=2)
        parts = (weights**2 / model.moments.counts)[:, None] * variances
        parts += self._slope_variance(offsets)
        slopes = np.tensordot(weights, model.slopes, 1)
        from_pretests = np.einsum("ak,ab,bk->k", slopes, point_covariance, slopes)
        std_error, df = self.satterthwaite(parts, from_pretests)
        return np.array([weights @ model.predict(point), std_error, df])

    def parameters(self, level: float) -> Iterator[tuple[str, int | None, Columns]]:
        """Yield each kind of parameter, its regression, and its columns as arrays of its shape."""
        model, n = self.model, self.model.n
        mean, mean_covariance = model.conditional_mean({})
        error = np.sqrt(mean_covariance.diagonal())
        yield "pretest mean", None, t_columns(mean, error, n - 1, level)
        yield "pretest covariance", None, _wishart(model.pretest_covariance, n, n - 1, level)
        extrapolated = model.cross_covariance, model.posttest_covariance, model.correlation
        for g, alone in enumerate(np.eye(len(model.slopes))):
            for name, at in (("mean", 1.0), ("intercept", 0.0)):
                estimate, error, df = self.combination(alone, at * mean, at * mean_covariance)
                yield name, g, t_columns(estimate, error, df, level)
            covariance, df = self._slope_errors(g)
            error = np.sqrt(np.einsum("akak->ak", covariance))
            yield "slope", g, t_columns(model.slopes[g], error, df, level)
            residual = _wishart(model.residual[g], self.sizes[g], self.df[g], level)
            yield "residual covariance", g, residual
            cross, posttest, correlation = (values[g] for values in extrapolated)
            errors = self._delta_method(g, covariance, cross, posttest, correlation)
            df = self.df[g]
            yield "posttest covariance", g, _log_scale(t_columns(posttest, errors[0], df, level))
            yield "cross covariance", g, t_columns(cross, errors[1], df, level)
            yield "correlation", g, _slope_scale(t_columns(correlation, errors[2], df, level))

    def _delta_method(
        self, g: int, slopes: Floats, cross: Floats, posttest: Floats, rho: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the errors of the extrapolated posttest and cross covariances and correlations.

        `slopes` is the sampling covariance of regression `g`'s slopes.
        """
        sigma, residual = self.model.pretest_covariance, self.model.residual[g]
        pretest_df = self.model.n - 1
        explained = posttest - residual
        before, after, fitted = sigma.diagonal()[:, None], posttest.diagonal(), explained.diagonal()
        own = np.einsum("akbk->kab", slopes)

        straight = np.einsum("al,kal->kl", cross, own @ cross)
        crossed = np.einsum("al,akl->kl", cross, np.einsum("akbl,bk->akl", slopes, cross))
        of_posttest = straight + straight.T + 2 * crossed
        of_posttest += _products(residual) / self.df[g] + _products(explained) / pretest_df

        from_slopes = np.einsum("kab,ab->ak", sigma @ own, sigma)
        of_cross = from_slopes + (before * fitted + cross**2) / pretest_df

        scale, share = np.sqrt(before * after), fitted / after
        shared = sigma @ np.einsum("kab,bk->ak", own, cross)
        of_rho = from_slopes / scale**2 - 2 * rho * shared / (scale * after)
        of_rho += rho**2 * (straight.diagonal() / after**2 + (1 - share) ** 2 / (2 * self.df[g]))
        of_rho += (share + rho**2 * (rho**2 + (share**2 - 4 * share - 1) / 2)) / pretest_df
        return np.sqrt(of_posttest), np.sqrt(of_cross), np.sqrt(np.maximum(of_rho, 0))

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self.unbiased)

    @cached_property
    def _common(self) -> Floats:
        """The covariance of slopes that the groups share, with shape (p, q, p, q)."""
        information = kronecker_sum(self.scatter, self._precision)
        return np.linalg.inv(information).reshape(2 * (self.model.p, self.model.q))

    def information_shares(self) -> Floats:
        """Return each group's share of the information about the common slopes."""
        weighted = np.tensordot(self._precision, self._common, ((1, 2), (1, 3)))
        traces = (self.scatter * weighted).sum(axis=(1, 2))
        return traces / traces.sum()

    def _slope_errors(self, g: int) -> tuple[Floats, Floats]:
        """Return the sampling covariance and df of regression `g`'s slopes."""
        if self.model.hypothesis is not None:
            return self._common, self._common_df
        inverse = np.linalg.inv(self.scatter[g])
        return np.einsum("ab,kl->akbl", inverse, self.unbiased[g]), self.df[g]

    @cached_property
    def _common_df(self) -> Floats:
        variances = (self._slope_variance(axis[None]) for axis in np.eye(self.model.p))
        return np.array([self.satterthwaite(v, np.zeros(self.model.q))[1] for v in variances])

    def _slope_variance(self, offsets: Floats) -> Floats:
        """Return the variance of Σ offsetᵀ slopes, split by the group whose residuals cause it."""
        if self.model.hypothesis is None:
            solved = np.linalg.solve(self.scatter, offsets[:, :, None])[:, :, 0]
            leverage = (offsets * solved).sum(axis=1, keepdims=True)
            return leverage * self.unbiased.diagonal(axis1=1, axis2=2)
        weights = np.tensordot(offsets.sum(axis=0), self._common, 1)
        weighted = self.scatter[:, None] @ weights @ self._precision[:, None]
        return np.einsum("kal,gkal->gk", weights, weighted)

    def satterthwaite(self, parts: Floats, from_pretests: Floats) -> tuple[Floats, Floats]:
        """Combine the variances due to each group's residuals with that due to the pretests."""
        if self.pooled:
            parts = parts.sum(axis=0, keepdims=True)
        parts = np.vstack([parts, np.maximum(from_pretests, 0)])
        df = np.append(self.df[: len(parts) - 1], self.model.n - 1)
        variance = parts.sum(axis=0)
        with np.errstate(invalid="ignore"):  # an effect that a hypothesis fixes has no df
            return np.sqrt(variance), 1 / ((1 / df) @ (parts / variance) ** 2)


def _products(covariance: Floats) -> Floats:
    """Return the variances of the products of normal variables with this covariance."""
    return np.outer(covariance.diagonal(), covariance.diagonal()) + covariance**2


def _wishart(estimate: Floats, size: float, df: float, level: float) -> Columns:
    """Describe a scatter matrix divided by `size`.

    A covariance is a difference of two variances, those of the standardised variables' sum and
    difference. Each has a chi-square interval, and their margins add in quadrature. On the
    diagonal the second is zero, which leaves a variance's exact interval.
    """
    columns = t_columns(estimate, np.sqrt(_products(estimate) / df), df, level)
    centre = estimate * size / df
    spread = np.sqrt(centre.diagonal())
    plus, minus = ((np.outer(spread, spread) + sign * centre) / 2 for sign in (1, -1))
    down, up = np.abs(df / scipy.special.chdtri(df, [(1 - level) / 2, (1 + level) / 2]) - 1)
    columns["conf_low"] = centre - np.hypot(plus * down, minus * up)
    columns["conf_high"] = centre + np.hypot(plus * up, minus * down)
    return columns


def _log_scale(columns: Columns) -> Columns:
    """Move the variances' intervals to the log scale, where they cannot reach zero."""
    variances = columns["estimate"].diagonal()
    for name in ("conf_low", "conf_high"):
        with np.errstate(over="ignore"):
            limits = variances * np.exp(columns[name].diagonal() / variances - 1)
        np.fill_diagonal(columns[name], limits)
    return columns


def _slope_scale(columns: Columns) -> Columns:
    """Move the correlations' intervals to the scale of ρ / √(1 − ρ²), a standardised slope.

    They then cannot pass 1. In a narrow group the slope's error dominates, and this scale is
    closer to normal than Fisher's.
    """
    rho = columns["estimate"]
    rest = np.maximum(1 - rho**2, 1e-16)
    for name in ("conf_low", "conf_high"):
        slope = (rho + (columns[name] - rho) / rest) / np.sqrt(rest)
        columns[name] = slope / np.hypot(1, slope)
    return columns


class LikelihoodRatio(NamedTuple):
    """A test, in the order of a table's columns."""

    statistic: float
    df: int
    p_value_small_sample: float
    p_value: float


def likelihood_ratio(model: Model, null: Model) -> LikelihoodRatio:
    """Test a model against a more general one for the same data.

    The statistic is chi-square only in large groups. But it is made of the log-determinants of
    residual scatter matrices, whose means and variances are known at any size. The small-sample
    p-value is that of the multiple of a chi-square with the same two moments.
    """
    df = model.parameters - null.parameters
    if df <= 0:
        raise DesignError(
            f"This fit is under {model.hypothesis!r}, so it already assumes {null.hypothesis!r}. "
            "Test the fit that has no constraints."
        )
    statistic, counts = max(2 * (model.loglik - null.loglik), 0.0), model.moments.counts
    if model.hypothesis == "shift":
        df_within = model.n - len(counts) - model.p
        small = _wilks(statistic / model.n, model.q, len(counts) - 1, df_within)
    else:
        mean, variance = _deviance_moments(null, counts) - _deviance_moments(model, counts)
        small = scipy.special.chdtrc(2 * mean**2 / variance, 2 * mean / variance * statistic)
    return LikelihoodRatio(statistic, df, float(small), float(scipy.special.chdtrc(df, statistic)))


def _wilks(log_ratio: float, q: int, df_between: int, df_within: float) -> float:
    """Return the p-value of Wilks's Λ = exp(−log_ratio) for q variables, by Rao's F.

    It is exact if q or `df_between` is 1 or 2. For one variable it is the ordinary F test.
    """
    df_num, squares = q * df_between, q**2 + df_between**2 - 5
    root = np.sqrt((df_num**2 - 4) / squares) if squares > 0 else 1.0
    df_den = root * (df_within - (q - df_between + 1) / 2) - df_num / 2 + 1
    return scipy.special.fdtrc(df_num, df_den, np.expm1(log_ratio / root) * df_den / df_num)


def _deviance_moments(model: Model, counts: Floats) -> Floats:
    """Return the mean and variance of a true model's statistic against the unconstrained one.

    Under "shift" and "identical" they are exact: the pooled scatter is the sum of the groups' own
    Wishart matrices and one more, and the ratios of the parts to the sum are independent of it.
    Under "parallel" they depend on the unknown covariances. A group with a share h of the
    information about the slopes then acts as if it tested p (1 − h) of its own. To allow for
    estimated weights its residual df gain h (q + 1) / 2, which matches Welch's mean to order 1 / n.
    """
    n, p, q = model.n, model.p, model.q
    df = counts - 1 - p
    if model.hypothesis is None:
        return np.zeros(2)
    if model.hypothesis == "parallel":
        shares = Errors(model).information_shares()
        df = df + shares * (q + 1) / 2
        constrained = _log_determinants(counts, df + p * (1 - shares), q)
    else:
        constrained = _log_determinants(np.array([n]), np.array([n - len(model.slopes) - p]), q)
    return (constrained - _log_determinants(counts, df, q)) * [1, -1]


def _log_determinants(counts: Floats, df: Floats, q: int) -> Floats:
    """Return the mean and variance of Σ n log |W / n|, for standard q × q Wishart matrices W."""
    halves, n = (df[:, None] - np.arange(q)) / 2, counts[:, None]
    mean = n * (scipy.special.digamma(halves) - np.log(n / 2))
    return np.array([mean.sum(), (n**2 * scipy.special.polygamma(1, halves)).sum()])


def curvature(design: Design) -> Floats:
    """Test the pretests' squares in each group's regression of each posttest.

    Return a row for each test: its F statistic, two degrees of freedom and p-value.
    """
    if design.with_squares is None:
        raise DesignError("Sums cannot show curvature. To check linearity, fit the rows with rdd.")
    p, q = design.p, design.q
    predictors, posttests = np.r_[:p, p + q : 2 * p + q], np.arange(p, p + q)
    found = []
    for count, scatter in zip(design.with_squares.counts, design.with_squares.scatter, strict=True):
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
        found += [(f, df_num, df_den, scipy.special.fdtrc(df_num, df_den, f)) for f in statistic]
    return np.array(found)
