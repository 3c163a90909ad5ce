"""Francis and Chatterjee (1974): classify an individual, then use its population's regression."""

from covary._classify.estimate import classify_regress
from covary._classify.fit import ClassifyRegressFit
from covary._classify.joint import ClassifyJointEstimates

__all__ = ["ClassifyJointEstimates", "ClassifyRegressFit", "classify_regress"]
