"""The apple trial, against closed forms and figures from an independent computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tests.support.designs import quietly

ROLES = ("yield", "trt", "block", "prev")


def test_slopes_are_those_of_least_squares_in_each_stratum(apples):
    y, x = (apples.pivot(index="trt", columns="block", values=v).to_numpy() for v in ROLES[::3])
    y_within, x_within = (v - v.mean(0) - v.mean(1)[:, None] + v.mean() for v in (y, x))
    within = np.sum(x_within * y_within) / np.sum(x_within**2)
    between = stats.linregress(x.mean(0), y.mean(0))
    fit = quietly(apples, *ROLES)
    assert_allclose(fit.slopes()["estimate"], [within, between.slope])
    assert_allclose(fit.slopes()["std_error"][1], between.stderr)
    assert_allclose(fit.slopes()["df"], [14, 2])
    adjusted = y.mean(1) - within * (x.mean(1) - x.mean())
    assert_allclose(fit.adjusted_means()["estimate"], adjusted)
    assert_allclose(fit.adjusted_means(at=9)["estimate"], adjusted + between.slope * (9 - x.mean()))


def test_fixed_block_errors_divide_by_n_under_ml(apples):
    ml, reml = (quietly(apples, *ROLES, model="fixed", method=m) for m in ("ML", "REML"))
    ratio = ml.adjusted_means()["std_error"] / reml.adjusted_means()["std_error"]
    assert_allclose(ratio, np.sqrt(14 / 24))


def test_joint_fit_of_the_complete_trial(apples):
    fit = quietly(apples, *ROLES, model="joint", method="ML")
    assert fit.loglik == pytest.approx(-145.15799, abs=5e-6)
    components = [1748.90, 32.300, 0.8044, 1469.79, 44.911, 1.5813]
    assert_allclose(fit.variance_components()["estimate"], components, rtol=5e-5)
    assert_allclose(fit.adjusted_means(se="plug-in")["std_error"], 12.9772, atol=5e-5)
    full = [12.9834, 12.9778, 12.9778, 13.0226, 13.1900, 13.2775]
    assert_allclose(fit.adjusted_means()["std_error"], full, atol=5e-5)


@pytest.mark.parametrize("solver", ["newton", "em"])
@pytest.mark.parametrize(
    ("gaps", "loglik", "centre", "means"),
    [
        (["prev"], -143.19005, 8.3842, [276.508, 262.927, 276.151, 282.337, 301.181, 255.396]),
        (["yield"], -135.04188, 8.3083, [271.884, 258.285, 274.187, 280.029, 298.508, 254.204]),
    ],
)
def test_every_observed_value_is_used(apples, gaps, loglik, centre, means, solver):
    apples[gaps] = apples[gaps].mask(apples.eval("block == 'B1' and trt in ['A', 'B']"), axis=0)
    fit = quietly(apples, *ROLES, model="joint", method="ML", solver=solver)
    assert fit.left_out == {}
    assert fit.loglik == pytest.approx(loglik, abs=5e-6)
    assert fit.covariate_means["prev"] == pytest.approx(centre, abs=5e-5)
    # These targets were rounded twice, to four decimals and then, with halves going up, to three.
    assert_allclose((fit.adjusted_means()["estimate"].round(4) + 1e-6).round(3), means)


def test_full_errors_of_the_22_plots(apples):
    fit = quietly(apples.iloc[2:], *ROLES, method="ML")
    assert (fit.model, round(fit.loglik, 5)) == ("joint", -132.01107)
    full = [13.383, 13.408, 12.755, 12.774, 12.914, 13.113]
    assert_allclose(fit.adjusted_means()["std_error"], full, atol=5e-4)
