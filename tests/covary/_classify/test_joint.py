import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from covary import DataError, DesignError, classify_regress


def brute_force(data, names, x0, s, intercept):
    """Maximise log L1 L2 L3 L4 numerically, with the new individual in population s."""
    codes = np.r_[data["g"].str[1:].astype(int), s]
    x, groups, p = np.vstack([data[names], x0]), codes.max() + 1, len(names)
    design, y = np.c_[np.ones((len(x), int(intercept))), x], data["y"].to_numpy()
    ends = np.cumsum([1, 1, groups * design.shape[1], groups * p, p * (p + 1) // 2])

    def unpack(theta):
        y0, log_variance, betas, means, lower = np.split(theta, ends[:-1])
        root = np.zeros((p, p))
        root[np.tril_indices(p)] = lower
        np.fill_diagonal(root, np.exp(np.diag(root)))
        by_group = betas.reshape(groups, -1), means.reshape(groups, -1)
        return y0[0], np.exp(log_variance[0]), *by_group, root @ root.T

    def minus_loglik(theta):
        y0, variance, betas, means, covariance = unpack(theta)
        errors, gaps = np.r_[y, y0] - (design * betas[codes]).sum(axis=1), x - means[codes]
        squares = errors @ errors / variance + np.sum(gaps @ np.linalg.inv(covariance) * gaps)
        logs = np.log(2 * np.pi * variance) + np.linalg.slogdet(2 * np.pi * covariance)[1]
        return (squares + len(x) * logs) / 2

    best = optimize.minimize(minus_loglik, np.zeros(ends[-1]), jac="3-point", tol=1e-7)
    return -best.fun, unpack(best.x)


@pytest.mark.parametrize(("intercept", "seed"), [(True, 0), (False, 1)])
def test_brute_force_finds_the_same_estimates(simulate, textbook, intercept, seed):
    data, names = simulate((5, 25, 9), seed=seed)
    fit = classify_regress(data, "y", names, "g", intercept=intercept)
    # An individual whom the linear discriminant puts elsewhere makes the hardest case.
    candidates, _ = simulate((2000,), seed=9)
    dense = textbook(data, names, candidates)
    disputed = dense.criteria.argmin(axis=1) != dense.distances.argmin(axis=1)
    new = candidates[disputed].iloc[0]
    x0 = new[names].astype(float)

    optima = [brute_force(data, names, x0, s, intercept) for s in range(3)]
    logliks = [loglik for loglik, _ in optima]
    joint = fit.joint_estimates(new)
    assert joint.population == fit.classify(new).item() == f"p{np.argmax(logliks)}"
    assert_allclose(joint.profile["loglik"], logliks, rtol=1e-10)
    assert_allclose(joint.profile["criterion"], dense.criteria[disputed][0])
    for label, (loglik, estimates) in zip(fit.populations, optima, strict=True):
        held = fit.joint_estimates(new, population=label)
        betas = np.c_[held.intercepts, held.slopes] if intercept else held.slopes
        ours = held.prediction, held.residual_variance, betas, held.means, held.covariance
        assert_allclose(held.loglik, loglik, rtol=1e-10)
        for found, expected in zip(ours, estimates, strict=True):
            assert_allclose(found, expected, atol=1e-5)


def test_an_individual_is_one_complete_row(simulate):
    data, names = simulate()
    fit = classify_regress(data, "y", names, "g")
    forms = data.iloc[4], data.iloc[[4]], data.iloc[4].to_dict()
    assert len({repr(fit.joint_estimates(form)) for form in forms}) == 1
    with pytest.raises(DataError, match="one new individual, not 39 rows"):
        fit.joint_estimates(data)
    with pytest.raises(DataError, match="no value of 'x1'"):
        fit.joint_estimates({"x0": 1, "x1": None})
    with pytest.raises(DesignError, match="no population 'p9'"):
        fit.joint_estimates(data.iloc[4], population="p9")
