"""The questions that every kind of fit answers, by the same names."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from covary._output.report import Report
from covary._output.summary import Summarised, Summary


class Fit(Summarised, ABC):
    """A fitted model. It displays as its summary, and nothing can change it.

    Whatever it hands out is a copy, and it keeps no view of the caller's data.
    """

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows analysed."""

    @property
    @abstractmethod
    def loglik(self) -> float:
        """The maximised log-likelihood, with its constants."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """What needs the analyst's attention. Rows left out are in `left_out`, not here."""

    @property
    @abstractmethod
    def left_out(self) -> dict[str, int]:
        """The number of rows left out for each reason, in a new dict each time."""

    @abstractmethod
    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the parameters: labels, then estimate, std_error, df, conf_low and conf_high."""

    @abstractmethod
    def plot(self, *, ax: Any = None) -> Any:
        """Draw the fit on `ax`, or else on a new Matplotlib figure, and return the figure."""

    @abstractmethod
    def r_code(self) -> str:
        """Return an R script that holds the data and reproduces the fit."""

    @abstractmethod
    def _report(self, **options: Any) -> Report:
        """Say all there is to say of the fit. The options are those of `summary`."""

    def summary(self, *, detail: bool = False, **options: Any) -> Summary:
        """Give the finding, any warnings, the design as understood and the main tables.

        Parameters
        ----------
        detail : bool
            Show every other table too.
        **options
            Keywords of the fit's tables, which the finding then follows as well. All fits take
            `level`. For `ancova` there are also those of `adjusted_means` and `contrasts`, and
            ``letters=False`` or ``True``; for `rdd`, those of `effects`; and for
            `classify_regress`, `priors`.

        Examples
        --------
        >>> import covary
        >>> apples = covary.datasets.load("pearce_apple")
        >>> covary.ancova(apples, "yield", "trt", "block", "prev").summary(detail=True)
        Analysis of covariance of yield...
        Variance components...
        """
        return self._report(**options).summary(detail)

    def save(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write the whole report to one file. If that fails, an earlier file is left as it was.

        It holds the detailed summary, a methods paragraph with references, the R script, the
        versions and a hash of the data. The script holds the data, so share the report as you
        would them.

        Parameters
        ----------
        path : str or path
            A name ending in ``.html`` gives a page with plots, which needs no network. One ending
            in ``.xlsx`` gives a workbook with a sheet for each table, at full precision.
        **options
            As in `summary`. The plots and the methods follow them too.

        Examples
        --------
        >>> import covary, tempfile
        >>> apples = covary.datasets.load("pearce_apple")
        >>> fit = covary.ancova(apples, "yield", "trt", "block", "prev")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/trial.html", control="S")
        """
        from covary._output.saving import save

        save(self._report(**options), path, self.r_code)
