"""Backends that run the loop in NumPy, around any denoiser."""

from __future__ import annotations

import functools

import numpy as np

from rcflow.runtime.backends.base import Batch, Setup
from rcflow.runtime.errors import InputError
from rcflow.runtime.interpreter import interpret
from rcflow.runtime.measurement import normalise
from rcflow.runtime.noise import estimate_noise as estimate_noise_variance
from rcflow.runtime.pilots import PilotFactors
from rcflow.runtime.reference import Denoiser, solve

_ENTRIES_AT_ONCE = 1 << 14  # keeps working memory flat as the batch grows


class HostWorker:
    """Holds no state between estimates, so threads can share one."""

    def __init__(self, setup: Setup, denoise: Denoiser) -> None:
        self._setup, self._denoise = setup, denoise
        self._factors = PilotFactors.of(setup.pilots)

    def estimate(self, batch: Batch, estimate_noise: bool) -> None:
        items = max(1, _ENTRIES_AT_ONCE // batch.h[0].size)
        with np.errstate(all="ignore"):  # an overflow is reported once, below
            for start in range(0, len(batch.y), items):
                self._estimate_part(batch.part(start, start + items), estimate_noise)
        if not (np.isfinite(batch.h).all() and np.isfinite(batch.err_var).all()):
            raise InputError(
                "y: the estimate overflowed; check the scales of y, pilots, noise_var and "
                "channel_power"
            )

    def _estimate_part(self, batch: Batch, estimate_noise: bool) -> None:
        setup, factors = self._setup, self._factors
        is_bound = False
        if estimate_noise:
            batch.noise_var[:], is_bound = estimate_noise_variance(
                factors, setup.geometry.rx, batch.y
            )
        measurement = normalise(factors, batch.y, batch.noise_var, setup.channel_power, is_bound)
        solution = solve(self._denoise, setup.schedule, factors, measurement)
        batch.h[:] = solution.h * measurement.amplitude[:, None, None]
        batch.err_var[:] = solution.err_var * measurement.amplitude**2
        if is_bound:
            batch.noise_var[:] *= solution.noise / measurement.noise


def open_reference(setup: Setup, threads: int) -> list[HostWorker]:
    denoise = functools.partial(interpret, setup.network.program, setup.geometry.axes)
    return [HostWorker(setup, denoise)] * threads
