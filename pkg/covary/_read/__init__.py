"""A researcher's file as a data frame: bytes, then cells, then the table, then its columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from covary._errors import DataError, DesignError, check_choice, listing, suggest
from covary._input.names import resolve
from covary._input.table import FILE_ROW, column_names
from covary._read.columns import Role, convert, spellings
from covary._read.decode import decode
from covary._read.delimited import read_delimited
from covary._read.grid import Grid, as_cell
from covary._read.layout import find_table
from covary._read.rfiles import is_r_data, read_r
from covary._read.slips import check_missing_codes, check_repeats
from covary._read.source import Source, contents
from covary._read.statfiles import read_statistical, statistical_format
from covary._read.totals import SEARCHED, check_totals
from covary._read.workbook import read_workbook
from covary._typing import Ints

DecimalMark = Literal[".", ","]
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_table(
    file: Source,
    *,
    sheet: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] = (),
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    missing: str | Iterable[str] = (),
    labels: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read delimited text, a workbook (xlsx, xls, ods), or a file of R, SPSS, Stata or SAS.

    The format, encoding, separator, decimal mark and header row are found from the contents.
    Where they are in doubt, an error or a warning names the option that settles the matter.

    A column of numbers becomes numeric, with NaN for ``NA``, ``.``, ``*`` or a blank. Any other
    column keeps its text, and only a blank is missing in it. Codes stay text too: those with a
    leading zero, and recurring labels such as ``1.1`` and ``1.10``. A column with a cell such as
    ``<0.5`` stays text, and an estimator that needs its numbers names that cell's row.

    Parameters
    ----------
    file : str, path or open file
        It may be zipped. All formats but text need the ``files`` extra.
    sheet : str, optional
        The name of a workbook's sheet, an R file's data frame, or a file in a zip archive.
    header : int, optional
        The row of column names, counted from 1 as in a spreadsheet. Rows above it are ignored.
    skip : int or list of int, optional
        Rows to leave out, such as units or totals, counted in the same way.
    separator : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other mark, a space or an apostrophe may separate thousands.
    encoding : str, optional
        Such as ``"cp1250"``.
    missing : str or list of str, optional
        Cells that are missing in every column, such as ``"-99"``.
    labels : str or list of str, optional
        Columns to keep exactly as typed, whatever they look like.

    Returns
    -------
    DataFrame
        Factors and fully labelled codes are categorical, in their order. Row names that are not
        numbers are the index.

    Examples
    --------
    >>> import io
    >>> import covary
    >>> saved = io.StringIO("Trial of 1953\\n\\nplot;trt;yield\\n01;None;1.287,5\\n1;A;*\\n")
    >>> covary.read_table(saved)
      plot   trt   yield
    0   01  None  1287.5
    1    1     A     NaN
    """
    return read(**locals())


def read(
    file: Source,
    role: Role = lambda name: "any",
    *,
    numbered: bool = False,
    sheet: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] = (),
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    missing: str | Iterable[str] = (),
    labels: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read as `read_table` does, for a caller who knows what each column is for.

    `role` gives "label" for a column to keep as text, and None for one that will not be used,
    whose doubts then trouble no one. If `numbered`, the index holds the rows' numbers in the file.
    """
    skipped = _skipped_rows(skip)
    gaps = [str(code) for code in column_names("missing", missing)]
    separator = _check_options(header, separator, decimal)
    data, name, sheet = contents(file, sheet)
    source = _open(data, sheet, separator, encoding)
    if isinstance(source, Grid):
        names, body, index = find_table(source.take(~np.isin(source.rows, skipped)), header)
        as_typed, rows = _check_names(names, labels, role), body.rows
        check_totals(names, body, as_typed)
        frame = convert(body, names, role, as_typed, gaps, decimal)
        if index is not None:
            frame.index = pd.Index(list(map(str, index)))
    else:
        _refuse_options("a data file", header=header, separator=separator)
        as_typed = _check_names(list(source.columns), labels, role)
        rows = np.setdiff1d(np.arange(len(source)) + 1, skipped)
        frame = _check_typed(source.iloc[rows - 1] if skipped else source, rows, as_typed, gaps)
    for title, column in frame.items():
        if role(title) not in (None, "label") and title not in as_typed:
            check_missing_codes(column, rows)
    if frame.index.dtype.kind == "i":  # else the rows have names, which tell them apart
        check_repeats(frame, rows)
    if numbered:
        frame.index = pd.Index(rows, name=FILE_ROW)
    # Estimators read this, to name a bad cell's row and to parse numbers that stayed text.
    frame.attrs.setdefault("covary", {}).update(file=name, labels=as_typed)
    return frame


def _open(
    data: bytes | str, sheet: str | None, separator: str | None, encoding: str | None
) -> Grid | pd.DataFrame:
    """Return the cells of text or a workbook, or the frame in a file whose columns have types."""
    if isinstance(data, bytes):
        if is_r_data(data):
            return read_r(data, sheet, encoding)
        if kind := statistical_format(data):
            _refuse_options("one table", sheet=sheet)
            return read_statistical(data, kind, encoding)
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            _refuse_options("a workbook", separator=separator)
            return read_workbook(data, sheet)
        data = decode(data, encoding)
    _refuse_options("text", sheet=sheet)
    return read_delimited(data, separator)


def _check_typed(
    frame: pd.DataFrame, rows: Ints, as_typed: list[str], gaps: list[str]
) -> pd.DataFrame:
    """Blank the user's codes for missing values, and look for rows of totals."""
    for position in range(frame.shape[1]) if gaps else ():
        column = frame.iloc[:, position]
        frame.isetitem(position, column.mask(column.astype(str).str.fullmatch(spellings(gaps))))
    if (last := frame.tail(SEARCHED)).size:
        cells: Any = np.frompyfunc(as_cell, 1, 1)(np.where(last.isna(), None, last.astype(object)))
        check_totals(list(frame.columns), Grid(cells, rows[-SEARCHED:], rows), as_typed)
    return frame


def _skipped_rows(rows: Any) -> list[int]:
    found = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(isinstance(row, Integral) and int(row) > 0 for row in found):
        raise DesignError(
            f"skip takes row numbers, counted from 1 as in a spreadsheet; it is {rows!r}."
        )
    return found


def _check_options(header: int | None, separator: str | None, decimal: str | None) -> str | None:
    """Check the options' values, and return the separator as one character."""
    if header is not None and not isinstance(header, Integral):
        raise DesignError(f"header takes one row number, counted from 1; it is {header!r}.")
    if decimal is not None:
        check_choice("decimal", decimal, get_args(DecimalMark))
    if separator is None:
        return None
    separator = _SEPARATORS.get(str(separator), str(separator))
    if len(separator) != 1 or separator in '"\r\n':
        raise DesignError(f"separator cannot be {separator!r}. Use one character, tab or space.")
    return separator


def _refuse_options(kind: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value not in (None, [])]:
        raise DesignError(f"The file is {kind}, to which {listing(given)} cannot apply.")


def _check_names(names: list[str], labels: Any, role: Role) -> list[str]:
    """Refuse a name that two columns share, and return the columns that `labels` names."""
    for name, copies in Counter(names).items():
        if copies > 1 and role(name):
            raise DataError(f"{copies} columns are named {name!r}. Give each its own name.")
    found = {name: resolve(name, names) for name in column_names("labels", labels)}
    for name, column in found.items():
        if column is None:
            raise DataError(f"There is no column {name!r} for labels. {suggest(name, names)}")
    return list(map(str, found.values()))
