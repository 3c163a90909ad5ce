import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from covary import DesignError, classify_regress
from covary._classify import algebra


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("priors", [None, [5, 1, 2]])
def test_updating_equals_refitting_without_each_row(simulate, intercept, priors):
    data, names = simulate((6, 14, 9))
    predictions, wrong = [], []
    for row in data.index:
        fit = classify_regress(data.drop(row), "y", names, "g", intercept=intercept)
        new, truth = data.loc[[row]], data.loc[row, "g"]
        predictions.append(
            [
                fit.predict(new).item(),
                fit.predict(new, rule="mixture", priors=priors).item(),
                fit.predict(new, rule="pooled").item(),
                fit.joint_estimates(new, population=truth).prediction,
            ]
        )
        wrong.append(fit.classify(new).item() != truth)
    losses = (data[["y"]].to_numpy() - predictions) ** 2
    fit = classify_regress(data, "y", names, "g", intercept=intercept)
    table = fit.cross_validate(priors=priors)
    assert table["rule"].tolist() == ["ml", "mixture", "pooled", "oracle"]
    assert_allclose(table["mse"], losses.mean(axis=0))
    assert_allclose(table["std_error"], stats.sem(losses))
    differences = losses - losses[:, :1]
    assert_allclose(table["difference"], differences.mean(axis=0))
    assert_allclose(table["difference_error"][1:], stats.sem(differences[:, 1:]))
    assert_allclose(table["misclassified"], [np.mean(wrong), np.nan, np.nan, 0])


def test_blocks_of_rows_change_nothing(simulate, monkeypatch):
    data, names = simulate((400, 300))
    fit = classify_regress(data, "y", names, "g")
    whole = fit.cross_validate().set_index("rule")
    monkeypatch.setattr(algebra, "_BLOCK_VALUES", 1)
    assert_allclose(fit.cross_validate().set_index("rule"), whole)


def test_a_population_with_no_row_to_spare_is_named(simulate):
    data, names = simulate((10, 3))
    fit = classify_regress(data, "y", names, "g")
    with pytest.raises(DesignError, match=r"without row \d+ of population 'p1'"):
        fit.cross_validate()
    assert "Not run. Cross-validation" in repr(fit)
