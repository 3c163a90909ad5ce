"""What covary raises and warns, and the checks of arguments that every estimator shares."""

from __future__ import annotations

import difflib
import importlib
import numbers
import re
import shlex
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from types import FrameType, ModuleType

AS_FLAGS = ContextVar("AS_FLAGS", default=False)  # whether options are spelt as the command's


class CovaryError(Exception):
    """The base of every error that covary raises on purpose."""


class DataError(CovaryError, ValueError):
    """A file, column or cell cannot be used as it is."""


class DesignError(CovaryError, ValueError):
    """The arguments describe a model that is invalid, or that these data cannot support."""


class TooLargeError(DesignError):
    """The request is beyond a documented limit, and was refused before it used the memory."""


class ConvergenceError(CovaryError, RuntimeError):
    """An iteration stopped short of an optimum."""


class MissingExtraError(CovaryError, ImportError):
    """An optional dependency is absent. The message says how to install it."""


class CovaryWarning(UserWarning):
    """The result stands, but something about it needs the analyst's attention."""


def warn(message: str) -> None:
    """Issue a `CovaryWarning` that points at the caller's line, not at ours."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "covary":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CovaryWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, for a message."""
    quoted = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def option(name: str, value: str | int | list[int] | list[str]) -> str:
    """Spell an option for a message, as its reader would type it."""
    if not AS_FLAGS.get():
        return f"{name}={value!r}"
    words = map(str, value if isinstance(value, list) else [] if value is True else [value])
    return " ".join([f"--{name.replace('_', '-')}", *map(_typed, words)])


def _typed(word: str) -> str:
    """Quote a word for a shell. Double quotes suit every one, unless it would expand their text."""
    if re.search(r'[`$"\\!]', word):
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w-]+", word) else f'"{word}"'


def suggest(name: object, known: Iterable[object]) -> str:
    """Offer the nearest of the known names, or else list them."""
    names = list(known)
    folded = {str(item).casefold(): item for item in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {listing([folded[near[0]]])}?" if near else f"Use {listing(names, 20)}."


def check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    if not isinstance(value, str) or value not in choices:
        raise DesignError(f"{argument} cannot be {value!r}. Use one of {listing(choices)}.")


def check_level(level: object) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise DesignError(f"level must lie between 0 and 1, such as 0.95; it is {level!r}.")


def require(module: str, extra: str | None, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        source = f", from covary's '{extra}' extra" if extra else ""
        raise MissingExtraError(
            f"{purpose} needs {package}{source}. Install it with: python -m pip install {package}"
        ) from error
