"""The results: a fitted design, and a test of one."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from covary._errors import DesignError, check_choice, suggest, warn
from covary._output.fit import Fit
from covary._output.report import Report, checked
from covary._output.summary import Summarised, Summary
from covary._rdd import rcode, report, tables
from covary._rdd.design import Design, ErrorKind
from covary._rdd.inference import LikelihoodRatio, likelihood_ratio
from covary._rdd.model import HYPOTHESES, Hypothesis, Model
from covary._typing import Floats


@dataclass(frozen=True, eq=False, repr=False)
class RddFit(Fit):
    """A fitted regression-discontinuity design, from `rdd` or `rdd_from_sums`.

    Estimates are by maximum likelihood, so covariances have divisor n. "Extrapolated" means: in
    the whole population, if everyone had the group's treatment. Greek letters are those of Visser
    and de Leeuw (1984). Groups are in the order of the group column's sorted labels or
    categories, or else of the score.

    Examples
    --------
    >>> import covary
    >>> sums = covary.datasets.load("copih_sums")
    >>> fit = covary.rdd_from_sums(sums, "pre", "post", group="group")
    >>> fit.correlation["post"].round(2).to_dict()
    {('control', 'pre'): 0.76, ('intervention', 'pre'): 0.6}
    """

    _design: Design
    _model: Model

    @property
    def pretest(self) -> tuple[Hashable, ...]:
        """The names of the pretests."""
        return self._design.pretest

    @property
    def posttest(self) -> tuple[Hashable, ...]:
        """The names of the posttests."""
        return self._design.posttest

    @property
    def score(self) -> Hashable | None:
        """The pretest that the cutoffs divide, or None if there are no cutoffs."""
        return self._design.rule.score if self._design.rule else None

    @property
    def cutoffs(self) -> tuple[float, ...]:
        """The cutoffs in ascending order; empty if none was given."""
        return self._design.rule.cutoffs if self._design.rule else ()

    @property
    def ties(self) -> int | None:
        """The number of rows exactly at a cutoff, or None without cutoffs or without rows."""
        return self._design.ties

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return int(self._model.n)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs attention: doubts about assignment, and small, remote or curved groups."""
        return report.warnings(self._design, report.linearity(self._design)[1])

    @property
    def left_out(self) -> dict[str, int]:
        """The number of rows left out for each reason."""
        return dict(self._design.left_out)

    @property
    def counts(self) -> pd.Series:
        """The number of rows in each group."""
        return pd.Series(self._design.moments.counts.astype(int), self._groups, name="n")

    @property
    def hypothesis(self) -> Hypothesis | None:
        """The constraint on this fit, if it came from `test`; otherwise None."""
        return self._model.hypothesis

    @property
    def loglik(self) -> float:
        """The log-likelihood of pretests and posttests together, with its constants."""
        return self._model.loglik

    @property
    def pretest_mean(self) -> pd.Series:
        """The mean of the pretests, λ."""
        return pd.Series(self._model.pretest_mean.copy(), list(self.pretest), name="mean")

    @property
    def pretest_covariance(self) -> pd.DataFrame:
        """The covariance matrix of the pretests, Σ."""
        names = list(self.pretest)
        return pd.DataFrame(self._model.pretest_covariance.copy(), names, names)

    @property
    def means(self) -> pd.DataFrame:
        """The extrapolated means, η: groups by posttests."""
        means = self._model.means[self._model.regression]
        return pd.DataFrame(means, self._groups, list(self.posttest))

    @property
    def slopes(self) -> pd.DataFrame:
        """The slopes, ψ: (group, pretest) by posttests."""
        return self._stacked(self._model.slopes, "pretest")

    @property
    def residual_covariance(self) -> pd.DataFrame:
        """The covariances about the regressions, Ξ: (group, posttest) by posttests."""
        return self._stacked(self._model.residual, "posttest")

    @property
    def posttest_covariance(self) -> pd.DataFrame:
        """The extrapolated covariances of the posttests, Γ: (group, posttest) by posttests."""
        return self._stacked(self._model.posttest_covariance, "posttest")

    @property
    def cross_covariance(self) -> pd.DataFrame:
        """The extrapolated pretest–posttest covariances, Δ: (group, pretest) by posttests."""
        return self._stacked(self._model.cross_covariance, "pretest")

    @property
    def correlation(self) -> pd.DataFrame:
        """The extrapolated pretest–posttest correlations, ρ: (group, pretest) by posttests."""
        return self._stacked(self._model.correlation, "pretest")

    def estimates(self, *, level: float = 0.95, se: ErrorKind | None = None) -> pd.DataFrame:
        """Return every parameter with its standard error, and its interval at confidence `level`.

        The pretest and residual covariances have intervals from the chi-square distribution. The
        rest have t intervals: for posttest variances on the log scale, and for correlations on
        that of ρ / √(1 − ρ²). Intervals for variances, covariances and correlations rely on
        normality even in large samples, so with robust errors they are missing. `se` is as in
        `effects`.

        Returns
        -------
        DataFrame
            Columns parameter, group, variable, other (the second variable of a slope, covariance
            or correlation), estimate, std_error, df, conf_low and conf_high. A label that does
            not apply is empty.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> table = covary.rdd_from_sums(sums, "pre", "post", group="group").estimates()
        >>> table.query("parameter == 'slope'")[["group", "estimate", "std_error"]].round(3)
                  group  estimate  std_error
        6       control     0.667      0.010
        7  intervention     0.517      0.015
        """
        return tables.estimates(self._design, self._model, level, se)

    def effects(
        self,
        at: Any = None,
        *,
        reference: Hashable | None = None,
        level: float = 0.95,
        se: ErrorKind | None = None,
    ) -> pd.DataFrame:
        """Return each group's expected posttest minus the reference group's.

        Parameters
        ----------
        at : None, "cutoff", number, list of numbers, mapping or DataFrame
            None gives the difference in extrapolated means: the average effect in the whole
            population, whose error allows for estimating the pretests' mean. ``"cutoff"`` compares
            the two groups that meet at each cutoff. Numbers are values of the pretest. With several
            pretests, map names to values; those not named take their regression on those named,
            which gives the average effect among people with the named values.
        reference : label, optional
            The group to subtract. The default is the first, or at a cutoff the earlier of the two.
        level : float
            The confidence level.
        se : {"full", "robust"}, optional
            ``"full"`` takes the rows as independent, with one variance in each group. ``"robust"``
            lets each row, or each cluster, have its own. The default is the fit's.

        Returns
        -------
        DataFrame
            Columns posttest, group, reference, ``at_<name>`` for each pretest, estimate,
            std_error, df, conf_low, conf_high, statistic and p_value.
            There is no adjustment for multiple comparisons.

        Notes
        -----
        Where `at` fixes every pretest, as ``"cutoff"`` does if there is only one, a robust error is
        CR2 with Bell and McCaffrey's df, as R's clubSandwich gives for the same regression.
        Otherwise it also counts the error in the other pretests' mean, and its df lie between those
        of the regression and of that mean. To hold the mean fixed, give ``at=fit.pretest_mean``.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> fit = covary.rdd_from_sums(sums, "pre", "post", group="group")
        >>> fit.effects(at=[70, 80])[["at_pre", "estimate", "std_error"]].round(2)
           at_pre  estimate  std_error
        0    70.0     -0.43       0.23
        1    80.0     -1.93       0.23
        """
        return tables.effects(self._design, self._model, at, reference, level, se)

    def test(self, hypothesis: Hypothesis) -> RddTest:
        """Test a hypothesis by its likelihood ratio against this fit, and return an `RddTest`.

        Parameters
        ----------
        hypothesis : {"identical", "shift", "parallel"}
            ``"parallel"``: the groups share their slopes. ``"shift"``: also their residual
            covariance, so only the means differ. ``"identical"``: also their means.

        Notes
        -----
        The tests are never robust, and in a fit with robust errors they warn of it. The fit under
        ``"parallel"`` has no robust errors; the other two keep them.

        Under ``"parallel"`` the likelihood can have several peaks. With two groups, one pretest
        and one posttest, the roots of a cubic give them all. Otherwise the search starts from
        many points, unless the statistic is small enough to prove that the first peak is highest.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> shift = covary.rdd_from_sums(sums, "pre", "post", group="group").test("shift")
        >>> round(shift.statistic, 1), shift.df
        (312.3, 2)
        """
        check_choice("hypothesis", hypothesis, HYPOTHESES)
        null = Model.of(self._design.moments, self._design.p, hypothesis)
        found = likelihood_ratio(self._model, null)
        design = self._design
        if design.se == "robust":
            warn(report.NOT_ROBUST)
            design = replace(design, se="full") if hypothesis == "parallel" else design
        return RddTest(hypothesis, **found._asdict(), fit=RddFit(design, null))

    def linearity(self) -> pd.DataFrame:
        """Test whether the pretests' squares improve each group's own regression.

        A large p-value is weak comfort: no test can see a curve where a group was not observed.
        If the fit has robust errors, so have these tests.

        Returns
        -------
        DataFrame
            An F test for each group and posttest: columns group, posttest, statistic, df_num,
            df_den and p_value. It is missing where a group has too few distinct pretest values.

        Examples
        --------
        >>> import covary
        >>> data = {"x": range(60), "y": [x**2 + x % 7 for x in range(60)]}
        >>> bool(covary.rdd(data, "x", "y", cutoffs=30).linearity()["p_value"].max() < 0.001)
        True
        """
        return tables.linearity(self._design)

    def _report(self, **options: Any) -> Report:
        return report.report(self, **checked(options, report.OPTIONS))

    def plot(self, ax: Any = None, *, posttest: Hashable | None = None) -> Any:
        """Draw each group's line and binned means, and return the Matplotlib figure.

        A line is solid where observed, and dashed where extrapolated. The horizontal axis is the
        score, or else the first pretest. The other pretests are held at their regression on it,
        in lines and points alike. A fit from sums shows each group's mean, and without cutoffs is
        solid within two standard deviations of it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        posttest : name, optional
            The posttest to show. The default is a panel for each of the first twelve, or the
            first alone if `ax` is given.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> figure = covary.rdd_from_sums(sums, "pre", "post", group="group").plot()
        """
        from covary._plots.rdd import discontinuity

        if posttest is not None and posttest not in self.posttest:
            hint = suggest(posttest, self.posttest)
            raise DesignError(f"There is no posttest {posttest!r}. {hint}")
        return discontinuity(self._design, self._model, ax, posttest)

    def r_code(self) -> str:
        """Return an R script that holds the data and reproduces this fit.

        It fits a multi-group model with lavaan. If the fit came from at most 100,000 rows, the
        script holds them and also calls ``lm`` and ``nlme::gls`` where they apply; otherwise it
        holds each group's moments. If the fit has robust errors, clubSandwich gives those of its
        effects, for up to 2,000 clusters of up to 2,000 rows.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> "lavaan" in covary.rdd_from_sums(sums, "pre", "post", group="group").r_code()
        True
        """
        return rcode.script(self._design, self._model)

    @property
    def _groups(self) -> pd.Index:
        return self._design.groups.copy(name="group", deep=True)

    def _stacked(self, values: Floats, role: str) -> pd.DataFrame:
        names = self.pretest if role == "pretest" else self.posttest
        index = pd.MultiIndex.from_product([self._groups, names], names=["group", role])
        rows = values[self._model.regression].reshape(len(index), -1)
        return pd.DataFrame(rows, index, list(self.posttest))


@dataclass(frozen=True, eq=False, repr=False)
class RddTest(Summarised):
    """A likelihood ratio test, from `RddFit.test`.

    Attributes
    ----------
    hypothesis : str
    statistic : float
        Twice the fall in the log-likelihood.
    df : int
    p_value_small_sample : float
        The p-value to report: it allows for the sizes of the groups. Between ``"shift"`` and
        ``"identical"`` it is the F test, or Wilks's with several posttests. Otherwise it is from
        the multiple of a chi-square that has the statistic's mean and variance at these sizes.
        A test that compares the groups' covariances relies on normal residuals, at any size.
    p_value : float
        From the chi-square distribution, as in the paper. It is too small in small groups.
    fit : RddFit
        The fit under the hypothesis.

    Examples
    --------
    >>> import covary
    >>> sums = covary.datasets.load("copih_sums")
    >>> parallel = covary.rdd_from_sums(sums, "pre", "post", group="group").test("parallel")
    >>> parallel.fit.slopes["post"].round(4).tolist()
    [0.6233, 0.6233]
    """

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    fit: RddFit
    p_value_small_sample: float = field(default=math.nan, kw_only=True)

    def summary(self) -> Summary:
        """Return a report of the hypothesis and its test.

        Examples
        --------
        >>> import covary
        >>> sums = covary.datasets.load("copih_sums")
        >>> covary.rdd_from_sums(sums, "pre", "post", group="group").test("shift").summary()
        Likelihood ratio test
        ...
        """
        row = {name: [getattr(self, name)] for name in LikelihoodRatio._fields}
        heading = f"Hypothesis {self.hypothesis!r}: {report.MEANINGS[self.hypothesis]}"
        return Summary("Likelihood ratio test", [(heading, [pd.DataFrame(row), report.P_VALUES])])
