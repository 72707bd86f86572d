"""Backends that separate the ports in NumPy, around any wideband backend."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.base import RESULT, SUSPECT, Batch, BatchWorker, overflow_error
from rcflow.runtime.backends.nr.setup import GridSetup
from rcflow.runtime.backends.wideband import BandSetup
from rcflow.runtime.errors import InputError
from rcflow.runtime.nr.delay_wiener import delay_wiener
from rcflow.runtime.nr.receiver import Solve, estimate_users
from rcflow.runtime.nr.signal import Signal
from rcflow.runtime.support.blas import one_blas_thread


class HostGridWorker:
    def __init__(self, signal: Signal, solve: Solve) -> None:
        self._signal, self._solve = signal, solve
        self._is_pilot = signal.transmitted(0).any(axis=(0, 1))

    def estimate(self, batch: Batch) -> None:
        assert batch.err_var is not None
        if not np.isfinite(batch.y[:, :, self._is_pilot]).all():
            raise InputError("y: expected finite values, got NaN or infinity")
        for item, y in enumerate(batch.y):
            noise_var = None if batch.noise_var is None else batch.noise_var[item].reshape(-1)
            with one_blas_thread(), np.errstate(over="ignore"):  # reported once, below
                users = estimate_users(self._signal, batch.slot, y, noise_var, self._solve)
                for index, user in enumerate(users):
                    batch.h[item, index], batch.err_var[item, index] = user.h, user.err_var
                    measured = (
                        user.noise_var,
                        user.snr_db,
                        user.timing_offset,
                        user.frequency_offset,
                    )
                    counts = user.calls, 0, SUSPECT * user.suspect, 0
                    batch.results[item, index] = user.err_var.mean(), *measured, *counts
        if not np.isfinite(batch.h).all():
            raise overflow_error("fp32")


def _solve_with(
    solver: BatchWorker, z: NDArray[Any], noise_var: NDArray[np.float64]
) -> tuple[NDArray[Any], NDArray[np.float64], int]:
    y = np.ascontiguousarray(z[None], np.complex64)
    h, errors, results = np.empty_like(y), np.empty((1, len(z))), np.zeros(1, RESULT)
    stated = noise_var if len(noise_var) == 1 else noise_var[None]
    solver.estimate(Batch(y, stated, h, results, err_var=errors))
    return h[0].astype(np.complex128), errors[0], int(results["calls"][0])


def open_on_host(
    open_solver: Callable[[BandSetup, int], Sequence[BatchWorker]], setup: GridSetup, threads: int
) -> list[HostGridWorker]:
    # They are opened even if they go unused, so that a backend that cannot run says so.
    solvers = open_solver(setup.band, threads)
    return [
        HostGridWorker(
            setup.signal, partial(_solve_with, each) if setup.needs_solver else delay_wiener
        )
        for each in solvers
    ]
