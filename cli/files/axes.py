"""The ways that an array's axes can be read as a stack of complex matrices.

A reading is a letter for each axis: `n` for samples and subcarriers, `c` for real and imaginary
parts, and the matrix's own two, from `r` (receive), `t` (transmit) and `p` (pilot).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rcflow.cli.files.contents import Variable
from rcflow.cli.files.lazy import Box, LazyArray
from rcflow.runtime import InputError
from rcflow.runtime.geometry import MAX_ANTENNAS
from rcflow.runtime.validation import MAX_PILOTS

# How far a reading is from the habits of the file's users.
USUAL, OTHER_END, IN_THE_MIDDLE, TRANSPOSED = 0, 1, 2, 4


@dataclass(frozen=True)
class Reading:
    letters: str
    matrix: str
    array: LazyArray  # with an axis for each letter
    oddness: int = USUAL

    def size(self, letter: str) -> int:
        return self.array.shape[self.letters.index(letter)]

    @property
    def items(self) -> tuple[int, ...]:
        return tuple(
            n for n, letter in zip(self.array.shape, self.letters, strict=True) if letter == "n"
        )

    @property
    def looks_like_antennas(self) -> bool:
        return all(self.size(letter).bit_count() == 1 for letter in self.matrix if letter != "p")

    def stack(self) -> LazyArray:
        """`[*items, rows, columns]`."""
        order = f"n{self.matrix}c"
        array = self.array.transpose(
            sorted(range(len(self.letters)), key=lambda a: order.index(self.letters[a]))
        )
        return array.paired() if "c" in self.letters else array

    def __str__(self) -> str:
        rows, columns = map(self.size, self.matrix)
        return f"{self.letters} ({' x '.join(map(str, self.items)) or 1} of {rows} x {columns})"


def readings(
    variable: Variable, matrix: str, sizes: dict[str, int], given: str | None, flag: str
) -> list[Reading]:
    """All that fit the known sizes, or the one that the flag gives."""
    if given is not None:
        given = given.lower().replace(",", "").replace("k", "n")
        if sorted(given.replace("n", "").replace("c", "", 1)) != sorted(matrix):
            raise InputError(
                f"{flag}: expected a letter for each axis: {matrix[0]} and {matrix[1]} once, n for "
                f"samples or subcarriers, c for real and imaginary parts; got {given!r}"
            )
    array = variable.array
    if variable.is_stream:
        found = list(_stream_readings(variable, matrix, sizes, given, flag))
    elif given is None:
        found = list(_array_readings(variable, matrix))
    elif len(given) == len(array.shape):
        found = [Reading(given, matrix, array)]
    else:
        raise InputError(
            f"{flag}: expected a letter for each axis of {variable.label} {list(array.shape)}, got "
            f"{given!r}"
        )
    return [each for each in found if _fits(each, sizes)]


def placements(shape: Sequence[int], target: Sequence[int]) -> list[list[int | None]]:
    """The ways to lay the axes of `shape` along those of `target`, in order, ignoring ones."""
    long = [size for size in shape if size != 1]
    return [
        [None if size == 1 else next(places) for size in shape]
        for chosen in itertools.combinations(range(len(target)), len(long))
        if [target[axis] for axis in chosen] == long and (places := iter(chosen))
    ]


def _fits(reading: Reading, sizes: dict[str, int]) -> bool:
    if "c" in reading.letters and (reading.size("c") != 2 or reading.array.dtype.kind == "c"):
        return False
    return all(
        reading.size(letter)
        == sizes.get(
            letter, min(reading.size(letter), MAX_PILOTS if letter == "p" else MAX_ANTENNAS)
        )
        for letter in reading.matrix
    )


def _array_readings(variable: Variable, matrix: str) -> Iterator[Reading]:
    array = variable.array
    pairs = [axis for axis, size in enumerate(array.shape) if size == 2 and array.dtype.kind != "c"]
    for pair in [None, *pairs]:
        items = len(array.shape) - 2 - (pair is not None)
        usual = 0 if variable.column_major else items
        for before, order in itertools.product(range(items + 1), (matrix, matrix[::-1])):
            letters = list("n" * before + order + "n" * (items - before))
            if pair is not None:
                letters.insert(pair, "c")
            if order in "".join(letters):
                place = (
                    USUAL
                    if before == usual
                    else OTHER_END
                    if before in (0, items)
                    else IN_THE_MIDDLE
                )
                yield Reading(
                    "".join(letters), matrix, array, place + TRANSPOSED * (order != matrix)
                )


def _stream_readings(
    variable: Variable, matrix: str, sizes: dict[str, int], given: str | None, flag: str
) -> Iterator[Reading]:
    """A capture is matrix after matrix. Its channels, if it has several, are their rows."""
    times, channels = variable.array.shape
    rows, columns = matrix[0], matrix[1]
    # Without a shape, one channel is one receive antenna.
    sizes = ({rows: channels} if channels > 1 or matrix == "rp" else {}) | sizes
    if rows not in sizes or (columns not in sizes and matrix != "tp"):
        raise InputError(
            f"{variable.label}: a capture has no shape of its own; give one with --shape"
        )
    height = sizes[rows]
    width = sizes.get(columns, times * channels // height)
    count, spare = divmod(times * channels, max(height * width, 1))
    if spare or not count or channels not in (1, height):
        return
    orders = [columns + rows] if channels > 1 or 1 in (height, width) else [matrix, columns + rows]
    if given is not None:
        if given.removeprefix("n") not in (matrix, columns + rows):
            raise InputError(
                f"{flag}: expected n{matrix} or n{columns}{rows} for a capture, got {given!r}"
            )
        orders = [given.removeprefix("n")]
    for order in orders:
        shape = (count, height, width) if order == matrix else (count, width, height)
        yield Reading(f"n{order}", matrix, _cut(variable.array, shape))


def _cut(stream: LazyArray, shape: tuple[int, int, int]) -> LazyArray:
    times = math.prod(shape[1:]) // stream.shape[1]

    def fetch(box: Box) -> np.ndarray:
        samples = stream.flat(1, box[0].start * times, box[0].stop * times)
        return samples.reshape(-1, *shape[1:])[:, box[1], box[2]]

    return LazyArray(shape, stream.dtype, fetch)
