"""What must not change a result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tests.support.designs import quietly, simulate

pytestmark = [
    pytest.mark.parametrize("model", ["fixed", "naive", "conditional", "joint"]),
    pytest.mark.parametrize("name", ["incomplete blocks", "split-plot in blocks", "Latin square"]),
]


def figures(fit, y=(0, 1), x=1):
    """Return the fit's results, in the units that the data had before a shift and a scaling."""
    means, slopes, tests = fit.adjusted_means(), fit.slopes(), fit.anova()
    parts = [(means["estimate"] - y[0]) / y[1], means["std_error"] / y[1], means["df"]]
    parts += [slopes["estimate"] * x / y[1], slopes["df"], tests["statistic"], tests["df_den"]]
    return np.concatenate(parts)


@pytest.fixture
def trial(name, model):
    data, arguments = simulate(name, seed=2, lost=2, missing=["x"])
    arguments["model"] = model
    return data, arguments, quietly(data, **arguments)


def test_row_order_and_block_labels(trial):
    data, arguments, fit = trial
    moved = data.sample(frac=1, random_state=1)
    for name in {"block", "row", "column"} & set(data):
        moved[name] = pd.factorize(moved[name])[0] * -7
    other = quietly(moved, **arguments)
    assert_allclose(figures(other), figures(fit), rtol=1e-6)
    assert_allclose(other.loglik, fit.loglik)
    assert_allclose(other.residuals()[data.index], fit.residuals(), atol=1e-6)


def test_treatment_labels(trial):
    data, arguments, fit = trial
    names = [name for name in ("trt", "a", "b") if name in data]
    turned = data.assign(**{name: -data[name].str[1:].astype(int) for name in names})
    other = quietly(turned, **arguments)
    columns = ["estimate", "std_error", "df"]
    assert_allclose(other.adjusted_means()[columns][::-1], fit.adjusted_means()[columns], 1e-6)
    assert_allclose(other.anova()["p_value"], fit.anova()["p_value"], 1e-5)


@pytest.mark.parametrize(("shift", "y", "x"), [(1e8, 1, 1), (0, 1e6, 1e-6), (0, 1e-6, 1e6)])
def test_shift_and_scale(trial, shift, y, x):
    data, arguments, fit = trial
    other = quietly(data.assign(y=shift + y * data["y"], x=shift + x * data["x"]), **arguments)
    assert_allclose(figures(other, (shift, y), x), figures(fit), rtol=1e-6)
