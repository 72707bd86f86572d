"""HDF5: plain, MATLAB's v7.3, and Octave's. Links to other files are never followed."""

from __future__ import annotations

import math
import re
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rcflow.cli.files import limits
from rcflow.cli.files.contents import Contents
from rcflow.cli.files.lazy import Box, LazyArray
from rcflow.runtime import InputError

_CACHE_BYTES = 1 << 24
_OCTAVE = "OCTAVE_NEW_FORMAT"
_OCTAVE_NUMBERS = re.compile(rb"(u?int\d+ |float )?(complex )?(matrix|scalar)")


def read_hdf5(contents: Contents, from_matlab: bool) -> None:
    contents.column_major = from_matlab

    def visit(path: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or path.startswith("#") or node.shape is None:
            return
        parts, from_octave = path.split("/"), _OCTAVE in node.parent.attrs
        if from_octave:  # a variable is a group that holds `type` and `value`
            if parts[-1] != "value" or not _OCTAVE_NUMBERS.fullmatch(node.parent["type"][()]):
                return
            parts = parts[::2]
        if "MATLAB_empty" in node.attrs or "OCTAVE_EMPTY_MATRIX" in node.attrs:
            array = LazyArray.of(np.empty((0, 0)))
        elif node.attrs.get("MATLAB_class") == b"char":
            return
        else:
            array = _lazy(node)
        # Both store their column-major arrays with the axes reversed.
        is_reversed = from_matlab or from_octave or "MATLAB_class" in node.attrs
        contents.column_major |= is_reversed
        contents.add(".".join(parts), array.transpose() if is_reversed else array)

    h5py.File(contents.path, "r", rdcc_nbytes=_CACHE_BYTES, locking=False).visititems(visit)


def _lazy(dataset: Any) -> LazyArray:
    checked = False

    def fetch(box: Box) -> NDArray[Any]:
        nonlocal checked
        if not checked:
            _check_storage(dataset)
            checked = True
        return np.asarray(dataset[box])

    return LazyArray(dataset.shape, dataset.dtype, fetch)


def _check_storage(dataset: Any) -> None:
    """HDF5 answers with a fill value for whatever was never written."""
    if dataset.external or dataset.is_virtual:
        raise InputError("expected its data in this file, got a reference to others")
    size, stored = math.prod(dataset.shape) * dataset.dtype.itemsize, dataset.id.get_storage_size()
    if not dataset.chunks:
        limits.check_held("its data", size, stored)
        return
    chunk = math.prod(dataset.chunks) * dataset.dtype.itemsize
    chunks = math.prod(-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True))
    limits.check_held("its data", chunks * chunk, dataset.id.get_num_chunks() * chunk)
    limits.check_expansion("its data", chunks * chunk, stored)
    limits.check_size("a chunk", chunk, limits.MAX_LOADED_BYTES)
