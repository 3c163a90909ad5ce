"""The estimates, against the likelihood itself and the paper's example."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tests.support.discontinuity import HYPOTHESES, Likelihood, constrained, simulate

import covary


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
@pytest.mark.parametrize("shape", [(1, 1, 2), (3, 1, 2), (1, 3, 4), (2, 3, 3)])
def test_loglik_and_df_are_those_of_the_rows(shape, hypothesis):
    data, design = simulate(400, *shape)
    free = covary.rdd(data, **design)
    fit, likelihood = constrained(free, hypothesis), Likelihood(data, design, hypothesis)
    assert fit.loglik == pytest.approx(likelihood(likelihood.pack(fit)), abs=1e-8)
    if hypothesis:
        test = free.test(hypothesis)
        assert test.df == len(Likelihood(data, design, None).start) - len(likelihood.start)
        assert test.statistic == pytest.approx(2 * (free.loglik - fit.loglik))
        assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, test.df), abs=0)


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_brute_force_finds_the_same_maximum(hypothesis):
    data, design = simulate(p=2, q=2, groups=3)
    fit = constrained(covary.rdd(data, **design), hypothesis)
    likelihood = Likelihood(data, design, hypothesis)
    best = likelihood.maximise()
    assert -1e-9 < fit.loglik - likelihood(best) < 1e-6
    for name, value in likelihood.parameters(best).items():
        assert_allclose(np.ravel(getattr(fit, name)), value.ravel(), atol=1e-4, err_msg=name)


def test_the_cholesterol_study():
    fit = covary.rdd_from_sums(covary.datasets.load("copih_sums"), "pre", "post", group="group")
    assert_allclose(fit.posttest_covariance["post"], [114.154, 109.405], atol=5e-4)
    assert_allclose(fit.cross_covariance["post"], [98.104, 76.064], atol=5e-4)
    tests = identical, shift, parallel = [fit.test(h) for h in HYPOTHESES[:0:-1]]
    assert_allclose([test.statistic for test in tests], [331.222, 312.291, 72.500], atol=5e-4)
    assert (identical.df, shift.df, parallel.df) == (3, 2, 1)
    assert_allclose(shift.fit.slopes, 0.610898, atol=5e-7)
    assert_allclose(shift.fit.residual_covariance, 56.0244, atol=5e-5)
    assert_allclose(shift.fit.cross_covariance, 89.818, atol=5e-4)
    assert_allclose(shift.fit.posttest_covariance, 110.894, atol=5e-4)
    assert_allclose(shift.fit.means["post"], [63.412, 62.504], atol=5e-4)
    assert_allclose(parallel.fit.slopes, 0.623264, atol=5e-7)
    assert_allclose(parallel.fit.residual_covariance["post"], [48.7941, 70.7711], atol=5e-5)


@pytest.mark.parametrize("hypothesis", HYPOTHESES[1:])
def test_statistics_survive_any_linear_change_of_variables(hypothesis):
    data, design = simulate()
    moved = data.assign(
        x1=1e6 * (data["x1"] - 3 * data["x0"]),
        y0=1e-7 * (data["y0"] + data["y1"] + 40 * data["x0"]),
        y1=data["y1"] - 2e3 * data["y0"] + 5,
    )
    before, after = (covary.rdd(frame, **design).test(hypothesis) for frame in (data, moved))
    assert after.statistic == pytest.approx(before.statistic, rel=1e-8)


def test_constrained_fits_test_only_what_is_stricter():
    data, design = simulate()
    fit = covary.rdd(data, **design)
    parallel, shift = fit.test("parallel"), fit.test("shift")
    step = parallel.fit.test("shift")
    assert step.statistic == pytest.approx(shift.statistic - parallel.statistic)
    assert step.df == shift.df - parallel.df
    with pytest.raises(covary.DesignError, match="already assumes 'parallel'"):
        shift.fit.test("parallel")
    with pytest.raises(covary.DesignError, match="'identical', 'shift', 'parallel'"):
        fit.test("equal")


def test_editing_a_table_leaves_the_fit_alone():
    data, design = simulate()
    fit = covary.rdd(data, **design)
    before = fit.estimates()
    for name in ("pretest_mean", "pretest_covariance", "means", "slopes", "counts"):
        table = getattr(fit, name)
        table.iloc[:] = 0
    assert fit.estimates().equals(before)
