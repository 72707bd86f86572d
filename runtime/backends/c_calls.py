"""From Python's arrays and bundles to the arguments of the C library."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Iterator
from ctypes import addressof, byref, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends import c_library
from rcflow.runtime.backends.base import Batch
from rcflow.runtime.backends.c_library import check, load_library
from rcflow.runtime.panel import Panel

view: Any = (ctypes.c_char * 0).from_buffer
_COMPLEX = np.dtype(np.complex64)


class PlainCall:
    """Runs one item with one variance, with the least Python. `request` keeps all other fields."""

    def __init__(self, run: Any, context: c_void_p, request: Any, result_bytes: int) -> None:
        self._run, self._context, self._result_bytes = run, context, result_bytes
        self.request, self._noise_var = request, ctypes.c_double()
        request.noise_var = addressof(self._noise_var)

    def __call__(
        self, y: NDArray[Any], noise_var: float, h: NDArray[Any], err_var: Any = None
    ) -> NDArray[np.uint8] | None:
        """Takes contiguous, writable arrays. Returns the results' bytes, or None if it fails."""
        request, results = self.request, np.empty(self._result_bytes, np.uint8)
        self._noise_var.value, request.results = noise_var, addressof(view(results))
        request.y, request.h = addressof(view(y)), addressof(view(h))
        if err_var is not None:
            request.err_var = addressof(view(err_var))
        return None if self._run(self._context, addressof(request)) else results


def is_plain(y: Any, shape: tuple[int, ...], noise_var: object) -> bool:
    """Whether these can go to a `PlainCall` that expects one `y` of this shape."""
    is_ready = type(y) is np.ndarray and y.dtype == _COMPLEX and y.flags.carray
    return is_ready and y.shape in (shape, (1, *shape)) and isinstance(noise_var, float)


def fill_request(request: c_library.Request | c_library.WidebandRequest, batch: Batch) -> None:
    """The fields that both kinds of request have."""
    noise_var, start, results = batch.noise_var, batch.start, batch.results
    request.count, request.results = len(results), address(results)
    request.y, request.h = address(batch.y), address(batch.h)
    request.noise_var = None if noise_var is None else address(noise_var)
    request.start = None if start is None else address(start)
    per_antenna = noise_var is not None and noise_var.ndim == 2
    request.flags = per_antenna * c_library.NOISE_PER_ANTENNA + batch.follow * c_library.FOLLOW


def c_panel(panel: Panel) -> c_library.Panel:
    return c_library.Panel(panel.rows, panel.columns, panel.polarisations, panel.order.encode())


@contextlib.contextmanager
def opened_model(bundle: bytes) -> Iterator[c_void_p]:
    """Opens a bundle's bytes in the C library. Contexts made from it stay valid after the block."""
    library, model = load_library(), c_void_p()
    check(library.rcflow_model_open_memory(bundle, len(bundle), byref(model)))
    try:
        yield model
    finally:
        library.rcflow_model_close(model)


def address(array: NDArray[Any]) -> int:
    """The address of an array's data.

    `array.ctypes` takes three times as long, so it serves only the arrays that `view` cannot take.
    """
    if array.flags.writeable and array.dtype.names is None:
        return addressof(view(array))
    return array.ctypes.data
