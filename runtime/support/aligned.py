"""Arrays that begin on a cache line. NumPy's own do not, and vector stores then span two lines."""

from __future__ import annotations

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LINE_BYTES, _LEAST_ALIGNED_BYTES = 64, 1 << 16
_COMPLEX, _BYTE = np.dtype(np.complex64), np.dtype(np.uint8)
_first_byte: Any = ctypes.c_char.from_buffer


def empty_complex(shape: tuple[int, ...]) -> NDArray[Any]:
    """Of complex64. A small array would gain less than the alignment costs."""
    size = _COMPLEX.itemsize * math.prod(shape)
    if size < _LEAST_ALIGNED_BYTES:
        return np.empty(shape, _COMPLEX)
    memory = np.empty(size + _LINE_BYTES, _BYTE)
    return np.ndarray(shape, _COMPLEX, memory, -ctypes.addressof(_first_byte(memory)) % _LINE_BYTES)
