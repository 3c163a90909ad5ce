"""The part of the R script that makes the further tables: SEDs, letters, contrasts and strata."""

from __future__ import annotations

from covary._ancova import classical
from covary._ancova.inference import Inference
from covary._ancova.rnames import RNames, strings
from covary._output import rtext

# The script prints these tables only if R makes them quickly.
_MOST_MEANS = 40
_MOST_ROWS = 1_000

OBSERVED = "observed <- trial  # before any blank is filled"

_MEANS = """\
# Further tables, as functions. `by` and `within` name treatment columns.
# pairs(adjusted(by, within)) gives the differences, or the simple effects.
treatments <- c({treatments})
adjusted <- function(by = treatments, within = NULL, from = grid) {{
  found <- emmeans(from, rev(setdiff(by, within)), by = rev(within)){units}{penalty}
  found
}}
covariance <- function(...) {{
  found <- adjusted(...)
  exists <- if (is.null(found@misc$display)) TRUE else found@misc$display
  vcov(found)[exists, exists]
}}
sed_lsd <- function(by = treatments) {{
  found <- adjusted(by)
  each <- confint(pairs(found, adjust = "none"))
  each$pairs <- "{others}"{kinds}
  aggregate(cbind(SED = SE, LSD = upper.CL - estimate) ~ pairs, each,
    function(x) c(least = min(x), most = max(x)))
}}
# This needs multcomp and multcompView. A shared letter does not show that two means are equal.
letter_display <- function(...) {{
  multcomp::cld(adjusted(...), Letters = c(letters, LETTERS), reversed = TRUE)
}}
# `control` is a position among the means. R's p-values are simulated, so vary from run to run.
dunnett <- function(control, ...) {{
  contrast(adjusted(...), "trt.vs.ctrl", ref = control, adjust = "mvt")
}}
polynomial <- function(by, within = NULL) {{
  x <- suppressWarnings(as.numeric(grid@levels[[by]]))
  curves <- poly(if (anyNA(x)) seq_along(x) else x, min(length(x) - 1, 6))
  leading <- sweep(curves, 2, sqrt(attr(curves, "coefs")$norm2[-(1:2)]), "/")
  contrast(adjusted(by, within), as.data.frame(leading), name = "degree")
}}"""

_UNITS = """
  found@linfct <- {scale} * found@linfct
  found@grid$.offset. <- {centre}"""

_PENALTY = """
  if (identical(from, grid)) {{
    found@dfargs$own <- found@dffun
    found@dffun <- function(k, dfargs) 1 / (1 / dfargs$own(k, dfargs) + {penalty})
  }}"""

_KINDS = """
  for (whole_plot in lapply(list({plots}), intersect, by)) {{
    same <- dist(data.matrix(as.data.frame(found)[whole_plot])) == 0
    each$pairs[which(same)] <- paste("same", paste(whole_plot, collapse = ":"))
  }}"""

_GAIN = """\
covariate_gain <- function(by = treatments) {{
  rows <- {rows}
  fit <- do.call("{fitter}", list({formula}, rows{settings}))
  plain <- ref_grid(fit, data = rows, nesting = {nesting}, rg.limit = Inf,
    {options})
  both <- list(unadjusted = adjusted(by, from = plain), adjusted = adjusted(by))
  figures <- sapply(both, function(found) summary(found)$emmean)
  known <- complete.cases(figures)
  # Add up the variances of each mean's differences from the others.
  totals <- sapply(both, function(found) {{
    variances <- diag(0, length(known))
    variances[lower.tri(variances)] <- summary(pairs(found, adjust = "none"))$SE^2
    rowSums((variances + t(variances))[, known])
  }})
  data.frame(summary(both$adjusted)[by], figures, efficiency = totals[, 1] / totals[, 2])
}}"""

_STRATA = """\
# In each stratum, a term's sum of squares is what the residual's would gain without the term.
stratum_anova <- function() {{
  rows <- droplevels(na.omit({data}))
  covariates <- list({covariates})
  pieces <- lapply(rows[c("{response}", unlist(covariates))], function(value) {{
    found <- proj(suppressWarnings(aov(scale(value)[, 1] ~ {formula}, rows)))
    if (is.list(found)) found[-1] else list(Within = found)
  }})
  lapply(setNames(nm = names(pieces[[1]])), function(s) {{
    df <- setNames(unlist(attr(pieces[[1]][[s]], "df")), colnames(pieces[[1]][[s]]))
    left <- function(term, slopes) {{
      own <- names(df) %in% c(term, "Residuals")
      values <- sapply(pieces, function(piece) rowSums(piece[[s]][, own, drop = FALSE]))
      found <- qr(values[, slopes[colMeans(values^2)[slopes] > 1e-12], drop = FALSE])
      c(df = sum(df[own]) - found$rank, sum_sq = sum(qr.resid(found, values[, 1])^2))
    }}
    slopes <- if (left(NULL, unlist(covariates))["df"] > 0) unlist(covariates)
    residual <- left(NULL, slopes)
    terms <- setNames(nm = setdiff(names(df), c("(Intercept)", "Residuals")))
    wider <- c(lapply(terms, left, slopes),
      lapply(covariates, function(x) left(NULL, setdiff(slopes, x))))
    lines <- data.frame(do.call(rbind, c(lapply(wider, `-`, residual), list(residual = residual))))
    lines$sum_sq <- lines$sum_sq * var(rows${response}){scale}
    lines$mean_sq <- lines$sum_sq / lines$df
    lines$statistic <- c(head(lines$mean_sq, -1) / tail(lines$mean_sq, 1), NA)
    lines$p_value <- pf(lines$statistic, lines$df, residual["df"], lower.tail = FALSE)
    lines[lines$df > 0, ]
  }})
}}"""

_PRINT = """\
if (!anyNA(means$emmean)) {{
  print(sed_lsd())
  installed <- find.package(c("multcomp", "multcompView"), quiet = TRUE)
  if (length(installed) == 2) print(letter_display()){gain}
}}"""


def functions(inference: Inference, names: RNames, options: str, *, show: bool) -> list[str]:
    """Define a function for each table that the fit has, and perhaps call the quick ones.

    `options` are those of the script's own reference grid.
    """
    design, parts, calls = inference.design, [], []
    if not inference.model.stacked:  # which has no grid in R
        parts.append(_means(inference, names))
        if design.covariates:
            parts.append(_gain(inference, names, options))
        if design.treatments.count(tuple(design.treatments.levels)) <= _MOST_MEANS:
            calls.append(
                _PRINT.format(gain="\n  print(covariate_gain())" * bool(design.covariates))
            )
    if classical.orthogonal(design):
        parts.append(_strata(inference, names))
        calls.append("print(stratum_anova())")
    return [*parts, "\n".join(calls) * (show and len(design.trial) <= _MOST_ROWS)]


def _means(inference: Inference, names: RNames) -> str:
    design, y = inference.design, inference.design.response
    plots = {part.whole_plot: None for part in [*design.strata[1:], *design.random_treatments]}
    listed = ", ".join(f"c({strings(names.columns(x))})" for x in sorted(plots, key=len) if x)
    units = _UNITS.format(scale=rtext.number(y.scale), centre=rtext.number(y.centre))
    penalty = _PENALTY.format(penalty=rtext.number(inference.df_penalty))
    return _MEANS.format(
        treatments=strings(names.treatments),
        units=units * names.standardised,
        penalty=penalty * bool(inference.df_penalty),
        others="other" if listed else "all",
        kinds=_KINDS.format(plots=listed) * bool(listed),
    )


def _gain(inference: Inference, names: RNames, options: str) -> str:
    design, model = inference.design, inference.model
    y, groups = names.column[design.response.name], names.random_groups(model)
    terms = [*names.fixed_terms(), *(f"(1 | {group})" for group in groups)]
    settings = f",\n    REML = {str(model.method == 'REML').upper()}, control = tight"
    return _GAIN.format(
        rows=f"droplevels(observed[!is.na(observed${y}), ])" if design.modelled else "used",
        fitter="lmer" if groups else "lm",
        formula=f"{y} ~ {' + '.join(terms)}",
        settings=settings * bool(groups),
        nesting=names.nesting(),
        options=options,
    )


def _strata(inference: Inference, names: RNames) -> str:
    design, trial = inference.design, inference.design.trial
    sources: dict[object, list[str]] = {}
    for name in trial.covariates:
        sources.setdefault(trial.source(name), []).append(names.column[name])
    terms = [":".join(names.columns(term)) for term in design.treatments.terms]
    if blocks := classical.coarsest_first(design)[:-1]:
        terms.append(f"Error({' + '.join(map(names.group, blocks))})")
    return _STRATA.format(
        data="observed" if design.modelled else "trial",
        covariates=", ".join(f"{own[0]} = c({strings(own)})" for own in sources.values()),
        response=names.column[design.response.name],
        formula=" + ".join(terms),
        scale=f" * {rtext.number(design.response.scale)}^2" * names.standardised,
    )
