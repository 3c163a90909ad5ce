"""Analysis of covariance in designed experiments (Booth, Federer, Wells & Wolfinger, 2009).

formula, trial                     the arguments and the table
strata, treatments, covariates     the parts of a design
specs, slopes, design              the four models, and what suits the design
model                              a model, laid out for the engine and fitted
inference, two_stage, joint, grid  from a fitted model to a reference grid
balance, analysis                  the test of the covariates, and the choice that rests on it
robust, parallel, transforms       robust errors, separate slopes, and log() and sqrt()
checks, residuals                  the summary's checks of the assumptions
tables, contrasts, letters         from a grid to tidy frames
tukey, dunnett                     the distribution of the largest of several t statistics
precision                          the errors of differences, and what the covariates bought
effects                            the predicted effects of the random terms
views                              what the plots show
classical                          the analysis of variance by strata, which needs no model
results, finding, methods, report  the report: its tables, first and last paragraphs, and sections
fit, cautions                      the result and its warnings
rcode, rjoint, rtables, rnames     its R script
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, get_args

from covary._ancova import cautions
from covary._ancova.analysis import analyse
from covary._ancova.fit import AncovaFit
from covary._ancova.model import Method
from covary._ancova.specs import SPECS, ModelName
from covary._ancova.trial import Trial
from covary._errors import DesignError, check_choice, warn
from covary._input.table import usable_rows

__all__ = ["AncovaFit", "ancova"]

Names = str | Sequence[str]
Solver = Literal["newton", "em"]


def ancova(
    data: Any,
    response: str,
    treatments: Names,
    blocks: Names | None = None,
    covariates: Names | None = None,
    *,
    fixed_blocks: Names | None = None,
    random_treatments: Names | None = None,
    separate_slopes: Names | bool | None = None,
    covariates_affected: bool = False,
    model: ModelName = "auto",
    method: Method = "REML",
    solver: Solver = "newton",
) -> AncovaFit:
    """Adjust the treatment means of a designed experiment for covariates.

    Parameters
    ----------
    data : DataFrame
        One row for each plot. It is not modified.
    response : str
        The column to analyse, or ``"log(column)"`` or ``"sqrt(column)"``.
    treatments : str or list of str
        Columns of labels, in R's notation: ``"a * b"``, ``"a + b"``, ``"a:b"``, with backticks
        round odd names. A list is the full factorial. A string that is exactly a column's name
        is that column. Nest with ``/``: ``"group/variety"``, or ``"treated/(form * dose)"`` for
        a control beside a factorial. Means then average over the cells that exist.
    blocks : str or list of str, optional
        The blocking factors in the same notation, such as ``"block/plot"`` or ``"row + column"``.
        A list is their sum.
    covariates : str or list of str, optional
        Columns of numbers, dates or categories. Means are adjusted to each category's share.
        Numbers may be written in ``log()`` or ``sqrt()``.
    fixed_blocks : str or list of str, optional
        Blocking factors whose effects are fixed, such as replicates, periods or sites, beside any
        random `blocks`. Means are averaged over their levels.
    random_treatments : str or list of str, optional
        Random terms in the response alone, such as ``"block:temperature"``.
    separate_slopes : str, list of str or True, optional
        The treatment term by which the slopes differ; True for all the treatments. Each covariate
        gets a slope for each level, in its lowest stratum. Differences then depend on ``at=``.
        The joint model cannot do this, so ``"auto"`` takes the conditional one.
    covariates_affected : bool
        Whether the covariates have treatment means of their own. The adjusted means then show
        the treatments' direct effects, at covariate values that some treatments may never give.
        If False, a covariate still gets such means where it matters and `AncovaFit.balance`
        finds that the treatments differ; but not in the paper's joint model by ML.
    model : {"auto", "fixed", "naive", "conditional", "joint"}
        ``"fixed"`` has fixed blocks (equation 1 of Booth et al.). ``"naive"`` has random blocks
        and one slope (equation 5). ``"conditional"`` has random blocks and a slope in every
        stratum (equation 14). ``"joint"`` models the covariates with the response, and uses
        every observed value (Section 5.2). ``"auto"`` is the conditional model where the design
        is orthogonal for the covariates, and otherwise the joint model. By REML the joint model
        is fitted in two stages, the covariates first, and has Kenward and Roger's errors.
    method : {"REML", "ML"}
        Restricted or full maximum likelihood.
    solver : {"newton", "em"}
        Newton's method, or the slower EM algorithm of Section 5.3. In the joint model by REML it
        is that of `loglik` and the variance components; the two stages always use Newton's.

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
    check_choice("model", model, get_args(ModelName))
    check_choice("method", method, get_args(Method))
    check_choice("solver", solver, get_args(Solver))
    if covariates_affected not in (True, False):
        raise DesignError(f"covariates_affected is True or False, not {covariates_affected!r}.")
    trial = Trial.read(
        data,
        response,
        covariates,
        treatments=treatments,
        blocks=blocks,
        fixed_blocks=fixed_blocks,
        random_treatments=random_treatments,
        separate_slopes=separate_slopes,
    )
    inference, balance = analyse(
        trial, SPECS.get(model), bool(covariates_affected), method == "REML", solver == "em"
    )
    fit = AncovaFit(
        _inference=inference,
        _balance=balance,
        _left_out=usable_rows(len(trial), inference.design.faults)[1],
        _warnings=cautions.warnings(inference, balance),
    )
    for message in fit.warnings:
        warn(message)
    return fit
