"""The estimator that applications use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcflow.runtime import validation
from rcflow.runtime.antenna_order import Ordering
from rcflow.runtime.backends.base import RESULT, Batch, GpuChoice, OperationTime, Setup, Span
from rcflow.runtime.backends.c_calls import is_plain
from rcflow.runtime.backends.chain import BackendChain
from rcflow.runtime.backends.gpu.arrays import is_on_device
from rcflow.runtime.backends.gpu.callers_arrays import CallersArrays
from rcflow.runtime.backends.narrowband.native import NativeWorker
from rcflow.runtime.backends.paper_preset import Algorithm1
from rcflow.runtime.errors import InputError
from rcflow.runtime.estimate import Estimate
from rcflow.runtime.geometry import Antennas, Geometry
from rcflow.runtime.model.bundle import ModelSource, load_bundle
from rcflow.runtime.model.paper import PAPER_PRESET, PaperOptions
from rcflow.runtime.pilot_design import warn_if_blind
from rcflow.runtime.support.processes import Locked

_COMPLEX = np.dtype(np.complex64)


class Estimator(Locked):
    """Estimates `H` from `Y = H P + N`. All preparation happens here, at construction.

    Args:
        pilots: complex `[Nt, Np]`.
        rx_antennas: a count, `(rows, columns)` for a planar array, or a `Panel`.
        model: a shipped name, or the path of a bundle.
        preset: `fast`, `balanced`, `accurate` or `paper`.
        backend: a name, a list of names to try in order, or `auto`.
        threads: how many items of a batch a CPU backend estimates at once.
        channel_power: `E|h|^2`, if known; else it is estimated for each item.
        tx_antennas: `(rows, columns)` or a `Panel`, for the rows of the pilots.
        precision: of the network on a GPU: `fp32`, `fp16` or `bf16`. By default, the best
            that the bundle holds. The CPU backends always use fp32.
        device: the ordinal of the CUDA device.
        stream: the handle of a CUDA stream to work on.
        paper: the settings of the preset `paper`.
        seed: of that preset's random draws; it rises by one with each estimate.
        blanking: whether impulsive noise is set to zero, where the pilots let it be recognised.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        rx_antennas: Antennas = 16,
        model: ModelSource = "generic",
        preset: str = "balanced",
        backend: str | Sequence[str] = "auto",
        threads: int = 1,
        *,
        channel_power: float | None = None,
        tx_antennas: Antennas | None = None,
        precision: str | None = None,
        device: int = 0,
        stream: int | None = None,
        paper: PaperOptions | None = None,
        seed: int = 0,
        blanking: bool = True,
    ) -> None:
        matrix = validation.check_pilots(pilots)
        geometry = Geometry.of(rx_antennas, len(matrix) if tx_antennas is None else tx_antennas)
        if geometry.tx_antennas != len(matrix):
            raise InputError(
                f"tx_antennas: expected {len(matrix)} in all, one for each row of the pilots, "
                f"got {tx_antennas!r}"
            )
        gpu = GpuChoice.checked(precision, device, stream)
        if paper is not None and (preset != PAPER_PRESET or not isinstance(paper, PaperOptions)):
            raise InputError(
                f"paper: expected PaperOptions and preset 'paper', got preset {preset!r}"
            )
        threads = validation.check_whole("threads", threads, 1, validation.MAX_THREADS)
        bundle = load_bundle(model, geometry)
        ordering = self._ordering = Ordering.for_model(bundle, geometry)
        bundle.check_has(preset)
        setup = self._setup = Setup(
            bundle,
            preset,
            ordering.geometry,
            matrix[ordering.tx],
            validation.check_positive("channel_power", channel_power),
            gpu,
            bool(blanking),
        )
        self._seed = validation.check_whole("seed", seed, 0, 2**63 - 1)
        self._solver = (
            Algorithm1(backend, setup, threads, paper or PaperOptions())
            if preset == PAPER_PRESET
            else BackendChain(backend, setup, threads)
        )
        super().__init__()
        self._arrays = CallersArrays(gpu)
        self._rx_antennas, self._tx_antennas = geometry.rx_antennas, geometry.tx_antennas
        self._pilot_counts: dict[int, int] = {0: matrix.shape[1]}
        self._can_warm_start = preset != PAPER_PRESET and setup.schedule.can_warm_start
        self._native, self._tx_panel = self._direct_worker(), geometry.tx_panel
        warn_if_blind(matrix, self._tx_panel)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: state[name] for name in state.keys() - {"_native"}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._native = self._direct_worker()

    @property
    def backend(self) -> str:
        """The name of the backend in use. Under `auto`, a GPU may still take larger batches."""
        return self._solver.name

    @property
    def precision(self) -> str:
        """The precision that its network runs in."""
        return self._solver.precision

    def set_pilots(self, pilot_set: int, pilots: ArrayLike) -> None:
        """Prepare another `[Nt, Np]` matrix, or replace one. The constructor's is set 0."""
        index = validation.check_whole("pilot_set", pilot_set, 0, validation.MAX_PILOT_SETS - 1)
        matrix = validation.check_pilots(pilots)
        if len(matrix) != self._tx_antennas:
            raise InputError(
                f"pilots: expected shape [{self._tx_antennas}, Np], got {matrix.shape}"
            )
        with self._lock:
            self._solver.set_pilots(index, matrix[self._ordering.tx])
            self._pilot_counts[index] = matrix.shape[1]
        warn_if_blind(matrix, self._tx_panel)

    def estimate(
        self,
        y: Any,
        noise_var: ArrayLike | None = None,
        *,
        out: Any = None,
        pilot_set: int = 0,
        start: Any = None,
        follow: bool = False,
        max_calls: int | None = None,
        budget_us: float | None = None,
    ) -> Estimate:
        """Estimate the channels behind complex `y [..., Nr, Np]`, on the host or on the device.

        Args:
            noise_var: the variance of one complex entry of `y`: a scalar, one for each item,
                `[..., Nr]` with one for each antenna too, or `None` to estimate it.
            out: contiguous complex64 `[..., Nr, Nt]` that receives `h`.
            pilot_set: one that `set_pilots` has prepared.
            start: earlier estimates `[..., Nr, Nt]` for a warm start; it may be `out`.
            follow: each item after the first starts from the one before it.
            max_calls: of the network, for each item.
            budget_us: microseconds for the whole call; each item gets the best estimate that fits
                its share.

        Returns:
            An `Estimate`, with `h [..., Nr, Nt]` in the scale of `y = h @ pilots + noise`.
        """
        if (
            out is start is max_calls is budget_us is None
            and not follow
            and type(pilot_set) is int
            and pilot_set == 0
            and (quick := self._estimate_one(y, noise_var))
        ):
            return quick
        observed = (
            self._arrays.view("y", y) if is_on_device(y) else validation.complex_matrices("y", y)
        )
        items = observed.shape[:-2]
        count, shape = math.prod(items), (*items, self._rx_antennas, self._tx_antennas)
        with self._lock:
            pilot_count = self._pilot_count(pilot_set)
            validation.check_y_shape(observed.shape, self._rx_antennas, pilot_count)
            noise = (
                None if noise_var is None else validation.check_noise(noise_var, items, shape[-2])
            )
            h, results = self._arrays.destination(out, shape, observed), np.zeros(count, RESULT)
            batch = Batch(
                observed.reshape((count, self._rx_antennas, pilot_count)),
                noise,
                h.reshape((count, *shape[-2:])),
                results,
                self._seed,
                pilot_set,
                self._start(start, follow, shape, h),
                bool(follow),
                0
                if max_calls is None
                else validation.check_whole("max_calls", max_calls, 1, 2**31),
                validation.check_positive("budget_us", budget_us) or 0.0,
            )
            if count:
                if self._ordering.is_identity:
                    self._solver.estimate(batch)
                else:
                    self._ordering.run(self._solver.estimate, batch)
                self._seed += 1
        return Estimate(h if out is None else out, results)

    def time_operations(self, y: ArrayLike, noise_var: float, span: Span) -> list[OperationTime]:
        """Runs one estimate on the calling thread for `rcflow-rt profile`, and discards it.

        This is the profiler's interface, and may change between releases.

        Args:
            y: complex `[B, Nr, Np]`, on the host.
            noise_var: the variance of one complex entry of `y`.
            span: surrounds the work of the network or the device, on backends that cannot time
                their own operations.

        Returns:
            The time of each operation, if the backend can tell them; else an empty list.
        """
        observed = validation.complex_matrices("y", y)
        with self._lock:
            validation.check_y_shape(observed.shape, self._rx_antennas, self._pilot_counts[0])
            observed = observed.reshape(-1, *observed.shape[-2:])
            count = len(observed)
            # Filling it now keeps page faults out of the times.
            h = np.full((count, self._rx_antennas, self._tx_antennas), 0, _COMPLEX)
            batch = Batch(observed, np.full(count, float(noise_var)), h, np.zeros(count, RESULT))
            return self._solver.workers[0].time_operations(batch, span)

    def _direct_worker(self) -> NativeWorker | None:
        worker = self._solver.workers[0]
        is_direct = self._setup.preset != PAPER_PRESET and self._ordering.is_identity
        return worker if isinstance(worker, NativeWorker) and is_direct else None

    def _estimate_one(self, y: Any, noise_var: Any) -> Estimate | None:
        """A shortcut for the commonest call: one matrix, one variance, and the native backend.

        It skips the general checks, which would add a tenth to the time of the preset `fast`. It
        returns None for any other call, and for one that fails, which the general path reports.
        """
        with self._lock:
            worker = self._native
            if not (worker and is_plain(y, (self._rx_antennas, self._pilot_counts[0]), noise_var)):
                return None
            h = np.empty((*y.shape[:-1], self._tx_antennas), _COMPLEX)
            worker.plain_call.request.seed = self._seed
            result = worker.plain_call(y, noise_var, h)
            if result is None:
                return None
            self._seed += 1
        return Estimate(h, result)

    def _pilot_count(self, pilot_set: object) -> int:
        if type(pilot_set) is not int:
            pilot_set = validation.check_whole("pilot_set", pilot_set, 0, 2**31)
        if pilot_set not in self._pilot_counts:
            raise InputError(f"pilot_set: expected one that set_pilots prepared, got {pilot_set}")
        return self._pilot_counts[pilot_set]

    def _start(self, start: Any, follow: bool, shape: tuple[int, ...], h: Any) -> Any:
        if (follow or start is not None) and not self._can_warm_start:
            raise InputError("start: tracking needs a short preset, such as fast or balanced")
        if start is None:
            return None
        on_host = self._arrays.view("start", start).to_host() if is_on_device(start) else start
        return validation.check_start(on_host, shape, h).reshape(-1, *shape[-2:])
