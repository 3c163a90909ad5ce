#' Use a fit with emmeans
#'
#' `emmeans(fit, ~ trt)` works for every fit, and so does what follows from it: `pairs`,
#' `contrast`, `emtrends` and `multcomp::cld`. Estimates, errors and degrees of freedom all come
#' from Python. A response in `log()` or `sqrt()` is back-transformed by `type = "response"`.
#'
#' A covariate that is not in `at` has covary's default, which need not be its mean in the data:
#'
#' * The joint model adjusts to its estimate of the population's mean.
#' * `log(x)` is adjusted to the mean of the logarithms. Give `at` on the scale of `x`.
#' * Categories, and columns of 0 and 1, are weighted by their shares of the rows. To see each
#'   category, name them, as in `at = list(soil = c("clay", "loam"))`.
#' * In [rdd()], the pretests take their regression on those in `at`, and the errors allow for
#'   estimating that. Without a column of groups, the factor is called `group`. Several posttests
#'   are the levels of a factor `posttest`.
#'
#' Within a nested factor, emmeans averages only the combinations that occur. So if one of
#' `form * dose` is absent from `treated / (form * dose)`, its means differ from
#' `results(fit, "adjusted_means")`, which needs them all.
#'
#' In [ancova()], `at` gives every plot that value. So `emtrends` gives the slope between blocks,
#' which `results(fit, "slopes")` sets beside that within them.
#'
#' `emmeans` also takes `se = "robust"`, for [ancova()] and [rdd()]; and for the first,
#' `se = "plug-in"` and `lmer.df = "satterthwaite"`. Use `anova(fit)` for F tests: `joint_tests`
#' only approximates their degrees of freedom, and may add a row `(confounded)` that means nothing.
#'
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' fit <- ancova(yield ~ trt, apples, blocks = ~ block, covariates = ~ prev)
#' emmeans::emmeans(fit, ~ trt, at = list(prev = 9))
#' @name covary-emmeans
NULL

#' @exportS3Method emmeans::recover_data
recover_data.covary_fit <- function(object, data = NULL, ...) {
  if (!is.null(data) && is.null(attr(data, "predictors"))) {
    return("A covary fit holds its own data. Remove data =, and set the covariates with at =.")
  }
  layout <- ask(object, "layout")
  covariates <- lapply(layout$covariates, covariate, nrow(layout$factors))
  data <- list2DF(c(layout$factors, covariates))
  defaults <- lapply(covariates, function(x) as.vector(mean(x)))
  discrete <- function(x) is.factor(x) || length(unique(x[!is.na(x)])) == 2
  rows <- list2DF(c(layout$factors, Filter(discrete, lapply(layout$covariates, `[[`, "values"))))
  joined <- function(sign, parts) Reduce(function(a, b) call(sign, a, b), parts)
  terms <- c(layout$terms, names(layout$covariates))
  right <- joined("+", lapply(terms, function(term) joined(":", lapply(term, as.name))))
  structure(
    data,
    call = quote(covary(y ~ 1)), # emmeans would parse a real one for its transformation
    terms = stats::terms(stats::as.formula(call("~", right), baseenv())),
    predictors = names(data), responses = character(),
    misc = c(layout[c("responses", "transform")], list(defaults = defaults, rows = rows))
  )
}

# emmeans reduces a covariate to mean(as.numeric(x)), unless it has two values. This class makes
# that covary's default, and leaves the values as they are for cov.reduce = range and the like.
covariate <- function(x, rows) {
  if (is.null(x$default)) {
    default <- structure(average, class = "covary_average")
    classes <- c("covary_categories", "covary_covariate")
    categories <- levels(x$values)
    return(structure(numeric(rows), default = default, categories = categories, class = classes))
  }
  values <- replace(x$values, is.na(x$values), x$default)
  # Only its value shows that a covariate was not in `at`, so make that one which nobody types.
  default <- x$default + 1e-14 * (abs(x$default) + stats::sd(values))
  structure(values, default = default, class = "covary_covariate")
}

#' @export
as.double.covary_covariate <- function(x, ...) x

#' @export
mean.covary_covariate <- function(x, ...) attr(x, "default")

#' @export
unique.covary_covariate <- function(x, ...) {
  values <- if (inherits(x, "covary_categories")) attr(x, "categories") else unique(as.vector(x))
  if (length(values) == 2) c(values, as.vector(mean(x))) else values
}

# Categories are at their shares, even for range(x), and for the mean(x) + c(-1, 1) of joint_tests.
average <- "(average)"

#' @export
Summary.covary_categories <- function(..., na.rm) average

#' @export
`+.covary_average` <- function(e1, e2) average

#' @exportS3Method emmeans::emm_basis
emm_basis.covary_fit <- function(object, trms, xlev, grid, misc, se = NULL, lmer.df = NULL,
                                 vcov. = NULL, ...) {
  if (!is.null(vcov.)) abort('A covary fit has its own errors. For robust ones, use se = "robust".')
  stays <- function(name) identical(unique(as.vector(grid[[name]])), misc$defaults[[name]])
  moved <- Filter(Negate(stays), as.character(names(misc$defaults)))
  place <- row_keys(grid[moved], grid[moved])
  first <- which(!duplicated(place))
  places <- lapply(first, function(row) {
    values <- lapply(grid[moved], function(x) unname(x[row]))
    Filter(function(x) !identical(as.vector(x), average), values)
  })
  options <- Filter(Negate(is.null), list(se = se, df = if (!is.null(lmer.df)) tolower(lmer.df)))
  request <- list(fit = object, places = places, options = options)
  basis <- from_python(send(live_grid(request), "basis"))

  cells <- basis$cells
  cell <- match(row_keys(grid[names(cells)], cells), row_keys(cells, cells))
  for (name in names(cells)) {
    for (level in setdiff(as.character(grid[[name]]), cells[[name]])) {
      abort("'", name, "' has no level '", level, "'. Use ", toString(unique(cells[[name]])), ".")
    }
  }
  # Each row picks one of Python's means. A cell that the nesting rules out has none.
  picks <- matrix(0, nrow(grid), nrow(cells) * length(places))
  picks[cbind(seq_along(cell), cell + nrow(cells) * (match(place, place[first]) - 1))] <- 1
  picks[is.na(cell), ] <- NA
  kept <- intersect(moved, names(misc$rows))
  for (name in kept) { # cov.keep would also keep the default that unique() adds to two values
    both <- all(misc$rows[[name]] %in% c(grid[[name]], NA))
    if (both && misc$defaults[[name]] %in% grid[[name]]) {
      abort("Give the two values of '", name, "' in at, and not by cov.keep or cov.reduce.")
    }
  }
  # A covariate has counts only at values that it takes.
  kept <- Filter(function(name) all(grid[[name]] %in% misc$rows[[name]]), kept)
  several <- length(misc$responses) > 1
  list(
    X = kronecker(diag(length(misc$responses)), picks), bhat = basis$value, V = basis$covariance,
    nbasis = if (is.null(basis$null)) matrix(NA) else basis$null,
    dffun = structure(
      function(k, dfargs) asNamespace("covary")$grid_df(k, dfargs$request),
      mesg = basis$method
    ),
    dfargs = list(request = request),
    misc = Filter(length, list(
      tran = misc$transform, inv.lbl = if (!is.null(misc$transform)) "response",
      ylevs = if (several) list(posttest = misc$responses), initMesg = basis$note,
      postGridHook = if (length(kept)) counting(misc$rows[c(names(cells), kept)])
    ))
  )
}

# emmeans counts the rows by the factors alone. Its weights need the covariates' categories too.
counting <- function(rows) {
  force(rows)
  function(object, ...) {
    asked <- object@grid[names(rows)]
    counts <- c(table(row_keys(rows, asked)))[row_keys(asked, asked)]
    # A weight of zero would drop a nested treatment from every average.
    object@grid$.wgt. <- pmax(unname(counts), 1e-9 * object@grid$.wgt., na.rm = TRUE)
    object
  }
}

# Name each row of some columns by the positions of its values in those of `within`.
row_keys <- function(columns, within) {
  codes <- Map(function(x, known) match(as.vector(x), as.vector(known)), columns, within)
  do.call(paste, c(list(character(nrow(columns))), unname(codes)))
}

live_grid <- function(request) {
  remember(request, function() {
    places <- lapply(request$places, function(place) if (length(place)) place)
    send(live(request$fit), "grid", c(list(places), request$options))
  })
}

# Saved results of emmeans call this by name, so keep its name and the form of its request.
grid_df <- function(k, request) {
  received(bridge()$df(live_grid(request), writeBin(as.double(k), raw())))
}
