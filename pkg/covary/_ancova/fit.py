"""The result of an analysis of covariance. Its methods check their arguments and make tables."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from covary._ancova import checks, effects, rcode, report, tables, views
from covary._ancova.balance import Balance
from covary._ancova.contrasts import Adjustment, ContrastKind
from covary._ancova.design import Design
from covary._ancova.inference import DfMethod, ErrorKind, Inference, TestErrorKind
from covary._errors import DesignError, check_choice, warn
from covary._output.fit import Fit
from covary._output.report import Report, checked

PlotKind = Literal["means", "residuals", "slopes", "lines", "difference"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AncovaFit(Fit):
    """A fitted analysis of covariance, as `covary.ancova` returns it.

    In every table, a row that the design cannot estimate holds NaN, and ``attrs["note"]`` says
    how the table was made.
    """

    _inference: Inference
    _balance: Balance
    _left_out: Mapping[str, int]
    _warnings: tuple[str, ...]

    @property
    def model(self) -> str:
        """The model that was fitted: "fixed", "naive", "conditional" or "joint"."""
        return self._design.spec.name

    @property
    def method(self) -> str:
        """How the variances were estimated: "REML" or "ML"."""
        return self._inference.model.method

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return len(self._design.trial.index) - sum(self._left_out.values())

    @property
    def loglik(self) -> float:
        """The maximum, as R's ``logLik`` gives it; in the joint model, of all the variables."""
        return self.loglik_path[-1]

    @property
    def loglik_path(self) -> tuple[float, ...]:
        """The log-likelihood at the start and after each step of the solver."""
        if model := self._inference.likelihood:
            return model.loglik_path
        warn(str(self._inference.failure))
        return (np.nan,)

    @property
    def left_out(self) -> dict[str, int]:
        """The number of rows left out, by reason."""
        return dict(self._left_out)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs the analyst's attention, such as a variance of zero."""
        return self._warnings

    @property
    def covariate_means(self) -> pd.Series:
        """The covariate values to which the means are adjusted by default.

        They are the means over every row that has the covariate, or in the joint model the
        estimated population means.
        """
        return pd.Series(self._inference.reference(), dtype=float)

    def adjusted_means(
        self,
        by: Hashable | Sequence[Hashable] = None,
        at: Any = None,
        se: ErrorKind = "full",
        level: float = 0.95,
        *,
        df: DfMethod | None = None,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate each treatment's mean response at common covariate values.

        ``attrs["note"]`` gives the standard error of a difference (SED) and the least significant
        difference (LSD): their range if they vary, and in a split-plot for each kind of pair.

        Parameters
        ----------
        by : str or list of str, optional
            The treatment factors whose combinations to show; by default all. The others are
            averaged over with equal weights. A nested factor brings with it those it is nested in.
        at : dict or float, optional
            Covariate values, by name; by default `covariate_means`. Every plot is taken to have
            these values, so the means move along the slope between blocks. A category is given by
            its label, and a date as ``"2024-03-31"``.
        se : {"full", "plug-in", "robust"}
            ``"plug-in"`` treats the slopes as known, as Section 5.2 of Booth et al. does.
            ``"robust"`` allows unequal variances. It is CR2, by the outermost random block or
            else by row, with Bell and McCaffrey's degrees of freedom.
        level : float
            The confidence level.
        df : {"kenward-roger", "satterthwaite"}, optional
            By default, REML fits have Kenward and Roger's errors and degrees of freedom, and ML
            fits have Satterthwaite's.
        back_transform : bool
            For a response in ``log()`` or ``sqrt()``, whether to give means on its own scale.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> fit.adjusted_means(at={"prev": 9}).head(1).round(1)
          trt  estimate  std_error   df  conf_low  conf_high
        0   A     306.2       20.7  2.7     235.4      377.0
        """
        transform = self._design.trial.response_transform(back_transform)
        return tables.means(self._inference.means(by, at, se, df), level, self._design, transform)

    def letters(
        self,
        by: Hashable | Sequence[Hashable] = None,
        *,
        within: Hashable | Sequence[Hashable] = None,
        adjust: tables.LetterTest = "tukey",
        at: Any = None,
        se: ErrorKind = "full",
        level: float = 0.95,
        df: DfMethod | None = None,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Return the adjusted means, with a column `letters`. The highest mean has ``a``.

        Two means share a letter unless `contrasts`, with the same arguments, gives their
        difference a p-value below ``1 - level``. A shared letter does not show that they are equal.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").letters()["letters"].tolist()
        ['ab', 'ab', 'ab', 'ab', 'a', 'b']
        """
        by, outer = tables.split(self._inference, by, within)
        grid = self._inference.means(by, at, se, df)
        transform = self._design.trial.response_transform(back_transform)
        return tables.letters(grid, self._design, adjust, level, outer, transform)

    def vcov(
        self,
        by: Hashable | Sequence[Hashable] = None,
        *,
        at: Any = None,
        se: ErrorKind = "full",
        df: DfMethod | None = None,
    ) -> pd.DataFrame:
        """Return the covariance matrix of `adjusted_means`, with their labels on both axes.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").vcov().shape
        (6, 6)
        """
        return tables.vcov(self._inference.means(by, at, se, df))

    def covariate_gain(
        self, by: Hashable | Sequence[Hashable] = None, *, se: ErrorKind = "full"
    ) -> pd.DataFrame:
        """Show what the covariates bought, by fitting the same responses without them.

        Beside the `unadjusted` and `adjusted` means, `efficiency` is the average variance of a
        mean's differences from the others without the covariates, over that with them. Its
        `replicates` are therefore worth `equivalent_replicates` of a trial that has no covariates.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").covariate_gain().head(1).round(1)
          trt  unadjusted  adjusted  efficiency  replicates  equivalent_replicates
        0   A       284.5     280.5         5.5         4.0                   21.8
        """
        return tables.covariate_gain(self._inference, self._balance, by, se)

    def contrasts(
        self,
        which: ContrastKind | Mapping[Any, Any] | Sequence[float] = "pairwise",
        adjust: Adjustment | None = None,
        *,
        control: Any = None,
        by: Hashable | Sequence[Hashable] = None,
        within: Hashable | Sequence[Hashable] = None,
        at: Any = None,
        se: ErrorKind = "full",
        level: float = 0.95,
        df: DfMethod | None = None,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Compare adjusted means.

        Parameters
        ----------
        which : "pairwise", "control", "polynomial", or weights
            Weights are a list in the order of `adjusted_means`, or a dict from labels to
            weights. A dict from names to either gives several contrasts. A polynomial contrast
            is the leading coefficient of the curve of its degree through the means, so the linear
            one is a slope. Levels that are not numbers are taken as one unit apart, in order.
        adjust : {"tukey", "dunnett", "holm", "none"}, optional
            By default Tukey's method for all pairs, none for polynomials, and otherwise Holm's.
            It adjusts the intervals too; with Holm's p-values they are Bonferroni's. Dunnett's
            needs `control`, and uses the multivariate t with the differences' own correlations.
        control : label, optional
            The mean to subtract from each of the others. With several factors a label is a tuple.
        within : str or list of str, optional
            Treatment factors at each level of which to compare the means: simple effects. Each
            level is adjusted as a family of its own.
        by, at, se, level, df
            As in `adjusted_means`.
        back_transform : bool
            Whether to turn differences of logarithms into ratios.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> fit.contrasts("control", control="S").iloc[3:, :4].round(1)
          contrast  estimate  std_error    df
        3    D - S      29.8       12.7  14.0
        4    E - S      49.6       13.3  14.0
        >>> fit.contrasts({"E against A": {"E": 1, "A": -1}})["estimate"].round(1).tolist()
        [20.4]
        """
        by, outer = tables.split(self._inference, by, within)
        grid = self._inference.means(by, at, se, df)
        transform = self._design.trial.response_transform(back_transform)
        return tables.contrasts(grid, which, control, adjust, level, outer, transform)

    def anova(self, *, se: TestErrorKind = "full", df: DfMethod | None = None) -> pd.DataFrame:
        """Test each treatment term, by contrasts among equally weighted means (Type III).

        With empty cells only the estimable part of a term is tested, and a last row then tests
        all the treatments together. Where Kenward and Roger's moments break down, as they can with
        hundreds of treatments, the test is Satterthwaite's, and ``attrs["note"]`` says so.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").anova().round(3)
          term  df_num  df_den  statistic  p_value
        0  trt       5    14.0      3.137    0.042
        """
        return tables.anova(self._inference, df, se)

    def stratum_anova(self) -> pd.DataFrame:
        """Return the classical analysis of variance by strata, if the design is orthogonal.

        Each sum of squares is adjusted for the covariates' slopes in its own stratum, whichever
        model was fitted, and tested against that stratum's residual. With no covariate the table
        is that of R's ``aov`` with ``Error()``. For any other design, use `anova`.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").stratum_anova().round(2)
          stratum      term  df    sum_sq   mean_sq  statistic  p_value
        0   block      prev   1  35570.79  35570.79       5.79     0.14
        1   block  residual   2  12282.05   6141.02        NaN      NaN
        2  within       trt   5   4352.89    870.58       3.14     0.04
        3  within      prev   1  19546.96  19546.96      70.44     0.00
        4  within  residual  14   3885.20    277.51        NaN      NaN
        """
        return tables.stratum_anova(self._design)

    def slopes(
        self, *, se: TestErrorKind = "full", level: float = 0.95, df: DfMethod | None = None
    ) -> pd.DataFrame:
        """Estimate the slope on each covariate in each stratum.

        In the joint model the slope between blocks depends on their size, and is given for
        blocks of average size. With `separate_slopes` the lowest stratum has a row for each level,
        and the others are averaged over the levels.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").slopes().iloc[:, :5].round(2)
          covariate stratum  estimate  std_error    df
        0      prev  within     28.40       3.38  14.0
        1      prev   block     37.25      15.48   2.0
        """
        return tables.slopes(self._inference, level, df, se)

    def equal_slopes(
        self, *, se: TestErrorKind = "full", df: DfMethod | None = None
    ) -> pd.DataFrame:
        """Test that each covariate has the same slope in all strata, as the naive model assumes.

        With several covariates a last row tests them together.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").equal_slopes().round(2)
          covariate  df_num  df_den  statistic  p_value
        0      prev       1     2.2       0.31     0.63
        """
        return tables.equal_slopes(self._inference, df, se)

    def parallel_slopes(
        self, *, se: TestErrorKind = "full", df: DfMethod | None = None
    ) -> pd.DataFrame:
        """Test that each covariate has the same slope in all treatments, in its lowest stratum.

        With several covariates a last row tests them together. With `separate_slopes`, the test
        is of the slopes that were fitted. Otherwise they are fitted for it, always by REML.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").parallel_slopes().round(2)
          covariate  df_num  df_den  statistic  p_value
        0      prev       5    9.05       2.04     0.17
        """
        return tables.parallel_slopes(self._inference, df, se)

    def balance(self) -> pd.DataFrame:
        """Test whether the treatments differ in each covariate, by its own analysis of variance.

        In a randomised trial with covariates measured beforehand they differ only by chance.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").balance().round(2)
          covariate  df_num  df_den  statistic  p_value
        0      prev       5    15.0       0.92      0.5
        """
        return tables.balance(self._balance)

    def checks(self) -> pd.DataFrame:
        """Check the assumptions, as the summary does. A doubtful check's verdict names a remedy.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").checks().head(1)
             check  doubtful                         verdict
        0  Balance     False  No clear imbalance (p = 0.50).
        """
        return checks.table(checks.checks(self._inference, self._balance))

    def variance_components(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the variance of each random term, and in the joint model the covariances.

        The joint model by REML is fitted for them in one stage, on first use, and for `loglik`. If
        that fit fails, this raises an error and `loglik` is NaN, but the means and tests stand.
        The errors come from the observed information. The intervals, chi-square for a variance
        and normal for a covariance, are rough with few levels; a variance of zero has none.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev", method="ML")
        >>> fit.variance_components().iloc[:, :4].round(2)
          component variable other  estimate
        0     block    yield yield    479.38
        1  residual    yield yield    194.26
        """
        return tables.variance_components(self._inference, level)

    def random_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Predict the effect of each level of each random term, as lme4's ``ranef`` does.

        The errors are its ``condsd``. They treat the fixed effects and the variances as known, so
        with few levels the intervals are too narrow.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> fit.random_effects().iloc[:2, :4].round(1)
          component level  estimate  std_error
        0     block    B1       4.5        6.6
        1     block    B2       2.7        6.6
        """
        return effects.table(self._inference, level)

    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the adjusted means, the slopes and the variance components in one table.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> fit.estimates().iloc[5:7, :3].round(1)
               parameter         term  estimate
        5  adjusted mean            S     251.3
        6          slope  prev:within      28.4
        """
        return tables.estimates(self._inference, level)

    def residuals(self) -> pd.Series:
        """Return the response less `fitted`, on the data's index.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> fit.residuals().head(3).round(1).tolist()
        [15.7, 13.7, 8.9]
        """
        trial = self._design.trial
        values = trial.spread(self._inference.model.residuals(), np.nan)
        return pd.Series(values, trial.index.copy(deep=True), name="residual")

    def fitted(self) -> pd.Series:
        """Predict each response from its treatment, covariates and predicted block effects.

        The result is on the data's index, with NaN in the rows whose response was not used.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> len(covary.ancova(apples, "yield", "trt", "block", "prev").fitted())
        24
        """
        trial = self._design.trial
        observed = trial.spread(trial.numbers[trial.response], np.nan)
        return (observed - self.residuals()).rename("fitted")

    def _report(self, **options: Any) -> Report:
        return report.report(self, **checked(options, report.OPTIONS))

    def plot(
        self,
        kind: PlotKind = "means",
        *,
        ax: Any = None,
        by: Any = None,
        covariate: Hashable = None,
        between: Sequence[Any] | None = None,
        se: ErrorKind = "full",
    ) -> Any:
        """Draw the fit, and return the Matplotlib figure.

        Parameters
        ----------
        kind : {"means", "residuals", "slopes", "lines", "difference"}
            Adjusted means with 95% intervals; residuals against fitted values and normal
            quantiles; the regression in each stratum; each treatment's line; or the difference of
            two treatments along a covariate, marked where its pointwise 95% band excludes zero.
        ax : Axes, optional
            Where to draw; for ``"residuals"``, a pair of axes.
        by, se
            As in `adjusted_means`.
        covariate : str, optional
            For the last three kinds; by default the first.
        between : pair of labels, optional
            For ``"difference"``: the first less the second. Two treatments need not be named.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> figure = covary.ancova(apples, "yield", "trt", "block", "prev").plot("slopes")
        """
        from covary._plots import ancova

        check_choice("kind", kind, get_args(PlotKind))
        check_choice("se", se, get_args(ErrorKind))
        design = self._design
        response = design.response.name
        if between is not None and kind != "difference":
            raise DesignError("between= is for kind='difference'.")
        if kind == "means":
            return ancova.means(self.adjusted_means(by, se=se), response, ax)
        if kind == "residuals":
            return ancova.residuals(*views.residuals(self._inference.model), response, ax)
        j = design.position(covariate)
        names = design.covariates[j].name, response
        if kind == "lines":
            return ancova.lines(views.lines(self._inference, j, by), *names, ax)
        if kind == "difference":
            found = views.difference(self._inference, j, by, between, se)
            return ancova.difference(*found, *names, ax)
        return ancova.slopes(views.partial_residuals(self._inference, j), *names, ax)

    def r_code(self) -> str:
        """Write an R script, with the data in it, that repeats this fit.

        It uses ``lm`` or ``lmer``, and emmeans. For the joint model by ML its errors are those of
        ``se="plug-in"``. Columns with odd names get plain ones.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> print(covary.ancova(apples, "yield", "trt", "block", "prev").r_code())
        # ...
        fit <- lmer(yield ~ trt + prev + prev_by_block + (1 | block),...
        """
        return rcode.script(self._inference)

    @property
    def _design(self) -> Design:
        return self._inference.design
