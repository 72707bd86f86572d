"""A slot in one call of the C library, from its resource grid to its channel."""

from __future__ import annotations

import ctypes
import dataclasses
import weakref
from collections.abc import Sequence
from ctypes import byref, c_void_p

from rcflow.runtime.backends import wideband
from rcflow.runtime.backends.base import Batch, BatchWorker
from rcflow.runtime.backends.c_calls import PlainCall, address, c_panel, opened_model
from rcflow.runtime.backends.c_library import NOISE_PER_ANTENNA, check, load_library
from rcflow.runtime.backends.nr.c_structs import DmrsOptions, NrRequest, SrsOptions
from rcflow.runtime.backends.nr.host import open_on_host
from rcflow.runtime.backends.nr.setup import GRID_RESULT, GridSetup
from rcflow.runtime.nr.srs import HOPPING, SrsConfig


class NativeGridWorker:
    def __init__(self, model: c_void_p, options: SrsOptions | DmrsOptions) -> None:
        library, self._context = load_library(), c_void_p()
        is_srs = isinstance(options, SrsOptions)
        create = library.rcflow_srs_create if is_srs else library.rcflow_dmrs_create
        check(create(model, byref(options), byref(self._context)))
        release = weakref.finalize(self, library.rcflow_nr_destroy, self._context)
        release.atexit = False  # a daemon thread may still be estimating
        self._run, self._request = library.rcflow_nr_run, NrRequest(ctypes.sizeof(NrRequest))
        one = NrRequest(self._request.struct_size)
        self.plain_call = PlainCall(
            self._run, self._context, one, options.users * GRID_RESULT.itemsize
        )

    def estimate(self, batch: Batch) -> None:
        assert batch.err_var is not None
        request, noise_var = self._request, batch.noise_var
        request.slot = batch.slot
        request.flags = NOISE_PER_ANTENNA * (noise_var is not None and noise_var.ndim == 2)
        for item in range(batch.size):
            request.y, request.h = address(batch.y[item]), address(batch.h[item])
            request.noise_var = None if noise_var is None else address(noise_var[item:])
            request.err_var = address(batch.err_var[item])
            request.results = address(batch.results[item])
            check(self._run(self._context, byref(request)))

    def help(self, wait_us: float) -> None:
        load_library().rcflow_nr_help(self._context, wait_us)


def c_options(setup: GridSetup) -> SrsOptions | DmrsOptions:
    """For a signal of the standard. Most fields have the same names on both sides."""
    config = setup.config
    assert config is not None
    fields = dataclasses.asdict(config) | {"preset": setup.preset.encode(), "rx": c_panel(setup.rx)}
    fields["users"] = setup.signal.users
    if isinstance(config, SrsConfig):
        fields |= {"hopping": HOPPING.index(config.hopping), "tx": c_panel(setup.tx)}
        return SrsOptions(ctypes.sizeof(SrsOptions), **fields)
    fields["ports"] = tuple(port for user in config.ports for port in user)
    fields |= {"layers": setup.signal.ports, "mapping_type": "AB".index(config.mapping_type)}
    return DmrsOptions(ctypes.sizeof(DmrsOptions), **fields)


def open_native(setup: GridSetup, threads: int) -> Sequence[BatchWorker]:
    if setup.config is None:  # the C library knows only the standard's signals
        return open_on_host(wideband.OPENERS["native"], setup, threads)
    with opened_model(setup.model.to_bytes()) as model:
        options = c_options(setup)
        others = [NativeGridWorker(model, options) for _ in range(threads - 1)]
        options.threads = threads  # only the first is ever helped
        return [NativeGridWorker(model, options), *others]
