"""The generalised regression-discontinuity design of Visser and de Leeuw (1984).

`rows` (through `tally`) and `sums` reduce the data to a `Sample`, `model` maximises the likelihood,
`inference` adds standard errors, and `fit` presents the result.
"""

from covary._rdd.fit import RddFit, RddTest
from covary._rdd.rows import rdd
from covary._rdd.sums import rdd_from_sums

__all__ = ["RddFit", "RddTest", "rdd", "rdd_from_sums"]
