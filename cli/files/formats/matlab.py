"""MATLAB v5 to v7, through SciPy. A variable is read whole, and only if it is used."""

from __future__ import annotations

import functools
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from rcflow.cli.files import limits
from rcflow.cli.files.contents import Contents
from rcflow.cli.files.lazy import LazyArray

_HEADER_BYTES, _COMPRESSED = 128, 15
_NUMBERS, _COMPLEX_FLAG = range(6, 16), 0x800


def read_matlab(contents: Contents) -> None:
    from scipy.io import loadmat, whosmat

    contents.column_major = True
    elements = _elements(contents)

    def load(name: str, size: int, stored: int) -> Any:
        limits.check_expansion("its data", size, stored)
        limits.check_size("a variable that is not saved with -v7.3", size, limits.MAX_LOADED_BYTES)
        with contents.path.open("rb") as stream, warnings.catch_warnings(action="error"):
            return loadmat(stream, variable_names=[name])[name]

    with contents.path.open("rb") as stream:
        listed = whosmat(stream)
    for (name, shape, kind), (size, stored, flags) in zip(listed, elements, strict=True):
        loaded = functools.cache(functools.partial(load, name, size, stored))
        if kind != "sparse":
            limits.check_held(name, math.prod(shape), size)
        if kind in ("struct", "cell", "char"):
            _add_value(contents, name, loaded())
        elif flags & 0xFF in _NUMBERS:
            dtype = np.dtype(np.complex128 if flags & _COMPLEX_FLAG else np.float64)
            contents.add(name, LazyArray(shape, dtype, functools.partial(_fetch, loaded)))


def _fetch(loaded: Any, box: Any) -> Any:
    return loaded()[box]


def _add_value(contents: Contents, name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names is None:
        contents.add(name, LazyArray.of(value))
        return
    for member in value.dtype.names:
        # A field of a struct array stays an array of objects, which is refused if it is used.
        _add_value(
            contents, f"{name}.{member}", value[member].item() if value.size == 1 else value[member]
        )


def _elements(contents: Contents) -> list[tuple[int, int, int]]:
    """Each variable's size, stored size and flags, from tags that SciPy would trust."""
    found, end = [], contents.path.stat().st_size
    with contents.path.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while tag := stream.read(8):
            kind, stored = struct.unpack(f"{order}II", tag)
            limits.check_held("a variable", stored, end - stream.tell())
            following, start = stream.tell() + stored, stream.read(min(stored, 1024))
            start = (
                zlib.decompressobj().decompress(start, 20) if kind == _COMPRESSED else tag + start
            )
            size, flags = struct.unpack_from(f"{order}4xI8xI", start)
            found.append((size, stored, flags))
            stream.seek(following)
    return found
