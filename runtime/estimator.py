"""The estimator that applications use."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcflow.runtime import validation
from rcflow.runtime.backends.base import Batch, Setup
from rcflow.runtime.backends.selection import open_backend
from rcflow.runtime.bundle import ModelSource, load_bundle
from rcflow.runtime.errors import InputError
from rcflow.runtime.geometry import Geometry


@dataclass(frozen=True)
class Estimate:
    """All in the caller's physical scale."""

    h: NDArray[np.complex64]  # [..., Nr, Nt]
    err_var: NDArray[np.float64]  # [..., 1, 1], predicted E|h_est - h|^2 of an entry
    noise_var: NDArray[np.float64]  # [...], as given or as estimated


class Estimator:
    """Estimates `H` from `Y = H P + N`. All preparation happens here, at construction.

    Args:
        pilots: complex `[Nt, Np]`.
        rx_antennas: a count, or `(rows, columns)` for a planar array.
        model: a shipped name, or the path of a bundle.
        preset: `fast`, `balanced` or `accurate`.
        backend: a name, a list of names to try in order, or `auto`.
        threads: how many items of a batch are estimated at once.
        channel_power: `E|h|^2`, if known; else it is estimated for each item.
        tx_antennas: `(rows, columns)` for a planar transmit array.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        rx_antennas: int | Sequence[int] = 16,
        model: ModelSource = "generic",
        preset: str = "balanced",
        backend: str | Sequence[str] = "auto",
        threads: int = 1,
        *,
        channel_power: float | None = None,
        tx_antennas: int | Sequence[int] | None = None,
    ) -> None:
        matrix = validation.check_pilots(pilots)
        geometry = Geometry.of(rx_antennas, len(matrix) if tx_antennas is None else tx_antennas)
        if geometry.tx_antennas != len(matrix):
            raise InputError(
                f"tx_antennas: expected {len(matrix)} in all, one for each row of the pilots, "
                f"got {tx_antennas!r}"
            )
        power = validation.check_channel_power(channel_power)
        threads = validation.check_threads(threads)
        bundle = load_bundle(model, geometry.planar)
        bundle.check_serves(geometry)
        if not isinstance(preset, str) or preset not in bundle.presets:
            raise InputError(
                f"preset: expected one of {', '.join(bundle.presets)}, which are those of "
                f"model {bundle.name!r}; got {preset!r}"
            )
        self._setup = Setup(bundle, preset, geometry, matrix, power)
        self._backend, self._workers = open_backend(backend, self._setup, threads)
        self._pool = ThreadPoolExecutor(threads - 1, "rcflow") if threads > 1 else None
        self._lock = threading.Lock()

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._backend

    def estimate(self, y: ArrayLike, noise_var: ArrayLike | None = None) -> Estimate:
        """Estimate the channels behind complex `y [..., Nr, Np]`.

        `noise_var` is the variance of one complex entry of `y`: a scalar, one for each item, or
        `None` to estimate it.
        """
        geometry, pilots = self._setup.geometry, self._setup.pilots.shape[1]
        observed = validation.check_observations(y, geometry.rx_antennas, pilots)
        items = observed.shape[:-2]
        count = math.prod(items)
        batch = Batch(
            observed.reshape(count, *observed.shape[-2:]),
            np.empty(count)
            if noise_var is None
            else validation.check_noise(noise_var, items).copy(),
            np.empty((count, geometry.rx_antennas, geometry.tx_antennas), np.complex64),
            np.empty(count),
        )
        if count:
            with self._lock:
                self._run(batch, noise_var is None)
        return Estimate(
            batch.h.reshape(*items, *batch.h.shape[1:]),
            batch.err_var.reshape(*items, 1, 1),
            batch.noise_var.reshape(items),
        )

    def _run(self, batch: Batch, estimate_noise: bool) -> None:
        count = len(batch.y)
        shares = min(len(self._workers), count)
        if self._pool is None or shares == 1:
            self._workers[0].estimate(batch, estimate_noise)
            return
        edges = [count * share // shares for share in range(shares + 1)]
        first, *rest = (batch.part(start, end) for start, end in itertools.pairwise(edges))
        pending = [
            self._pool.submit(worker.estimate, part, estimate_noise)
            for worker, part in zip(self._workers[1:], rest, strict=False)
        ]
        try:
            self._workers[0].estimate(first, estimate_noise)
        finally:
            wait(pending)
        for future in pending:
            future.result()
