"""The rules of prediction, and the priors that the mixture takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from covary._classify.algebra import inner
from covary._classify.inference import mixture_interval
from covary._classify.model import Discriminant, Model, Regressions, nearest, posterior
from covary._errors import DesignError, check_choice, listing, suggest
from covary._input.names import find_label
from covary._typing import Floats

RuleName = Literal["ml", "mixture", "pooled"]
NamedPriors = Literal["equal", "proportional"]
Priors: TypeAlias = NamedPriors | Mapping[Any, float] | Sequence[float] | pd.Series | None


@dataclass(frozen=True, eq=False)
class Rule:
    """A way to predict: some regressions, and the weight that each gets at a given x."""

    name: RuleName
    discriminant: Discriminant
    regressions: Regressions
    priors: Floats

    @classmethod
    def of(cls, model: Model, name: RuleName, priors: Priors = None) -> Rule:
        """Check a user's arguments, and refuse priors that the rule would ignore."""
        check_choice("rule", name, get_args(RuleName))
        if priors is not None and name != "mixture":
            raise DesignError(f"rule={name!r} uses no priors. Drop them, or use rule='mixture'.")
        weights = probabilities(model, priors)
        regressions = model.regressions.pooled() if name == "pooled" else model.regressions
        return cls(name, model.discriminant, regressions, weights)

    def weights(self, x: Floats) -> Floats:
        if self.name == "pooled":
            return np.ones((1, x.shape[1]))
        normal, criteria = self.discriminant, self.discriminant.criteria(x)
        if self.name == "mixture":
            return posterior(criteria, self.priors, normal.counts[:, None], len(x), normal.df)
        return (np.arange(len(criteria))[:, None] == nearest(criteria)).astype(float)

    def predict(self, x: Floats) -> Floats:
        fitted = self.regressions.fitted(x)
        if self.name == "ml":
            return fitted[nearest(self.discriminant.criteria(x)), np.arange(x.shape[1])]
        return inner(self.weights(x), fitted)

    def interval(self, x: Floats, level: float) -> Floats:
        fits = self.regressions
        scales = np.sqrt(fits.mean_square * (1 + fits.leverages(x)))
        return mixture_interval(self.weights(x), fits.fitted(x), scales, fits.df, level)


def probabilities(model: Model, priors: Any) -> Floats:
    """Return the user's priors in the order of the populations, scaled to sum to one."""
    populations, counts = model.design.populations, model.discriminant.counts
    priors = "equal" if priors is None else priors
    if isinstance(priors, str):
        check_choice("priors", priors, get_args(NamedPriors))
        priors = counts if priors == "proportional" else np.ones(len(counts))
    if isinstance(priors, Mapping | pd.Series):
        by_position = {position(label, populations): value for label, value in priors.items()}
        if absent := [label for s, label in enumerate(populations) if s not in by_position]:
            raise DesignError(f"priors has no value for {listing(absent)}. Give one, if only 0.")
        priors = [by_position[s] for s in range(len(populations))]
    try:
        weights = np.array(priors, dtype=float)
    except (TypeError, ValueError) as error:
        raise DesignError(f"priors must be numbers: {error}.") from error
    if weights.shape != counts.shape:
        raise DesignError(f"priors needs one number for each of {listing(populations)}.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise DesignError(
            f"priors must be finite, not negative and not all zero; they are {listing(weights)}."
        )
    return weights / weights.sum()


def position(label: Any, populations: pd.Index) -> int:
    """Find a population by its label."""
    known = populations.tolist()
    if (found := find_label(label, known)) is None:
        raise DesignError(f"There is no population {listing([label])}. {suggest(label, known)}")
    return found
