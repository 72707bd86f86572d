"""The shapes of the two antenna arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

from rcflow.runtime.errors import InputError

MAX_ANTENNAS = 1024


@dataclass(frozen=True)
class Geometry:
    """Each array is `(antennas,)` or, when either is planar, `(rows, columns)`, row-major."""

    rx: tuple[int, ...]
    tx: tuple[int, ...]

    @classmethod
    def of(cls, rx: int | Sequence[int], tx: int | Sequence[int]) -> Geometry:
        """Check two array shapes. A planar array with one row or column is a linear one."""
        arrays = [_array_shape("rx_antennas", rx), _array_shape("tx_antennas", tx)]
        if all(len(array) == 1 for array in arrays):
            return cls(*arrays)
        return cls(*((1, *array)[-2:] for array in arrays))

    @classmethod
    def parse(cls, text: str) -> Geometry:
        """Read `16x64` (receive x transmit), or `8*8x16*16` with planar `rows*columns`."""
        try:
            rx, tx = ([int(n) for n in side.split("*")] for side in text.lower().split("x"))
        except ValueError:
            raise InputError(
                f"shape: expected the form 16x64, or 8*8x16*16 for planar arrays, got {text!r}"
            ) from None
        return cls.of(rx, tx)

    @property
    def rx_antennas(self) -> int:
        return math.prod(self.rx)

    @property
    def tx_antennas(self) -> int:
        return math.prod(self.tx)

    @property
    def axes(self) -> tuple[int, ...]:
        return self.rx + self.tx

    @property
    def panels(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Both arrays as `(rows, columns)`; a linear one is a single row."""
        return (1, *self.rx)[-2:], (1, *self.tx)[-2:]

    @property
    def planar(self) -> bool:
        return len(self.rx) == 2

    def __str__(self) -> str:
        return "x".join(
            "*".join(str(n) for n in side if n > 1) or "1" for side in (self.rx, self.tx)
        )


def _array_shape(name: str, value: int | Sequence[int]) -> tuple[int, ...]:
    sizes = value if isinstance(value, Sequence) else [value]
    try:
        shape = tuple(operator.index(size) for size in sizes if not isinstance(size, bool))
    except TypeError:
        shape = ()
    counted = len(shape) == len(sizes) and len(shape) in (1, 2)
    if not counted or min(shape) < 1 or math.prod(shape) > MAX_ANTENNAS:
        raise InputError(
            f"{name}: expected a count or (rows, columns), 1 to {MAX_ANTENNAS} antennas in all, "
            f"got {value!r}"
        )
    return shape if min(shape) > 1 else (math.prod(shape),)
