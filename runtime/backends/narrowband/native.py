"""The whole loop in one call of the C library. ctypes releases the GIL for it."""

from __future__ import annotations

import ctypes
import dataclasses
import weakref
from ctypes import addressof, byref, c_void_p

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends import c_library
from rcflow.runtime.backends.base import RESULT, Batch, OperationTime, Setup, Span
from rcflow.runtime.backends.c_calls import PlainCall, address, fill_request, opened_model
from rcflow.runtime.backends.c_library import check, load_library


class NativeWorker:
    precision = "fp32"

    def __init__(self, model: c_void_p, options: c_library.Options, blanking: bool) -> None:
        self._flags = 0 if blanking else c_library.NO_BLANKING
        self._library = load_library()
        self._context = c_void_p()
        check(self._library.rcflow_context_create(model, byref(options), byref(self._context)))
        release = weakref.finalize(self, self._library.rcflow_context_destroy, self._context)
        release.atexit = False  # a daemon thread may still be estimating
        self._request = c_library.Request(ctypes.sizeof(c_library.Request))
        flags = c_library.NOISE_SHARED | self._flags
        one = c_library.Request(self._request.struct_size, count=1, flags=flags)
        self.plain_call = PlainCall(self._library.rcflow_run, self._context, one, RESULT.itemsize)

    def set_pilots(self, index: int, pilots: NDArray[np.complex64]) -> None:
        arguments = self._context, index, pilots.shape[1], address(pilots)
        check(self._library.rcflow_context_set_pilots(*arguments))

    def estimate(self, batch: Batch) -> None:
        check(self._library.rcflow_run(self._context, self._request_for(batch)))

    def time_operations(self, batch: Batch, span: Span) -> list[OperationTime]:
        found, count = ctypes.POINTER(c_library.Operation)(), ctypes.c_size_t()
        request = self._request_for(batch)
        check(self._library.rcflow_run_timed(self._context, request, byref(found), byref(count)))
        return [
            OperationTime(
                each.name.decode(errors="replace"), each.kind.decode(), each.seconds, each.flops
            )
            for each in found[: count.value]
        ]

    def _request_for(self, batch: Batch) -> int:
        request = self._request
        fill_request(request, batch)
        request.flags |= self._flags
        request.seed, request.pilot_set = batch.seed, batch.pilot_set
        request.max_calls, request.budget_us = batch.max_calls, batch.budget_us
        return addressof(request)


def open_native(setup: Setup, threads: int) -> list[NativeWorker]:
    rx, tx = setup.geometry.panels
    options = c_library.Options(
        ctypes.sizeof(c_library.Options),
        setup.preset.encode(),
        *rx,
        *tx,
        setup.pilots.shape[1],
        setup.pilots.ctypes.data,
        setup.channel_power or 0.0,
    )
    with opened_model(dataclasses.replace(setup.bundle, engines=[]).to_bytes()) as model:
        return [NativeWorker(model, options, setup.blanking) for _ in range(threads)]
