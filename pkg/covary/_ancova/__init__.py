"""Analysis of covariance in designed experiments (Booth, Federer, Wells & Wolfinger, 2009).

formula, trial                     the arguments and the table
strata, treatments, covariates     the parts of a design
design, equations                  the model that suits it, laid out for the engine
inference, estimates, contrasts    from the engine's solution to t and F statistics
fit, report, rcode                 the result
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from covary._ancova.design import plan
from covary._ancova.equations import Equations
from covary._ancova.fit import AncovaFit
from covary._ancova.trial import Trial
from covary._errors import DesignError, check_choice, warn
from covary._mixed import solve

__all__ = ["AncovaFit", "ancova"]

Names = str | Sequence[str]


def ancova(
    data: Any,
    response: str,
    treatments: Names,
    blocks: Names | None = None,
    covariates: Names | None = None,
    *,
    random_treatments: Names | None = None,
    covariates_affected: bool = False,
    model: str = "auto",
    method: str = "REML",
    solver: str = "newton",
) -> AncovaFit:
    """Adjust the treatment means of a designed experiment for covariates.

    Parameters
    ----------
    data : DataFrame
        One row for each plot. It is not modified.
    response : str
        The column to analyse.
    treatments : str or list of str
        Columns of labels, in R's notation: ``"a * b"``, ``"a + b"``, ``"a:b"``, with backticks
        round odd names. A list is the full factorial. A string that is exactly a column's name
        is that column.
    blocks : str or list of str, optional
        The blocking factors in the same notation, such as ``"block/plot"`` or ``"row + column"``.
        A list is their sum.
    covariates : str or list of str, optional
        Columns of numbers.
    random_treatments : str or list of str, optional
        Random terms in the response alone, such as ``"block:temperature"``.
    covariates_affected : bool
        Whether the covariates have treatment means of their own. The adjusted means then show
        the treatments' direct effects, at covariate values that some treatments may never give.
    model : {"auto", "fixed", "naive", "conditional", "joint"}
        ``"fixed"`` has fixed blocks (equation 1 of Booth et al.). ``"naive"`` has random blocks
        and one slope (equation 5). ``"conditional"`` has random blocks and a slope in every
        stratum (equation 14). ``"joint"`` models the covariates with the response, and uses
        every observed value (Section 5.2). ``"auto"`` is the conditional model where the design
        is orthogonal for the covariates, and otherwise the joint model.
    method : {"REML", "ML"}
        Restricted or full maximum likelihood.
    solver : {"newton", "em"}
        Newton's method, or the slower EM algorithm of Section 5.3.

    Returns
    -------
    AncovaFit

    Raises
    ------
    DataError, DesignError
        If a column is unusable, or the data cannot support the model.
    ConvergenceError
        If no optimum is found.

    Examples
    --------
    >>> import covary
    >>> apples = covary.datasets.load("pearce_apple")
    >>> fit = covary.ancova(apples, "yield", treatments="trt", blocks="block", covariates="prev")
    >>> fit.model
    'conditional'
    >>> covary.ancova(apples.drop(index=[0, 1]), "yield", "trt", "block", "prev").model
    'joint'
    """
    check_choice("model", model, ("auto", "fixed", "naive", "conditional", "joint"))
    check_choice("method", method, ("REML", "ML"))
    check_choice("solver", solver, ("newton", "em"))
    if covariates_affected not in (True, False):
        raise DesignError(f"covariates_affected is True or False, not {covariates_affected!r}.")
    trial = Trial.read(data, response, treatments, blocks, covariates, random_treatments)
    equations = Equations.of(plan(trial, model, bool(covariates_affected)))
    solution = solve(equations.problem, restricted=method == "REML", use_em=solver == "em")
    fit = AncovaFit._of(equations, solution)
    for message in fit.warnings:
        warn(message)
    return fit
