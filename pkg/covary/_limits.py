"""The largest analyses of covariance that are attempted. The user's guide states these."""

from __future__ import annotations

from covary._errors import TooLargeError

MOST_COLUMNS = 8_000  # treatment means, slopes and levels of crossed factors, together
MOST_MEANS = 5_000  # rows in one table of adjusted means
MOST_CONTRASTS = 500_000  # all pairs among 1,000 means
MOST_BYTES = 8 * 2**30  # in any one of the engine's working sets


def check_memory(numbers: float, purpose: str) -> None:
    """Refuse to allocate this many floats, if they are beyond the limit."""
    if 8 * numbers > MOST_BYTES:
        raise TooLargeError(
            f"This model needs about {8 * numbers / 2**30:,.0f} GiB for {purpose}; the limit is "
            f"{MOST_BYTES // 2**30} GiB. Check that no measurement is given as a treatment or a "
            "block. With many covariates, model='conditional' needs far less than 'joint'."
        )
