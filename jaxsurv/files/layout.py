"""Where the table lies among the lines of a text file or the rows of a sheet."""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.files.cells import MISSING, is_value, tidy
from jaxsurv.files.formats import check_size
from jaxsurv.files.messages import Caution, place

SAMPLE = 200  # rows from which the separator and the header are told
FOOT = 5  # last rows, among which totals and notes are sought
Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells

_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|totale|totalt|sum|summe|gesamt|mean|average|median|overall)\b.{0,20}",
    re.IGNORECASE,
)


def table_of(
    rows: Iterable[Row], header: int | None, noun: str, path: Path, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    """The cells under their names, indexed by line or row, and the number of the header."""
    rows = iter(rows)
    sample = list(itertools.islice((row for row in rows if row[0] >= (header or 0)), SAMPLE))
    if header is not None and (not sample or sample[0][0] != header):
        raise DataError(f"{path} has nothing in {noun} {header}; check header={header}.")
    if len(sample) < 2:
        raise DataError(f"{path} is empty: it needs a header {noun} and a row for each subject.")
    top = 0 if header else _find_header(sample, noun, path)
    header, names = sample[top]
    if top:
        notes.append(f"The column names are in {noun} {header}; the text above it was skipped.")

    # One flat list: a million short ones would keep the garbage collector busy.
    flat: list[Any] = []
    numbers, lengths = [], []
    for number, row in itertools.chain(sample[top + 1 :], rows):
        flat += row
        numbers.append(number)
        lengths.append(len(row))
    check_size(path, cells=len(flat))
    index, sizes = pd.Index(np.array(numbers), name=noun), np.array(lengths)
    # The header and the rows may differ by separators at the end, but rows may not: a cell too
    # many is as likely to be an unquoted comma.
    usual = int(np.bincount(sizes).argmax())
    width = usual if usual >= _extent(names) else len(names)
    if (sizes == width).all():
        grid = np.fromiter(flat, object, len(flat)).reshape(-1, width)
        ragged = np.zeros(len(grid), bool)
        for column in grid.T[len(names) :]:
            ragged |= np.array([bool(tidy(cell)) for cell in column])
    else:
        ragged = sizes != (len(names) if (sizes == len(names)).any() else width)
    if ragged.all() and (sizes == len(names) + 1).all():
        raise DataError(
            f"{path} has {len(names)} cells in its header, {noun} {header}, but one more in every "
            "row. If that is a row name from R's write.table, use row.names = FALSE; if it comes "
            "from an unquoted comma, save the file with semicolons."
        )
    if ragged.any():
        raise DataError(
            f"{path} has {len(names)} cells in its header, {noun} {header}, but "
            f"{sizes[ragged][0]} in {place(index, ragged)}. Give every row the same number of "
            "cells, remove any notes below the table, and check that the file is not cut short. "
            'If the names or the separator were mistaken, give one as in header=3 or delimiter=";".'
        )
    names = [*names, *[""] * width][:width]
    kept = [k for k, name in enumerate(names) if tidy(name) or any(map(tidy, grid[:, k]))]
    cells = pd.DataFrame(grid if len(kept) == width else grid[:, kept], index, dtype=object)
    cells.columns = [str(names[k]) for k in kept]
    _check_repeats(cells, path)
    return cells, header


def _extent(row: Sequence[Any]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if tidy(cell)), default=0)


def _find_header(sample: list[Row], noun: str, path: Path) -> int:
    """The first row with the most names, unless that might lose a row of data."""
    rows = [row for _, row in sample]
    filled = [{k for k, cell in enumerate(row) if tidy(cell)} for row in rows]
    values = [{k for k in f if is_value(row[k])} for f, row in zip(filled, rows, strict=True)]
    words = [
        {k for k in f - v if tidy(row[k]) not in MISSING}
        for f, v, row in zip(filled, values, rows, strict=True)
    ]
    width = collections.Counter(map(len, reversed(rows))).most_common(1)[0][0]

    def numeric_below(row: int) -> set[int]:
        balance = collections.Counter(itertools.chain(*values[row + 1 :]))
        balance.subtract(itertools.chain(*words[row + 1 :]))
        return {k for k, excess in balance.items() if excess > 0}

    def refuse(problem: str, row: int) -> DataError:
        return DataError(
            f"{path} {problem}. Put one {noun} of column names above the data, or say where the "
            f"names are, as in header={sample[row][0]}."
        )

    top = max(range(len(rows) - 1), key=lambda r: len(words[r]) * (max(filled[r]) < width))
    numeric = numeric_below(top)
    # Names stand out as words above numbers. Without numbers, only lone cells pass for titles.
    lone = all(len(filled[r]) == 1 < len(filled[top]) - (len(rows[r]) > 1) for r in range(top))
    if not (numeric & words[top] or lone):
        top, numeric = 0, numeric_below(0)
    if top and len(values[top]) >= len(words[top]):
        raise refuse(f"has no clear {noun} of names", 0)
    for r in range(top):
        if len(values[r] & numeric) > max(1, len(numeric) / 2):
            raise refuse(f"seems to have data in {noun} {sample[r][0]}, above its names", top)
        if len(filled[r]) > 1 and numeric and numeric <= words[r] and max(filled[r]) < width:
            raise refuse(f"could have its names in {noun} {sample[r][0]} or {sample[top][0]}", top)

    at = f"{noun} {sample[top][0]}"
    if values[top] and not numeric & words[top] and (numeric & values[top] or not words[top]):
        raise refuse(f"seems to have no column names: {at} holds data", top)
    used = set().union(*filled[top:])
    if len(rows[top]) >= width and min(used) in filled[top] and len(filled[top]) * 2 < len(used):
        raise refuse(f"has no name for most of its columns in {at}", top)
    below = numeric_below(top + 1)
    # Units stand over most columns of numbers, or over some with blanks everywhere else.
    units = below & words[top + 1]
    alone = units == filled[top + 1] and len(units) < len(filled[top])
    if (alone or len(units) > max(1, len(below) / 2)) and not values[top + 1]:
        raise refuse(f"has names or units in both {at} and {noun} {sample[top + 1][0]}", top + 1)
    return top


def _check_repeats(cells: pd.DataFrame, path: Path) -> None:
    """Refuse a header that comes again, in any order, as when files are joined end to end."""
    names = {tidy(name).casefold() for name in cells.columns}
    if len(names) < 2:
        return
    spellings = {case(name) for name in cells.columns for case in (str, str.upper, str.title)}
    for number, row in cells[cells.iloc[:, -1].isin(names | spellings - {""})].iterrows():
        if {tidy(cell).casefold() for cell in row} == names:
            raise DataError(
                f"{path} repeats its column names in {cells.index.name} {number}. Check that the "
                "columns below are in the same order, and remove it."
            )


def check_footer(foot: list[list[Any]], data: pd.DataFrame, path: Path, notes: list[str]) -> None:
    """Refuse totals and notes at the foot of a table, which would pass for subjects."""
    if len(data) < 3 or data.shape[1] < 2:
        return
    for r in range(max(2, len(data) - FOOT), len(data)):
        row = [tidy(cell) for cell in foot[r - len(data)]]
        filled = [k for k, cell in enumerate(row) if cell]
        if not filled:
            continue
        first, at = filled[0], f"{data.index.name} {data.index[r]}"
        label, column = row[first], data.iloc[:r, first]
        numbers = [k for k in filled if data.dtypes.iloc[k].kind in "if"]
        sums = [k for k in numbers if _is_sum(data.iloc[: r + 1, k].to_numpy(float))]
        worded = label not in MISSING and not is_value(label) and label not in column.array
        # A word under numbers, or with blanks beside it that no row above has.
        stray = worded and all(map(is_value, column.dropna().iloc[:SAMPLE]))
        sparse = worded and len(filled) < data.iloc[:r].tail(SAMPLE).notna().sum(axis=1).min()
        summary = worded and _SUMMARY.fullmatch(label)
        if (summary and (stray or sparse or sums)) or 1 < len(sums) == len(numbers):
            raise DataError(f"{path} has a total or summary in {at}, not a subject; remove it.")
        if stray and sparse and len(filled) == 1:
            raise DataError(f"{path} has a note below its table in {at} ({label!r}); remove it.")
        if summary or (sparse and len(filled) == 1):
            notes.append(Caution(f"If {at} ({label!r}) is not a subject, remove it."))


def _is_sum(column: np.ndarray) -> bool:
    """Whether the last number is the sum of several positive ones above it."""
    above = column[:-1][np.isfinite(column[:-1])]
    several = (above > 0).sum() > 3 and (above >= 0).all()
    return bool(several and np.isclose(above.sum(), column[-1], rtol=1e-6, atol=0))
