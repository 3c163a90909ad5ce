"""The parts of the R script that only the joint model needs."""

from __future__ import annotations

import numpy as np

from covary._ancova.model import Model
from covary._ancova.rnames import RNames, strings
from covary._ancova.two_stage import TwoStageInference
from covary._output import rtext

_STACKING = """\
# lmer's optimisers stop short with so many parameters. This one ends with Newton's steps.
newton <- function(par, fn, lower, control, ...) {{
  slope <- function(p) apply(diag(1e-4, length(p)), 1, function(h) fn(p + h) - fn(p - h)) / 2e-4
  par <- nlminb(par, fn, slope, control = list(iter.max = 1e3, eval.max = 1e4))$par
  inverse <- MASS::ginv(optimHess(par, fn, slope), 1e-6)
  last <- 1  # go on while the steps shrink
  while (sum((step <- c(inverse %*% slope(par)))^2) < last / 2) {{
    par <- par - step
    last <- sum(step^2)
  }}
  list(par = par, fval = fn(par), conv = 0)
}}

# Stack some variables, each with fixed effects of its own. lme4 has no correlated residuals, so
# a random effect for each row supplies them. How their variance is split between that effect and
# lme4's own residual is arbitrary, and harmless.
trial$unit_ <- factor(seq_len(nrow(trial)))
strata <- c({strata})
fit_stacked <- function(formulas, more = NULL) {{
  sds <- sapply(trial[names(formulas)], sd, na.rm = TRUE)
  stacked <- trial[rep(seq_len(nrow(trial)), length(sds)), ]
  stacked$variable_ <- rep(seq_along(sds), each = nrow(trial))
  stacked$value <- unlist(trial[names(sds)], use.names = FALSE)
  stacked$X <- as.matrix(Matrix::bdiag(lapply(formulas, model.matrix, trial)))
  stacked$scaled <- diag(sds, length(sds))[stacked$variable_, , drop = FALSE]
  stacked$scaled_y <- stacked$scaled[, 1]
  stacked$weight_ <- 1 / sds[stacked$variable_]^2
  stacked <- stacked[!is.na(stacked$value), ]
  fit <- lmer(reformulate(c("0", "X", sprintf("(0 + scaled | %s)", strata), more), "value"),
    stacked, weights = weight_, REML = {restricted},
    control = lmerControl(newton, restart_edge = FALSE, boundary.tol = 0, calc.derivs = FALSE,
      check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore", check.scaleX = "ignore"))
  found <- lapply(VarCorr(fit), function(v) v[, , drop = FALSE])
  found$unit_ <- found$unit_ + diag(sigma(fit)^2, length(sds))
  list(fit = fit, data = stacked, b = fixef(fit, add.dropped = TRUE),
    covariances = lapply(found, function(v) v * tcrossprod(sds[seq_len(nrow(v))])),
    V = sigma(fit)^2 * (Matrix::tcrossprod(getME(fit, "Z") %*% getME(fit, "Lambda")) +
      Matrix::Diagonal(x = 1 / stacked$weight_)))
}}

# A stratum's mean squares add the covariances in it and within it, times their blocks' sizes.
inside <- rbind({inside})
sizes <- nrow(trial) / sapply(trial[strata], nlevels)
mix <- function(weights, parts) {{
  lapply(seq_along(strata), function(s) Reduce(`+`, Map(`*`, weights[s, ], parts)))
}}
mean_squares <- function(fit) mix(t(t(inside) * sizes), fit$covariances[strata])"""

_LIKELIHOOD = """\
formulas <- list({formulas})
joint <- fit_stacked(formulas, c({more}))
loglik <- logLik(joint$fit)
components <- unlist(lapply(joint$covariances[c({components})],
  function(v) v[upper.tri(v, TRUE)]))"""

_MEANS = """\
slopes <- do.call(rbind, lapply(mean_squares(joint), function(m) solve(m[-1, -1], m[-1, 1])))
dimnames(slopes) <- list(c("within", strata[-1]), names(formulas)[-1])
increments <- solve(inside, slopes)
slopes <- setNames(c(slopes), t(outer(colnames(slopes), rownames(slopes), paste)))

# The adjusted means are L b. emmeans supplies the weights L, whatever it takes for the response.
at <- list({at})
averaged <- function(variable, by) {{
  dummy <- lm(update(formulas[[variable]], as.integer(unit_) ~ .), trial)
  emmeans(ref_grid(dummy, at = at, nesting = nesting[[variable]], rg.limit = Inf), by)
}}
nesting <- list({nesting})
grid <- averaged(1, c({by}))
means <- grid@grid[c({by})]
L <- lapply(formulas, function(formula) matrix(0, nrow(means), ncol(model.matrix(formula, trial))))
L[[1]] <- grid@linfct
# Where a covariate's means differ, move the response back, in each stratum by its increment.
move <- function(x, s, by) {{
  own <- averaged(x, if (length(by)) by else "1")
  key <- function(rows) do.call(paste, c(list(character(nrow(rows))), lapply(rows[by], as.integer)))
  seen <- replace(trial, names(at), at)[!is.na(trial[[x]]), ]
  centre <- colMeans(model.matrix(formulas[[x]], seen))
  increments[s, x] * t(centre - t(own@linfct[match(key(means), key(own@grid)), , drop = FALSE]))
}}{moves}
L <- do.call(cbind, L)
estimable <- estimability::is.estble(L, estimability::nonest.basis(joint$data$X))
L <- L[, !is.na(joint$b), drop = FALSE]

# The errors treat the covariances as known, and the covariates as given: se="plug-in".
covariate <- joint$data$variable_ > 1
X <- getME(joint$fit, "X")[covariate, ]
LC <- L %*% as.matrix(vcov(joint$fit))
given <- LC %*% t(X) %*% as.matrix(Matrix::solve(joint$V[covariate, covariate], X))
means$emmean <- ifelse(estimable, L %*% na.omit(joint$b), NA)
means$SE <- ifelse(estimable, sqrt(rowSums(LC * (L - given))), NA)"""

_FIRST_STAGE = """\
# The means come from two stages. The first models the covariates alone, with a column of labels
# for each fixed term, and weights each block's residuals so that one slope serves all sizes.
fixed <- list({fixed})
own <- list({formulas})
first <- fit_stacked(own)
coefficients <- replace(first$b, is.na(first$b), 0)
b <- split(coefficients,
  rep(seq_along(own), sapply(own, function(formula) ncol(model.matrix(formula, trial)))))
lacking <- is.na(trial[names(own)])
weighted <- 0 * lacking
weighted[!lacking] <- as.vector(with(first, Matrix::solve(V, data$value - data$X %*% coefficients)))
sums <- function(x, by) ave(x, trial[by], FUN = sum)
totals <- lapply(strata, function(s) apply(weighted, 2, sums, s) / sizes[s])
expected <- mix(t(inside), Map(`%*%`, mix(solve(t(inside)), totals), mean_squares(first)))

# To these add each covariate's fixed effects, averaged over whatever varies within the stratum.
centres <- lapply(own, function(formula) 0)
for (v in seq_along(own)) {{
  X <- model.matrix(own[[v]], trial)
  seen <- !lacking[, v]
  for (k in unique(attr(X, "assign"))) {{
    effect <- c(X %*% (b[[v]] * (attr(X, "assign") == k)))
    factors <- if (k) fixed[[labels(terms(own[[v]]))[k]]]
    centres[[v]] <- centres[[v]] + mean(effect[seen | is.null(factors)])
    for (s in seq_along(strata)) {{
      level <- trial[[strata[s]]]
      constant <- Filter(function(f) all(rowSums(table(level, trial[[f]]) > 0) == 1), factors)
      part <- if (is.null(factors)) ave(effect, level) else mean(effect[seen])
      if (length(constant)) {{
        share <- seen / pmax(sums(1 * seen, factors), 1)
        part <- sums(share * effect, constant) / pmax(sums(share, constant), 1)
      }}
      expected[[s]][, v] <- expected[[s]][, v] + part
    }}
  }}
}}
trial[names(own)] <- as.data.frame(expected[[1]])  # with the blanks filled{columns}"""

_WEIGHTS = """\
# A row that lacks a covariate has a larger variance; covary gives the multiples. Rows filled from
# one mean share its error, whose variance is known: a column, and a row that says that it is zero.
trial$root_ <- 1 / sqrt({variances})
share <- function(v, cells, multiple) {{
  sqrt(multiple / pmax(ave(1 - lacking[, v], cells, FUN = sum), 1)) * lacking[, v] *
    outer(as.integer(cells), unique(as.integer(cells)), "==")
}}
trial$shared_ <- cbind({shares})
used <- droplevels(na.omit(trial))
shared <- used$root_ * used$shared_[, colSums(used$shared_) > 0, drop = FALSE]
unweighted <- transform(used, root_ = 1)
unweighted$shared_ <- 0 * shared
used <- used[c(seq_len(nrow(used)), rep(1, ncol(shared))), ]
used$root_[-seq_len(nrow(shared))] <- 0
used$shared_ <- rbind(shared, diag(ncol(shared)))
used${response} <- used$root_ * used${response}"""


def stacking(model: Model, names: RNames) -> str:
    """Define the functions that fit several variables together."""
    design = model.design
    return _STACKING.format(
        strata=strings(map(names.group, design.strata)),
        restricted=str(model.method == "REML").upper(),
        inside=", ".join(f"c({str(row)[1:-1]})" for row in design.inside.astype(int).tolist()),
    )


def likelihood(model: Model, names: RNames) -> str:
    """Fit the response and the covariates together, on stacked data."""
    design, regressors = model.design, [names.regressor(*pair) for pair in model.regressors]
    formulas = {
        names.column[variable.name]: [*names.fixed_terms(design.treated(variable)), *regressors]
        for variable in model.variables
    }
    return _LIKELIHOOD.format(
        formulas=_formulas(formulas),
        more=strings(f"(0 + scaled_y | {names.group(term)})" for term in design.random_treatments),
        components=strings([*names.random_groups(model), "unit_"]),
    )


def means(model: Model, names: RNames) -> str:
    """Estimate the means and slopes of the stacked fit, as Booth et al. do."""
    design, moves = model.design, ""
    for variable, terms in zip(model.variables[1:], model.terms[1:], strict=True):
        x, moved = names.column[variable.name], []
        for s, stratum in enumerate(design.strata, 1):
            if any(stratum.constant(design.trial, cells.term) for cells in terms):
                by = names.columns(stratum.whole_plot if variable.name in design.affected else ())
                moved.append(f'move("{x}", {s}, c({strings(by)}))')
        moves += f"\nL${x} <- {' + '.join(moved)}" * bool(moved)
    return _MEANS.format(
        at=", ".join(f"{names.regressor(s, j)} = {names.average(j)}" for s, j in model.regressors),
        nesting=", ".join(
            f"{names.column[v.name]} = {names.nesting(design.treated(v))}" for v in model.variables
        ),
        by=strings(reversed(names.treatments)),
        moves=moves,
    )


def first_stage(inference: TwoStageInference, names: RNames) -> str:
    """Fit the covariates alone, and put the regressors that result in the data frame."""
    design, first = inference.design, inference.first
    regressors = [names.regressor(*pair) for pair in first.regressors]
    terms = {names.group(cells): cells.term for own in first.terms for cells in own if cells.term}
    formulas = {
        names.column[x.name]: [*(names.group(cells) for cells in own if cells.term), *regressors]
        for x, own in zip(first.variables, first.terms, strict=True)
    }
    columns = [
        f"\ntrial${names.regressor(s, j)} <- "
        + names.combination(
            s, j, [f"expected[[{k + 1}]][, {v}]" for k in range(len(design.strata))]
        )
        for v, j in enumerate(design.modelled, 1)
        for s in np.flatnonzero(design.slopes[:, j]).tolist()
        if names.regressor(s, j) != names.covariate(j)
    ]
    if inference.unadjusted:
        rows = rtext.vector(map(str, 1 + np.flatnonzero(~inference.rows)))
        columns.append(
            f"\ntrial${names.column[design.response.name]}[{rows}] <- NA  # no mean to fill from"
        )
    return _FIRST_STAGE.format(
        fixed=", ".join(
            f"{key} = c({strings(names.columns(term))})" for key, term in terms.items()
        ),
        formulas=_formulas(formulas),
        columns="".join(columns),
    )


def weights(inference: TwoStageInference, names: RNames) -> str:
    """Make the rows of the second stage, each divided by its standard deviation."""
    pairs = zip(inference.first.terms, inference.fill_errors, strict=True)
    shares = [
        f"share({v}, {'trial$' + names.group(cells) if cells.term else 'rep(1, nrow(trial))'}, "
        f"{rtext.number(multiple)})"
        for v, (terms, multiple) in enumerate(pairs, 1)
        for cells in terms
    ]
    return _WEIGHTS.format(
        variances=rtext.vector(map(rtext.number, inference.variances)),
        shares=",\n  ".join(shares),
        response=names.column[inference.design.response.name],
    )


def _formulas(formulas: dict[str, list[str]]) -> str:
    return ",\n  ".join(f"{x} = ~ {' + '.join(terms) or 1}" for x, terms in formulas.items())
