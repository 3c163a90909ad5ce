"""An R script that repeats a fit. It leaves means, slopes, components and loglik behind."""

from __future__ import annotations

from itertools import compress

import numpy as np

from covary._ancova import rjoint, robust, rtables
from covary._ancova.inference import Inference
from covary._ancova.model import Model
from covary._ancova.rnames import RNames, strings
from covary._ancova.two_stage import TwoStageInference
from covary._output import rtext

_MOST_KENWARD_ROGER = 3_000  # rows; pbkrtest forms matrices of that order

_LMER = """\
tight <- lmerControl("bobyqa", optCtrl = list(rhobeg = 0.1, rhoend = 1e-12, maxfun = 1e5))
fit <- lmer({formula}, used,
  REML = {restricted}, control = tight)
# The likelihood can have a second peak, where the blocks vary greatly.
other <- update(fit, start = rep(10, {count}))
if (logLik(other) > logLik(fit) + 1e-7) fit <- other"""

_MEANS = """\
# Adjusted means, at the covariates' averages.
grid <- ref_grid(fit, data = {data}, nesting = {nesting}, rg.limit = Inf,
  at = list({at}),
  {options})
means <- summary(emmeans(grid, c({by})))
{trends}
# A stratum's slope is the sum of the coefficients on the means in it and within it.
slope <- function(...) {{
  picked <- {picked}
  if (!estimability::is.estble(picked, grid@nbasis)) return(c(estimate = NA, std_error = NA))
  kept <- picked[!is.na(grid@bhat)]
  c(estimate = sum(kept * na.omit(grid@bhat)), std_error = sqrt(c(kept %*% grid@V %*% kept)))
}}
slopes <- rbind({slopes})"""

_TRENDS = """
# Each level's own slope. The strata's slopes below are averages over the levels.
trends <- sapply(c({regressors}), simplify = FALSE, function(x) {{
  emtrends(fit, c({by}), x, data = used, nesting = {nesting}, rg.limit = Inf,
    at = grid@levels[grid@roles$predictors], {options})
}})
separate <- lapply(trends, summary)
"""

_SEPARATE_UNITS = """
separate <- Map(separate, {units}, f = function(table, unit) {{
  figures <- setdiff(names(Filter(is.numeric, table)), "df")
  replace(table, figures, unit * table[figures])
}})"""

_ROBUST = """\
# Call robust() for the errors and degrees of freedom of se="robust". It needs clubSandwich.
robust <- function(estimates = emmeans(grid, c({by}))) {{
  weights <- estimates@linfct[, !is.na(estimates@bhat), drop = FALSE]
  found <- clubSandwich::linear_contrast(fit, "CR2", weights, cluster = {cluster})
  cbind(summary(estimates)[names(estimates@levels)], SE = {scale}found$SE, df = found$df)
}}"""

_PREDICTED = """\
# Call random_effects() for each level's predicted effect, condval, and its error, condsd.
random_effects <- function() {{
  found <- {found}
  cbind(found[c("grpvar", "grp")], {scale}found[c("condval", "condsd")])
}}"""

_BACK = """\
# The means on the original scale, with errors by the delta method.
original <- means
located <- intersect(names(means), c("emmean", "lower.CL", "upper.CL"))
original[located] <- {inverse}
original$SE <- {derivative} * means$SE"""

_FEWER_DF = """\
# The rows that lack a covariate do not count towards the residual degrees of freedom.
means$df <- 1 / (1 / means$df + {penalty})
margin <- means$SE * qt(0.975, means$df)
means[c("lower.CL", "upper.CL")] <- means$emmean + cbind(-margin, margin)"""

_ALIASED = """\
# With aliased terms, REML's constant depends on which columns are dropped. Use covary's choice.
if (anyNA({coefficients})) {{
  loglik <- loglik + (c(determinant(crossprod({kept}))$modulus) - {logdet}) / 2
}}"""


def script(inference: Inference, *, show: bool = True) -> str:
    """Write the script, with or without the lines that print its results."""
    design, model, names = inference.design, inference.likelihood, RNames(inference.design)
    parts = [
        f"# Analysis of covariance: the {design.spec.name} model, by {inference.model.method}.\n"
        + "\n".join(f"library({name})" for name in packages(inference)),
        names.data(),
    ]
    if design.modelled:
        parts += [rtables.OBSERVED, rjoint.stacking(inference.model, names)]
        if model:
            parts += [rjoint.likelihood(model, names), _aliased(model, names, "joint$fit")]
        else:
            parts.append("components <- loglik <- NA  # covary could not fit them in one stage")
    if inference.model.stacked:
        parts.append(rjoint.means(inference.model, names))
    else:
        parts += _conditional(inference, names)
    parts += [_predicted(inference, names), _units(inference, names)]
    transform = design.trial.transforms.get(design.response.name)
    if transform and transform.function == "log":
        parts.append(_BACK.format(inverse="exp(means[located])", derivative="original$emmean"))
    elif transform:
        inverse = "lapply(means[located], function(m) pmax(m, 0)^2)"
        parts.append(_BACK.format(inverse=inverse, derivative="2 * sqrt(original$emmean)"))
    shown = ["means", *["original"] * bool(transform), *["separate"] * bool(design.separate)]
    shown += ["slopes", "components", "loglik"]
    parts.append("\n".join(f"print({name})" for name in shown) * show)
    parts += rtables.functions(inference, names, _options(inference), show=show)
    return "\n\n".join(filter(None, parts)) + "\n"


def kenward_roger(inference: Inference) -> bool:
    """Whether the script's errors are Kenward and Roger's."""
    solution = inference.model.solution
    small = solution.problem.observations <= _MOST_KENWARD_ROGER and not inference.ill_conditioned
    return solution.residual_df is None and small and solution.point.restricted


def packages(inference: Inference) -> list[str]:
    """List the R packages that the script needs."""
    if inference.model.solution.residual_df and not inference.design.modelled:
        return ["emmeans"]
    return ["lme4", "emmeans", "pbkrtest" if kenward_roger(inference) else "lmerTest"]


def _options(inference: Inference) -> str:
    """Write the arguments with which emmeans gives covary's errors for the model ``fit``."""
    if len(inference.model.solution.problem.components) > 1:
        method = "kenward-roger" if kenward_roger(inference) else "satterthwaite"
        return f'lmer.df = "{method}", lmerTest.limit = Inf'
    divisor = "df.residual" if inference.model.method == "REML" else "nobs"
    return f"vcov. = vcov(fit, complete = FALSE) * df.residual(fit) / {divisor}(fit)"


def slope_order(inference: Inference) -> list[tuple[int, int]]:
    """List the script's slopes: those of the model or, by joint ML, of the modelled covariates."""
    design = inference.design
    if inference.model.stacked:
        return [(s, j) for j in design.modelled for s in range(len(design.strata))]
    return design.slope_pairs


def _conditional(inference: Inference, names: RNames) -> list[str]:
    """Fit the response on regressors, by lm or lmer, and estimate its means and slopes."""
    design, model = inference.design, inference.model
    restricted, groups = str(model.method == "REML").upper(), names.random_groups(model)
    terms = [*names.fixed_terms(), *(names.regressor(*pair) for pair in model.regressors)]
    lowest = {j: names.regressor(design.lowest(j), j) for j, _, _ in model.departures}
    terms += [":".join([*names.columns(cells.term), lowest[j]]) for j, cells, _ in model.departures]
    at = [f"{names.regressor(s, j)} = {names.average(j)}" for s, j in model.regressors]
    parts, data = ["used <- droplevels(na.omit(trial))"], "used"
    random = [f"(1 | {group})" for group in groups]
    if isinstance(inference, TwoStageInference):
        parts.insert(0, rjoint.first_stage(inference, names))
        if (inference.variances > 1).any():
            parts[1:] = [rjoint.weights(inference, names)]
            terms = ["0", "root_", f"root_:({' + '.join(terms)})", "shared_"]
            random = [f"(0 + root_ | {group})" for group in groups]
            data = "unweighted"
    formula = f"{names.column[design.response.name]} ~ {' + '.join(terms + random)}"
    if groups:
        parts.append(_LMER.format(formula=formula, restricted=restricted, count=len(groups)))
        components = f"c(unlist(VarCorr(fit))[c({strings(groups)})], residual = sigma(fit)^2)"
    else:
        divisor = "df.residual" if model.method == "REML" else "nobs"
        parts.append(f"fit <- lm({formula}, used)\nvariance <- deviance(fit) / {divisor}(fit)")
        components = "c(residual = variance)"
    slopes, options = [], _options(inference)
    for s, j in slope_order(inference):
        within = np.flatnonzero(design.inside[s] & design.slopes[:, j]).tolist()
        name = f"{names.covariate(j)} {names.group(design.strata[s]) if s else 'within'}"
        slopes.append(f'\n  "{name}" = slope({strings(names.regressor(k, j) for k in within)})')
    picked, trends = 'sub("^root_:", "", colnames(grid@linfct)) %in% c(...)', ""
    if design.separate:
        outer = names.columns(x for x in design.separate_by if x not in design.treatments.nested)
        picked = f"colMeans(emmeans(trends[[..1]], c({strings(outer)}))@linfct) +\n"
        picked += "    colnames(grid@linfct) %in% c(...)[-1]"
        by = strings(reversed(names.columns(design.separate_by)))
        regressors = strings(lowest.values())
        trends = _TRENDS.format(
            regressors=regressors, by=by, nesting=names.nesting(), options=options
        )
    parts.append(
        _MEANS.format(
            picked=picked,
            trends=trends,
            data=data,
            nesting=names.nesting(),
            at=",\n    ".join(at),
            options=options,
            by=strings(reversed(names.treatments)),
            slopes=",".join(slopes),
        )
    )
    if not robust.obstacle(model):
        cluster = f"used${groups[0]}" if groups else "seq_len(nrow(used))"
        scale = f"{rtext.number(design.response.scale)} * " * names.standardised
        by = strings(reversed(names.treatments))
        parts.append(_ROBUST.format(by=by, cluster=cluster, scale=scale))
    if inference.df_penalty:
        parts.append(_FEWER_DF.format(penalty=rtext.number(inference.df_penalty)))
    if not design.modelled:
        parts.append(f"components <- {components}\nloglik <- logLik(fit, REML = {restricted})")
        parts.append(_aliased(model, names, "fit"))
    return parts


def _predicted(inference: Inference, names: RNames) -> str:
    y = inference.design.response
    found, scale = "as.data.frame(ranef(fit))", f"{rtext.number(y.scale)} * " * names.standardised
    if inference.model.stacked:  # the response's effects, in standard deviations
        found = """subset(as.data.frame(ranef(joint$fit)),
    grpvar != "unit_" & term %in% c("scaled1", "scaled_y"))"""
        scale += f"sd(trial${names.column[y.name]}, na.rm = TRUE) * "
    return _PREDICTED.format(found=found, scale=scale) * bool(names.random_groups(inference.model))


def _aliased(model: Model, names: RNames, fit: str) -> str:
    problem, treatments = model.solution.problem, model.design.treatments
    full = all(
        cells.of_row.size == np.prod([len(treatments.levels[x]) for x in cells.term])
        for cells in treatments.cells
    )
    if model.method == "ML" or (full and problem.rank.kept.all() and not problem.model.groups):
        return ""
    units = 0.0 if names.standardised else model.log_regressor_scales
    coefficients, kept = f"fixef({fit}, add.dropped = TRUE)", f"model.matrix({fit})"
    if model.solution.residual_df and not model.design.modelled:
        coefficients, kept = "coef(fit)", "model.matrix(fit)[, !is.na(coef(fit))]"
    logdet = rtext.number(problem.design_logdet() + 2 * units)
    return _ALIASED.format(coefficients=coefficients, kept=kept, logdet=logdet)


def _units(inference: Inference, names: RNames) -> str:
    """Undo the standardisation of the data, if there was any."""
    if not names.standardised:
        return ""
    design, model, y = inference.design, inference.likelihood, inference.design.response
    per_unit = [y.scale / design.covariates[j].scale for _, j in slope_order(inference)]
    products = [a.scale * b.scale for _, a, b, _ in model.components] if model else [1]
    separate = ""
    if design.separate:
        sloped = compress(design.covariates, map(any, design.slopes.T))
        each = rtext.vector(rtext.number(y.scale / x.scale) for x in sloped)
        separate = _SEPARATE_UNITS.format(units=each)
    return f"""\
# Return to the original units.
located <- intersect(names(means), c("emmean", "lower.CL", "upper.CL"))
means[located] <- {rtext.number(y.centre)} + {rtext.number(y.scale)} * means[located]
means$SE <- {rtext.number(y.scale)} * means$SE
slopes <- slopes * {rtext.vector(map(rtext.number, per_unit))}{separate}
components <- components * {rtext.vector(map(rtext.number, products))}
loglik <- loglik + {rtext.number(model.log_jacobian if model else 0)}"""
