test_that("means and contrasts are Python's in every model", {
  for (model in c("fixed", "naive", "conditional", "joint")) for (method in c("REML", "ML")) {
    fit <- suppressWarnings(
      ancova(y ~ a * b, damaged, ~ block / a, ~ x, model = model, method = method)
    )
    call <- sprintf(
      "covary.ancova(d, 'y', 'a * b', 'block/a', 'x', model='%s', method='%s').", model, method
    )
    theirs <- function(code) python(damaged, paste0(call, code))
    expect_figures(figures(emmeans(fit, ~ a)), theirs("adjusted_means('a')"))
    expect_figures(abs(figures(pairs(emmeans(fit, ~ b)))), abs(theirs("contrasts(by='b')")))
    along <- figures(emmeans(fit, ~ b | x, at = list(x = c(9, 12))))
    expect_figures(along[4:6, ], theirs("adjusted_means('b', at={'x': 12})"))
  }
})

test_that("the conditional model agrees with lmer", {
  d <- transform(trial, plots = ave(x, block, a), blocks = ave(x, block))
  tight <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-12))
  m <- lmerTest::lmer(y ~ a * b + x + plots + blocks + (1 | block / a), d, control = tight)
  fit <- ancova(y ~ a * b, trial, ~ block / a, ~ x)
  ours <- emmeans(fit, ~ b | a)
  theirs <- emmeans(m, ~ b | a)
  expect_figures(figures(ours), figures(theirs), 1e-5)
  for (kind in c("pairwise", "poly", "trt.vs.ctrl")) {
    both <- lapply(list(ours, theirs), function(e) as.data.frame(emmeans::contrast(e, kind)))
    expect_equal(both[[1]], both[[2]], tolerance = 1e-5, ignore_attr = TRUE)
  }
  expect_identical(multcomp::cld(ours)$.group, multcomp::cld(theirs)$.group)
  expect_figures(
    figures(emmeans(fit, ~ a, at = list(x = 9), lmer.df = "satterthwaite")),
    figures(emmeans(m, ~ a, at = list(x = 9, plots = 9, blocks = 9), lmer.df = "satterthwaite")),
    1e-4
  )
  tests <- anova(m, ddf = "Kenward-Roger")[c("a", "b", "a:b"), 3:6]
  expect_equal(as.matrix(anova(fit)), as.matrix(tests), tolerance = 1e-5)
  expect_equal(AIC(fit), AIC(m))
  expect_equal(fitted(fit), fitted(m), tolerance = 1e-6)
  expect_equal(residuals(fit), residuals(m), tolerance = 1e-5)
  expect_equal(vcov(fit), vcov(ours), tolerance = 1e-10, ignore_attr = TRUE)
})

test_that("nested treatments average over the cells that exist", {
  fit <- ancova(y ~ treated / (form * dose), damaged, ~ block, ~ x)
  for (by in c("treated", "form", "dose")) {
    expect_figures(figures(emmeans(fit, by)), python(damaged, sprintf(
      "covary.ancova(d, 'y', 'treated/(form * dose)', 'block', 'x').adjusted_means('%s')", by
    )))
  }
})

test_that("a mean that needs an empty cell is not estimable", {
  d <- subset(trial, !(a == "wet" & b == "mid"))
  fit <- suppressWarnings(ancova(y ~ a * b, d, covariates = ~ x))
  theirs <- lm(y ~ a * b + x, d)
  expect_equal(figures(emmeans(fit, ~ b)), figures(emmeans(theirs, ~ b)))
  expect_equal(figures(pairs(emmeans(fit, ~ b))), figures(pairs(emmeans(theirs, ~ b))))
  expect_identical(is.na(diag(vcov(fit, by = ~ b))), c(low = FALSE, mid = TRUE, high = FALSE))
})

test_that("categories count by their shares, and at takes categories and dates", {
  fit <- ancova(y ~ b, trial, covariates = ~ soil + shaded + sown)
  m <- lm(y ~ b + soil + shaded + sown, trial)
  expect_figures(figures(emmeans(fit, ~ b)), figures(emmeans(m, ~ b, weights = "outer")))
  at <- list(soil = c("sand", "clay"), shaded = TRUE, sown = as.Date("2024-03-31"))
  expect_figures(
    figures(emmeans(fit, ~ b | soil, at = at)), figures(emmeans(m, ~ b | soil, at = at))
  )
  expect_figures(
    figures(emmeans(fit, ~ soil, cov.keep = "soil")), figures(emmeans(m, ~ soil, weights = "outer"))
  )
  expect_equal(nrow(figures(emmeans(fit, ~ soil * sown, cov.reduce = range))), 2)
  expect_error(emmeans(fit, ~ b, at = list(soil = "peat")), "no category 'peat'")
  expect_error(emmeans(fit, ~ b, at = list(b = "top")), "top")
})

test_that("emmeans knows the transformation, and takes at on the original scale", {
  for (left in list(quote(log(y)), quote(sqrt(y)))) {
    fit <- ancova(eval(bquote(.(left) ~ b)), trial, covariates = ~ log(x))
    m <- eval(bquote(lm(.(left) ~ b + log(x), trial)))
    both <- function(ours, theirs) {
      ours <- emmeans(fit, ~ b, type = "response", at = ours)
      expect_figures(figures(ours), figures(emmeans(m, ~ b, type = "response", at = theirs)))
    }
    both(list(x = 9), list(x = 9))
    both(list(), list(x = exp(mean(log(trial$x)))))
  }
})

test_that("separate slopes and robust errors pass through", {
  fit <- ancova(y ~ b, trial, covariates = ~ x, separate_slopes = ~ b)
  m <- lm(y ~ b * x, trial)
  trends <- function(model) figures(emmeans::emtrends(model, ~ b, "x"))
  expect_figures(trends(fit), trends(m), 1e-7)
  expect_equal(emmeans::joint_tests(fit)$F.ratio, emmeans::joint_tests(m)$F.ratio)
  ends <- function(model) figures(emmeans(model, ~ b | x, cov.reduce = range))
  expect_figures(ends(fit), ends(m))
  expect_figures(
    figures(emmeans(ancova(y ~ a * b, trial, ~ block, ~ x), ~ b, se = "robust")),
    python(trial, "covary.ancova(d, 'y', 'a * b', 'block', 'x').adjusted_means('b', se='robust')")
  )
})

test_that("differences in a discontinuity design are Python's effects", {
  pupils$school <- replace(1:200 %% 25, 7, NA)
  for (cluster in list(NULL, "school")) {
    fit <- suppressWarnings(rdd(cbind(after, later) ~ before + age, pupils, 50, cluster = cluster))
    ours <- function(...) figures(pairs(emmeans(fit, ~ group | posttest, ...), reverse = TRUE))
    theirs <- function(arguments) {
      python(pupils, sprintf(
        "covary.rdd(d, ['before', 'age'], ['after', 'later'], cutoffs=50, cluster=%s).effects(%s)",
        if (is.null(cluster)) "None" else "'school'", arguments
      ))
    }
    expect_figures(ours(), theirs(""))
    expect_figures(ours(at = list(before = 50)), theirs("'cutoff'"))
    expect_figures(
      ours(at = list(before = 45, age = 13), se = "robust"),
      theirs("{'before': 45, 'age': 13}, se='robust'")
    )
    # An effect is linear, so its average over two places is that at their middle.
    expect_figures(ours(at = list(before = c(30, 70))), theirs("'cutoff'"))
    expect_identical(sum(!is.na(fitted(fit)[, 1])), nobs(fit))
  }
  slopes <- subset(tidy(fit, conf.int = TRUE), parameter %in% c("intercept", "slope"))
  expect_equal(sort(unname(confint(fit)[, 1])), sort(slopes$conf.low))
  expect_warning(anova(fit), "robust|independent", class = "covary_warning")
})

test_that("the means of classify_regress are those of lm", {
  fit <- classify_regress(log(Sepal.Length) ~ sqrt(Petal.Length) + Petal.Width, iris, ~ Species)
  m <- lm(log(Sepal.Length) ~ Species * (sqrt(Petal.Length) + Petal.Width), iris)
  means <- function(model) {
    figures(emmeans(model, ~ Species, at = list(Petal.Length = 3:4), type = "response"))
  }
  expect_figures(means(fit), means(m))
})

test_that("a value in at counts even if it is the covariate's default", {
  d <- transform(pupils, before = rep(-12:12, 8))
  d$after <- d$age + (d$before >= 0) * (1 + 2 * d$before)
  fit <- rdd(after ~ before, d, cutoffs = 0)
  for (at in list(list(before = 0), list())) {
    theirs <- results(fit, "effects", at = if (length(at)) "cutoff")
    expect_equal(figures(pairs(emmeans(fit, ~ group, at = at)))[2], theirs$std_error)
  }
  d <- transform(trial, x = rep(c(1, 2, 4, 13), 12))
  fit <- ancova(y ~ b, d, covariates = ~ x + log(x))
  expect_figures(
    figures(emmeans(fit, ~ b, at = list(x = 5))),
    figures(emmeans(lm(y ~ b + x + log(x), d), ~ b, at = list(x = 5)))
  )
})

test_that("weights count the rows in each category", {
  fit <- ancova(y ~ b, trial, covariates = ~ soil + shaded)
  m <- lm(y ~ b + soil + shaded, trial)
  at <- list(soil = c("clay", "loam", "sand"), shaded = c(FALSE, TRUE))
  for (weights in c("equal", "proportional", "cells")) {
    theirs <- figures(emmeans(m, ~ b, weights = weights))
    expect_figures(figures(emmeans(fit, ~ b, at = at, weights = weights)), theirs, 1e-6)
    kept <- emmeans(fit, ~ b, at = at["shaded"], cov.keep = "soil", weights = weights)
    expect_figures(figures(kept), theirs, 1e-6)
  }
  expect_error(emmeans(fit, ~ b, cov.keep = "shaded"), "two values of 'shaded' in at")
})

test_that("a nested treatment that lacks a category still counts", {
  d <- within(trial, soil[form == "pellet" & soil == "sand"] <- "clay")
  fit <- ancova(y ~ treated / form, d, covariates = ~ soil)
  expect_figures(
    figures(emmeans(fit, ~ treated, at = list(soil = "sand"))),
    python(d, paste0(
      "covary.ancova(d, 'y', 'treated/form', None, 'soil').",
      "adjusted_means('treated', at={'soil': 'sand'})"
    ))
  )
})

test_that("labels that were numbers or truth values are found as such", {
  d <- transform(trial, dose = 10 * (as.integer(b) - 1), pen = rep(1:4, each = 12))
  fit <- ancova(y ~ factor(dose), d, covariates = ~ factor(pen))
  expect_identical(results(fit, "contrasts", control = 0)$contrast, c("10 - 0", "20 - 0"))
  expect_figures(
    figures(emmeans(fit, ~ dose, at = list(pen = 2))),
    figures(emmeans(lm(y ~ factor(dose) + factor(pen), d), ~ dose, at = list(pen = 2)))
  )
  fit <- rdd(after ~ before, transform(pupils, low = before < 50), group = ~ low)
  expect_identical(as.character(results(fit, "effects", reference = TRUE)$group), "FALSE")
})
