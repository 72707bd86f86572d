"""Backends that run the loop in NumPy, around any denoiser."""

from __future__ import annotations

import functools
import math

import numpy as np

from rcflow.runtime.backends.base import Batch, Setup, overflow_error
from rcflow.runtime.impulses import blank_impulses
from rcflow.runtime.interpreter import interpret
from rcflow.runtime.measurement import normalise
from rcflow.runtime.noise import estimate_noise
from rcflow.runtime.pilots import PilotFactors
from rcflow.runtime.reference import Denoiser, solve

# Working memory stays flat as the batch grows.
_MOST_ITEMS, _MOST_ENTRIES = 16, 1 << 14


def items_at_once(setup: Setup) -> int:
    return max(1, min(_MOST_ITEMS, _MOST_ENTRIES // math.prod(setup.geometry.axes)))


class HostWorker:
    """Holds no state between estimates, so threads can share one."""

    def __init__(self, setup: Setup, denoise: Denoiser, precision: str = "fp32") -> None:
        self._setup, self._denoise, self.precision = setup, denoise, precision
        self._factors = PilotFactors.of(setup.pilots)

    def estimate(self, batch: Batch) -> None:
        with np.errstate(all="ignore"):  # an overflow is reported once, below
            for part in batch.parts(items_at_once(self._setup)):
                self._estimate_part(part)
        if not (np.isfinite(batch.h).all() and np.isfinite(batch.err_var).all()):
            raise overflow_error(self.precision)

    def _estimate_part(self, batch: Batch) -> None:
        setup, factors = self._setup, self._factors
        y, added, is_bound = batch.y, np.zeros(len(batch)), False
        if setup.schedule.distrusts_noise:
            y, added = map(np.array, zip(*map(blank_impulses, y), strict=True))
        if batch.estimate_noise:
            batch.noise_var[:], is_bound = estimate_noise(factors, setup.geometry.rx, y)
            added[:] = 0  # the estimate includes it
        measurement = normalise(factors, y, batch.noise_var + added, setup.channel_power, is_bound)
        solution = solve(self._denoise, setup.schedule, factors, measurement, batch.seed)
        batch.h[:] = solution.h * measurement.amplitude[:, None, None]
        batch.err_var[:] = solution.err_var * measurement.amplitude**2
        if is_bound:
            batch.noise_var[:] *= solution.noise / measurement.noise


def open_reference(setup: Setup, threads: int) -> list[HostWorker]:
    denoise = functools.partial(interpret, setup.network.program, setup.geometry.axes)
    return [HostWorker(setup, denoise)] * threads
