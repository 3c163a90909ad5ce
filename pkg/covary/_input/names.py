"""Finding the column or the label that a user means, or the reason that there is none."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from unicodedata import normalize

from covary._errors import listing, suggest


def folded(text: object) -> str:
    """Drop the differences of letter case, spacing and character width."""
    return " ".join(normalize("NFKC", str(text)).casefold().split())


def resolve(name: Hashable, columns: Sequence[Hashable]) -> Hashable | None:
    """Return the column of this name, else the only one like it but for case and spaces."""
    if name in columns:
        return name
    alike = {other for other in columns if isinstance(other, str) and folded(other) == folded(name)}
    return alike.pop() if len(alike) == 1 and isinstance(name, str) else None


def spelt(label: object) -> str:
    """Write a label so that a number or a truth value is found among texts, as R has them."""
    if isinstance(label, float):
        return f"{label:.15g}"
    return {"True": "TRUE", "False": "FALSE"}.get(str(label), str(label))


def find_label(label: object, labels: Sequence[object]) -> int | None:
    """Return the position of a label, or else of the first that is `spelt` alike."""
    alike = (k for k, other in enumerate(labels) if spelt(other) == spelt(label))
    return labels.index(label) if label in labels else next(alike, None)


def suggest_column(name: object, columns: Sequence[Hashable]) -> str:
    """Say what to do about a name that is not among the columns."""
    if not columns:
        return "The data have no columns."
    if isinstance(columns[0], tuple):
        return (
            f"The frame has more than one level of column names, such as {columns[-1]}. "
            "Keep one, as in data.droplevel(0, axis=1)."
        )
    parts = [part.strip() for part in re.split("[+,]", str(name))]
    if len(parts) > 1 and all(resolve(part, columns) for part in parts):
        return f"Give several columns one by one, as a list: {listing(parts)}."
    stems = [re.sub(r"\d+|(?<![A-Za-z])[IVX]+$", "#", str(column)) for column in columns]
    stem, count = Counter(stems).most_common(1)[0]
    series = [column for column, own in zip(columns, stems, strict=True) if own == stem]
    hint = suggest(name, columns)
    if count > 1 and "#" in stem and (hint.startswith("Use") or repr(series[0])[:-2] in hint):
        hint += (
            f" If {listing(series, 4)} are blocks or treatments side by side, stack them, so that "
            "each plot has its own row (melt in pandas; Unpivot in Excel)."
        )
    return hint
