"""The whole path from a trial to its inference, with the choices that depend on the covariates."""

from __future__ import annotations

from dataclasses import replace

from covary._ancova.balance import Balance
from covary._ancova.design import Design, plan
from covary._ancova.inference import Inference
from covary._ancova.joint import JointInference
from covary._ancova.model import Model
from covary._ancova.specs import CONDITIONAL, Spec
from covary._ancova.strata import confounded
from covary._ancova.trial import Trial
from covary._ancova.two_stage import TwoStageInference
from covary._errors import ConvergenceError, DesignError


def analyse(
    trial: Trial, asked: Spec | None, affected: bool, restricted: bool, use_em: bool
) -> tuple[Inference, Balance]:
    """Fit the model that was `asked` for, or else the one that suits the trial."""
    design = plan(trial, asked, trial.covariates if affected else ())
    balance = Balance(design)
    # One mean of a covariate for all treatments is assumed by the joint model, and by the
    # conditional model in incomplete blocks. The joint model by ML stays as the paper has it.
    if design.modelled:
        assumed = restricted or not asked
    else:
        assumed = not asked and design.orthogonal and bool(confounded(design.trial, design.strata))
    if assumed and not affected and balance.doubtful:
        design = plan(trial, asked, balance.doubtful)
    try:
        return _fit(design, restricted, use_em), balance
    except (ConvergenceError, DesignError) as error:
        if design.separate and type(error) is DesignError:
            cost = "Separate slopes take a degree of freedom for each level and covariate."
            raise DesignError(f"{error} {cost}") from error
        if asked or not design.modelled:
            raise
        # One lost value should not turn an answer into a refusal.
        message = f"The conditional model was fitted, since the joint model could not be. {error}"
        design = plan(trial, CONDITIONAL, ())
        design = replace(design, reason="See the warnings.", warnings=[*design.warnings, message])
        return _fit(design, restricted, use_em), balance


def _fit(design: Design, restricted: bool, use_em: bool) -> Inference:
    if design.modelled and restricted:
        return TwoStageInference(design, use_em)
    model = Model.of(design, restricted=restricted, use_em=use_em)
    return JointInference(model) if design.modelled else Inference(model)
