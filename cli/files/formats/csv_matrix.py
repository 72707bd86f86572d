"""One matrix as text, the way spreadsheets, MATLAB and NumPy write it."""

from __future__ import annotations

import codecs
import csv
import re

import numpy as np

from rcflow.cli.files import limits
from rcflow.cli.files.contents import UNNAMED, Contents
from rcflow.cli.files.lazy import LazyArray
from rcflow.runtime import InputError

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-]{_REAL}?j)?|[+-]?{_REAL}?j", re.ASCII)
_PART_TITLES = [
    re.compile(rf"(?:^|[^a-z])(?:{names})(?:$|[^a-z])") for names in ("re|real|i", "im|imag|q")
]
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

Row = tuple[int, list[str]]  # with the number of its line


def decode(data: bytes) -> str:
    return data.decode("utf-16" if data.startswith(_UTF16) else "utf-8-sig", errors="replace")


def read_csv(contents: Contents) -> None:
    limits.check_size("a text file", contents.path.stat().st_size, limits.MAX_TEXT_BYTES)
    rows = _split(decode(contents.path.read_bytes()))
    titles = []
    while rows and _is_title(rows):
        titles.append(rows.pop(0)[1])
    if not rows:
        raise InputError("expected a matrix of numbers, got text with none")
    if titles:
        contents.notes.append(f"the numbers start on line {rows[0][0]}")
    unlabelled_first = bool(titles) and not titles[-1][0] and len(titles[-1]) == len(rows[0][1])
    skipped = int(unlabelled_first or all(_is_word(cells[0]) for _, cells in rows))
    if skipped:
        contents.notes.append("the first column holds labels")
    matrix = np.array([_numbers(row, len(rows[0][1]), skipped) for row in rows])
    if not matrix.imag.any():
        matrix = matrix.real
        if titles and _names_parts(titles[-1][skipped:], matrix.shape[1]):
            matrix = matrix[:, 0::2] + 1j * matrix[:, 1::2]
            contents.notes.append("columns are real and imaginary parts in turn")
    contents.add(UNNAMED, LazyArray.of(matrix))


def _split(text: str) -> list[Row]:
    lines = [
        (number, line)
        for number, line in enumerate(text.rstrip("\x1a").splitlines(), 1)
        if line.strip() and not line.lstrip().startswith(("#", "%", "sep="))
    ]
    # A title may hold any punctuation, so the last line says what separates the cells.
    last = lines[-1][1].strip(" ") if lines else ""
    separator = next((each for each in ";\t|," if each in last), None)
    rows = []
    for number, line in lines:
        if separator:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = re.sub(r"\s+([+-])\s+", r"\1", line).split()
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _parse(cell: str) -> complex | None:
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.lower().translate(_DASHES)).strip("() ")
    text = re.sub(r"\*?\s*[ij]$", "j", text).replace("+-", "-").replace(",", ".")
    return complex(text) if _NUMBER.fullmatch(text) else None


def _is_word(cell: str) -> bool:
    return _parse(cell) is None and re.match(r"[^\W\d]", cell) is not None


def _is_title(rows: list[Row]) -> bool:
    cells = rows[0][1]
    named = [cell for cell in cells if cell]
    # pandas names its columns 0, 1, 2.
    counts = len(named) > 2 and any(
        named == [str(n + first) for n in range(len(named))] for first in (0, 1)
    )
    numbers = sum(_parse(cell) is not None and any(map(str.isdigit, cell)) for cell in cells)
    is_short = len(cells) < len(rows[-1][1]) and _is_word(cells[0]) and not _is_word(rows[-1][1][0])
    return (
        (counts and len(rows) > 1)
        or is_short
        or (not numbers and any(_parse(cell) is None for cell in cells))
    )


def _numbers(row: Row, width: int, skipped: int) -> list[complex]:
    line, cells = row
    if len(cells) != width:
        raise InputError(
            f"line {line}: expected {width} cells like the first row, got {len(cells)}"
        )
    values = []
    for column, cell in enumerate(cells[skipped:], skipped + 1):
        if (value := _parse(cell)) is None:
            raise InputError(
                f"line {line}, column {column}: expected a number such as 1+2i, got {cell[:40]!r}"
            )
        values.append(value)
    return values


def _names_parts(titles: list[str], width: int) -> bool:
    return (
        len(titles) == width
        and width % 2 == 0
        and all(_PART_TITLES[index % 2].search(title.lower()) for index, title in enumerate(titles))
    )
