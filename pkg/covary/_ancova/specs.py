"""The four models, each stated once: what it does with the blocks and with the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

ModelName = Literal["auto", "fixed", "naive", "conditional", "joint"]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """One model. Other modules ask about these properties, and never about its name."""

    name: str
    description: str
    random_blocks: bool  # the blocks are a sample from a population
    stratum_slopes: bool  # a covariate has a slope in each stratum, not one slope in all
    random_covariates: bool  # the covariates are modelled, so a row can lack one
    block_covariate: str  # what becomes of a covariate that is constant within blocks

    @property
    def pooled(self) -> bool:
        """Whether one slope draws on the variation both within and between blocks."""
        return self.random_blocks and not self.stratum_slopes


FIXED = Spec(
    name="fixed",
    description="Fixed blocks, so the conclusions hold for these blocks alone",
    random_blocks=False,
    stratum_slopes=False,
    random_covariates=False,
    block_covariate="the fixed blocks absorb it, and it has no slope",
)
NAIVE = Spec(
    name="naive",
    description="Naive: random blocks, with one slope for all strata",
    random_blocks=True,
    stratum_slopes=False,
    random_covariates=False,
    block_covariate="its one slope is that between them",
)
CONDITIONAL = Spec(
    name="conditional",
    description="Conditional: a slope in every stratum",
    random_blocks=True,
    stratum_slopes=True,
    random_covariates=False,
    block_covariate="it has no slope within them",
)
JOINT = Spec(
    name="joint",
    description="Joint: the response and the covariates are modelled together",
    random_blocks=True,
    stratum_slopes=True,
    random_covariates=True,
    block_covariate="it has no slope within them, and the likelihood is conditional on it",
)
SPECS = {spec.name: spec for spec in (FIXED, NAIVE, CONDITIONAL, JOINT)}
