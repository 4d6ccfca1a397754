"""A short cut for large and regular text files, whose numbers pandas parses several times faster.

It gives what the reading of each cell would give, or else declines.
"""

import io
import re

import numpy as np
import pandas as pd

from jaxsurv.files.cells import MISSING, is_value
from jaxsurv.remarks import filtering

SMALLEST = 1 << 20  # characters, below which there is nothing to gain

_PLAIN = r"-?([0-9]*MARK?[0-9]+([eE][-+]?[0-9]+)?|[iI]nf)"
_MARKED = re.compile(r"(?mi)^(?=.*\d)[^\w\n]*\d*([^\w\n]\d{3})*[.,]\d*(e[-+]?\d+)?[^\w\n]*$")
_QUOTE, _NEWLINE, _ZERO = b'"\n0'


def decimal_mark(head: pd.DataFrame, delimiter: str) -> str | None:
    """The decimal mark, if the first rows leave no doubt of it."""
    for mark in ".,".replace(delimiter, ""):
        sure = re.compile(rf"-?\d+[{mark}](\d\d?|\d{{4,}})").fullmatch
        if any(_is_plain(cells, mark) and any(map(sure, cells)) for _, cells in head.items()):
            return mark
    return None if delimiter == ";" else "."


def _is_plain(cells: pd.Series, mark: str) -> bool:
    number = re.compile(_PLAIN.replace("MARK", f"[{mark}]"))
    return all(cell in MISSING or number.fullmatch(cell) for cell in cells)


def plain_table(text: str, delimiter: str, mark: str, head: pd.DataFrame) -> pd.DataFrame | None:
    """The table that begins with the cells of `head`, with its plain columns already numbers."""
    first, width = head.index[0], head.shape[1]
    text = text.replace("\r\n", "\n")
    if "\r" in text:
        return None
    body = text.split("\n", first - 1)[-1].rstrip("\n").encode() + b"\n"
    codes = np.frombuffer(body + b" ", np.uint8)
    if (starts := _cell_starts(codes, ord(delimiter), width)) is None:
        return None
    numeric = [
        k
        for k, (name, cells) in enumerate(head.items())
        if not (is_value(name) or name in MISSING)  # a repeated header must not pass for numbers
        and _is_plain(cells, mark)
        and not _padded(codes, starts[:, k])
    ]
    try:
        with filtering("ignore", Warning):  # mixed types are declined below
            table = pd.read_csv(
                io.BytesIO(body),
                sep=delimiter,
                decimal=mark,
                header=None,
                dtype={k: object for k in range(width) if k not in numeric},
                na_values=dict.fromkeys(numeric, MISSING),
                keep_default_na=False,
                float_precision="round_trip",
            )
    except (TypeError, ValueError, OverflowError):
        return None
    if len(table) != len(starts) or any(table[k].dtype.kind not in "if" for k in numeric):
        return None
    sizes = np.abs(table[numeric].to_numpy(float))
    blank = np.isnan(sizes).all(axis=1).any()
    huge = (np.isfinite(sizes) & (sizes >= 2**53)).any()
    overflown = np.isinf(sizes).any() and re.search(rb"[eE]\+?\d{3}", body)
    # A decimal or thousands mark in one column bears on the reading of all the others.
    words = ("\n".join(table[k].unique()) for k in range(width) if k not in numeric)
    if blank or huge or overflown or any(map(_MARKED.search, words)):
        return None
    index = pd.RangeIndex(first, first + len(table), name=head.index.name)
    return table.set_axis(index).set_axis(head.columns, axis=1)


def _cell_starts(codes: np.ndarray, delimiter: int, width: int) -> np.ndarray | None:
    """The offset of each cell, (rows, width), if every line is one row and quotes enclose cells."""
    is_end = (codes == delimiter) | (codes == _NEWLINE)
    ends, quotes = np.flatnonzero(is_end), np.flatnonzero(codes == _QUOTE)
    if len(quotes):
        opening, closing = quotes[::2], quotes[1::2]
        if len(quotes) % 2 or not (
            is_end[opening[opening > 0] - 1].all() & is_end[closing + 1].all()
        ):
            return None
        quoted = np.searchsorted(quotes, ends) % 2 == 1
        if (codes[ends[quoted]] == _NEWLINE).any():
            return None
        ends = ends[~quoted]
    if not np.array_equal(
        np.flatnonzero(codes[ends] == _NEWLINE), np.arange(width - 1, len(ends), width)
    ):
        return None
    return np.r_[0, ends[:-1] + 1].reshape(-1, width)


def _padded(codes: np.ndarray, starts: np.ndarray) -> bool:
    """Whether some cell begins like 007, or with a space or a quote that could hide that."""
    first, second = codes[starts], codes[starts + 1]
    zeros = (first == _ZERO) & (second >= _ZERO) & (second <= _ZERO + 9)
    return bool((zeros | (first == ord(" ")) | (first == _QUOTE)).any())
