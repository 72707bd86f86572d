"""A whole batch of slots in one call of the C library. ctypes releases the GIL for it."""

from __future__ import annotations

import ctypes
import weakref
from ctypes import byref, c_void_p

from rcflow.runtime.backends import c_library
from rcflow.runtime.backends.base import RESULT, Batch
from rcflow.runtime.backends.c_calls import PlainCall, c_panel, fill_request, opened_model
from rcflow.runtime.backends.c_library import check, load_library
from rcflow.runtime.backends.wideband.setup import BandSetup


class NativeBandWorker:
    def __init__(self, model: c_void_p, options: c_library.WidebandOptions) -> None:
        self._library, self._context = load_library(), c_void_p()
        check(self._library.rcflow_wideband_create(model, byref(options), byref(self._context)))
        release = weakref.finalize(self, self._library.rcflow_wideband_destroy, self._context)
        release.atexit = False  # a daemon thread may still be estimating
        self._request = c_library.WidebandRequest(ctypes.sizeof(c_library.WidebandRequest))
        one = c_library.WidebandRequest(self._request.struct_size, count=1)
        run = self._library.rcflow_wideband_run
        self.plain_call = PlainCall(run, self._context, one, RESULT.itemsize)

    def estimate(self, batch: Batch) -> None:
        assert batch.err_var is not None
        fill_request(self._request, batch)
        self._request.err_var = batch.err_var.ctypes.data
        check(self._library.rcflow_wideband_run(self._context, byref(self._request)))

    def help(self, wait_us: float) -> None:
        self._library.rcflow_wideband_help(self._context, wait_us)


def open_native(setup: BandSetup, threads: int) -> list[NativeBandWorker]:
    options = c_library.WidebandOptions(
        ctypes.sizeof(c_library.WidebandOptions),
        setup.preset.encode(),
        c_panel(setup.rx),
        c_panel(setup.tx),
        setup.subbands,
        setup.pilots.shape[-1],
        setup.pilots.ndim == 3,
        setup.pilots.ctypes.data,
    )
    with opened_model(setup.model.to_bytes()) as model:
        others = [NativeBandWorker(model, options) for _ in range(threads - 1)]
        options.threads = threads  # only the first is ever helped
        return [NativeBandWorker(model, options), *others]
