"""The whole loop in one call of the C library. ctypes releases the GIL for it."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import weakref
from ctypes import POINTER, byref, c_char_p, c_double, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path

from rcflow.runtime import backends
from rcflow.runtime.backends.base import Batch, Setup
from rcflow.runtime.errors import BackendUnavailableError, BundleError, InputError

_ERRORS: dict[int, type[Exception]] = {
    1: InputError,
    2: BundleError,
    3: BackendUnavailableError,
    4: MemoryError,
}


class _Options(ctypes.Structure):
    _fields_ = (
        ("struct_size", c_size_t),
        ("preset", c_char_p),
        ("rx_rows", c_uint32),
        ("rx_columns", c_uint32),
        ("tx_rows", c_uint32),
        ("tx_columns", c_uint32),
        ("pilot_count", c_uint32),
        ("pilots", c_void_p),
        ("channel_power", c_double),
    )


@functools.cache
def load_library() -> ctypes.CDLL:
    # An editable install keeps built files in a second folder of the package.
    found = [path for folder in backends.__path__ for path in Path(folder).glob("librcflow.*")]
    if not found:
        raise BackendUnavailableError(
            "the C library was not built; install a C++ compiler, then rcflow-rt again"
        )
    try:
        library = ctypes.CDLL(str(found[0]))
    except OSError as error:
        raise BackendUnavailableError(str(error)) from None
    library.rcflow_model_open_memory.argtypes = (c_char_p, c_size_t, POINTER(c_void_p))
    library.rcflow_context_create.argtypes = (c_void_p, POINTER(_Options), POINTER(c_void_p))
    for estimate in library.rcflow_estimate, library.rcflow_estimate_blind:
        estimate.argtypes = (c_void_p, c_size_t, *[c_void_p] * 4)
    library.rcflow_context_seed.argtypes = (c_void_p, c_uint64)
    for release in library.rcflow_model_close, library.rcflow_context_destroy:
        release.argtypes, release.restype = (c_void_p,), None
    library.rcflow_last_error.restype = library.rcflow_instruction_set.restype = c_char_p
    return library


def instruction_set() -> str:
    """The kernels that a new estimator would use."""
    name: bytes | None = load_library().rcflow_instruction_set()
    if name is None:
        raise BackendUnavailableError(_last_error())
    return name.decode()


class NativeWorker:
    precision = "fp32"

    def __init__(self, model: c_void_p, options: _Options) -> None:
        self._library = load_library()
        self._context = c_void_p()
        _check(self._library.rcflow_context_create(model, byref(options), byref(self._context)))
        release = weakref.finalize(self, self._library.rcflow_context_destroy, self._context)
        release.atexit = False  # a daemon thread may still be estimating

    def estimate(self, batch: Batch) -> None:
        library = self._library
        call = library.rcflow_estimate_blind if batch.estimate_noise else library.rcflow_estimate
        arrays = (batch.y, batch.noise_var, batch.h, batch.err_var)
        library.rcflow_context_seed(self._context, batch.seed)
        _check(call(self._context, len(batch), *[array.ctypes.data for array in arrays]))


def open_native(setup: Setup, threads: int) -> list[NativeWorker]:
    library = load_library()
    data, model = dataclasses.replace(setup.bundle, engines=[]).to_bytes(), c_void_p()
    rx, tx = setup.geometry.panels
    options = _Options(
        ctypes.sizeof(_Options),
        setup.preset.encode(),
        *rx,
        *tx,
        setup.pilots.shape[1],
        setup.pilots.ctypes.data,
        setup.channel_power or 0.0,
    )
    _check(library.rcflow_model_open_memory(data, len(data), byref(model)))
    try:
        return [NativeWorker(model, options) for _ in range(threads)]
    finally:
        library.rcflow_model_close(model)


def _check(status: int) -> None:
    if status:
        raise _ERRORS.get(status, RuntimeError)(_last_error())


def _last_error() -> str:
    message: bytes = load_library().rcflow_last_error()
    return message.decode(errors="replace")
