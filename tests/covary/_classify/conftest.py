"""Simulated samples, and the textbook formulas that the estimators are checked against."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture
def simulate():
    """Draw overlapping populations "p0", "p1", ... with columns x0, x1, ..., y and g."""

    def draw(sizes=(12, 20, 7), width=2, seed=0, noise=1.0):
        rng = np.random.default_rng(seed)
        codes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        means, slopes = rng.normal(size=(2, len(sizes), width))
        mixing = np.eye(width) + 0.4 * rng.normal(size=(width, width))
        x = (means[codes] + rng.normal(size=(len(codes), width))) @ mixing
        y = codes + (x * slopes[codes]).sum(axis=1) + noise * rng.normal(size=len(codes))
        data = pd.DataFrame(x).add_prefix("x")
        return data.assign(y=y, g=[f"p{code}" for code in codes]), list(data.columns)

    return draw


@pytest.fixture
def textbook():
    """Fit and predict with design matrices, explicit inverses and SciPy's densities."""

    def compute(data, names, new, intercept=True, priors=1.0):
        def design(rows):
            return np.c_[np.ones((len(rows), int(intercept))), rows[names]]

        samples = [rows for _, rows in data.groupby("g")]
        sizes = np.array([len(rows) for rows in samples])
        means = np.array([rows[names].mean() for rows in samples])
        scatter = sum((len(rows) - 1) * rows[names].cov().to_numpy() for rows in samples)
        betas = np.array([np.linalg.lstsq(design(s), s["y"], rcond=None)[0] for s in samples])
        rss = sum(
            ((s["y"] - design(s) @ b) ** 2).sum() for s, b in zip(samples, betas, strict=True)
        )
        df, x = len(data) - betas.size, new[names].to_numpy()
        gaps = x[:, None] - means
        distances = np.einsum("ngi,ij,ngj->ng", gaps, np.linalg.inv(scatter), gaps)
        nu = len(data) - len(sizes) - len(names) + 1
        weights = priors * np.column_stack(
            [
                stats.multivariate_t(mean, scatter * (1 + 1 / size) / nu, df=nu).pdf(x)
                for mean, size in zip(means, sizes, strict=True)
            ]
        )
        inverses = np.array([np.linalg.inv(design(rows).T @ design(rows)) for rows in samples])
        leverages = np.einsum("ni,gij,nj->ng", design(new), inverses, design(new))
        return SimpleNamespace(
            means=means,
            scatter=scatter,
            betas=betas,
            rss=rss,
            df=df,
            errors=np.sqrt(rss / df * np.einsum("gii->gi", inverses)),
            distances=distances,
            criteria=distances * sizes / (sizes + 1),
            posterior=weights / weights.sum(axis=1, keepdims=True),
            fitted=design(new) @ betas.T,
            scales=np.sqrt(rss / df * (1 + leverages)),
            pooled=design(new) @ np.linalg.lstsq(design(data), data["y"], rcond=None)[0],
        )

    return compute
