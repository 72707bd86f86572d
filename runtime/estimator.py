"""The estimator that applications use."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcflow.runtime import validation
from rcflow.runtime.backends.algorithm1 import Algorithm1
from rcflow.runtime.backends.base import PRECISIONS, Batch, Setup
from rcflow.runtime.backends.chain import BackendChain
from rcflow.runtime.bundle import ModelSource, load_bundle
from rcflow.runtime.errors import InputError
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.gpu.arrays import DeviceArray, is_on_device
from rcflow.runtime.gpu.device import Device
from rcflow.runtime.paper import PAPER_PRESET, PaperOptions


@dataclass(frozen=True)
class Estimate:
    """All in the caller's physical scale."""

    h: Any  # complex64 [..., Nr, Nt]: `out` if given, else on the device if `y` was
    err_var: NDArray[np.float64]  # [..., 1, 1], predicted E|h_est - h|^2 of an entry
    noise_var: NDArray[np.float64]  # [...], as given or as estimated


class Estimator:
    """Estimates `H` from `Y = H P + N`. All preparation happens here, at construction.

    Args:
        pilots: complex `[Nt, Np]`.
        rx_antennas: a count, or `(rows, columns)` for a planar array.
        model: a shipped name, or the path of a bundle.
        preset: `fast`, `balanced`, `accurate` or `paper`.
        backend: a name, a list of names to try in order, or `auto`.
        threads: how many items of a batch a CPU backend estimates at once.
        channel_power: `E|h|^2`, if known; else it is estimated for each item.
        tx_antennas: `(rows, columns)` for a planar transmit array.
        precision: of the network on a GPU: `fp32`, `fp16` or `bf16`. By default, the best
            that the bundle holds. The CPU backends always use fp32.
        device: the ordinal of the CUDA device.
        stream: the handle of a CUDA stream to work on.
        paper: the settings of the preset `paper`.
        seed: of that preset's random draws; it rises by one with each estimate.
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
        precision: str | None = None,
        device: int = 0,
        stream: int | None = None,
        paper: PaperOptions | None = None,
        seed: int = 0,
    ) -> None:
        matrix = validation.check_pilots(pilots).copy()
        geometry = Geometry.of(rx_antennas, len(matrix) if tx_antennas is None else tx_antennas)
        if geometry.tx_antennas != len(matrix):
            raise InputError(
                f"tx_antennas: expected {len(matrix)} in all, one for each row of the pilots, "
                f"got {tx_antennas!r}"
            )
        if precision not in (None, *PRECISIONS):
            raise InputError(
                f"precision: expected one of {', '.join(PRECISIONS)}, got {precision!r}"
            )
        if paper is not None and (preset != PAPER_PRESET or not isinstance(paper, PaperOptions)):
            raise InputError(
                f"paper: expected PaperOptions and preset 'paper', got preset {preset!r}"
            )
        threads = validation.check_whole("threads", threads, 1, validation.MAX_THREADS)
        bundle = load_bundle(model, geometry.planar)
        bundle.check_serves(geometry)
        bundle.check_has(preset)
        setup = self._setup = Setup(
            bundle,
            preset,
            geometry,
            matrix,
            validation.check_channel_power(channel_power),
            precision,
            validation.check_whole("device", device, 0, 2**31 - 1),
            None if stream is None else validation.check_whole("stream", stream, 0, 2**64 - 1),
        )
        self._seed = validation.check_whole("seed", seed, 0, 2**63 - 1)
        self._solver = (
            Algorithm1(backend, setup, threads, paper or PaperOptions())
            if preset == PAPER_PRESET
            else BackendChain(backend, setup, threads)
        )
        self._lock = threading.Lock()

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._solver.name

    @property
    def precision(self) -> str:
        """The precision that its network runs in."""
        return self._solver.precision

    def estimate(self, y: Any, noise_var: ArrayLike | None = None, *, out: Any = None) -> Estimate:
        """Estimate the channels behind complex `y [..., Nr, Np]`, on the host or on the device.

        `noise_var` is the variance of one complex entry of `y`: a scalar, one for each item, or
        `None` to estimate it. `out`, contiguous complex64 `[..., Nr, Nt]`, receives `h`.
        """
        geometry = self._setup.geometry
        observed = self._view("y", y) if is_on_device(y) else validation.complex_matrices("y", y)
        validation.check_y_shape(observed.shape, geometry.rx_antennas, self._setup.pilots.shape[1])
        items, count = observed.shape[:-2], math.prod(observed.shape[:-2])
        noise = np.zeros(count) if noise_var is None else validation.check_noise(noise_var, items)
        h = self._destination(out, (*items, geometry.rx_antennas, geometry.tx_antennas), observed)
        err_var = np.empty(count)
        if count:
            flat_y, flat_h = (each.reshape((count, *each.shape[-2:])) for each in (observed, h))
            with self._lock:
                self._solver.estimate(
                    Batch(flat_y, noise, flat_h, err_var, noise_var is None, self._seed)
                )
                self._seed += 1
        return Estimate(
            h if out is None else out, err_var.reshape(*items, 1, 1), noise.reshape(items)
        )

    def _destination(self, out: Any, shape: tuple[int, ...], y: Any) -> Any:
        if out is None:
            on_device = isinstance(y, DeviceArray)
            return (
                DeviceArray.empty(shape, self._setup.device)
                if on_device
                else np.empty(shape, np.complex64)
            )
        h = self._view("out", out) if is_on_device(out) else validation.check_out(out, y)
        if h.shape != shape:
            raise InputError(f"out: expected shape {shape}, got {h.shape}")
        return h

    def _view(self, name: str, array: Any) -> DeviceArray:
        return DeviceArray.view(name, array, self._device, self._setup.stream)

    @functools.cached_property
    def _device(self) -> Device:
        return Device(self._setup.device)
