"""Regression from joint models of covariates and response.

`ancova` adjusts the treatment means of a blocked experiment, `rdd` analyses a
regression-discontinuity design, and `classify_regress` predicts for an individual whose
population is unknown.
"""

from covary import datasets, r
from covary._errors import (
    ConvergenceError,
    CovaryError,
    CovaryWarning,
    DataError,
    DesignError,
    MissingExtraError,
    TooLargeError,
)

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "CovaryError",
    "CovaryWarning",
    "DataError",
    "DesignError",
    "MissingExtraError",
    "TooLargeError",
    "datasets",
    "r",
]
