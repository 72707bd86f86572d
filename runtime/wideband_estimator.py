"""The estimator for a whole band."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcflow.runtime import validation
from rcflow.runtime.backends.base import RESULT, Batch, GpuChoice
from rcflow.runtime.backends.c_calls import is_plain
from rcflow.runtime.backends.chain import BackendChain
from rcflow.runtime.backends.gpu.arrays import DeviceArray, is_on_device
from rcflow.runtime.backends.gpu.callers_arrays import CallersArrays
from rcflow.runtime.backends.wideband import OPENERS, BandSetup
from rcflow.runtime.errors import InputError
from rcflow.runtime.estimate import Estimate
from rcflow.runtime.geometry import Antennas
from rcflow.runtime.model.wideband import BandModelSource, load_band_model
from rcflow.runtime.panel import as_panel
from rcflow.runtime.pilot_design import warn_if_blind
from rcflow.runtime.solver.wideband.limits import MAX_ANTENNAS, MAX_PILOT_ENTRIES, MAX_SUBBANDS
from rcflow.runtime.support.aligned import empty_complex
from rcflow.runtime.support.blas import one_blas_thread
from rcflow.runtime.support.processes import Locked


class WidebandEstimator(Locked):
    """Estimates `H[k]` from `Y[k] = H[k] P[k] + N[k]` on K evenly spaced subbands at once.

    All preparation happens here, at construction.

    Args:
        pilots: real or complex `[Nt, Np]`, or `[K, Nt, Np]`. An all-zero `P[k]` means that
            subband k has no pilots: its `y` is ignored and its channel interpolated.
        subbands: K, from 1 to 4096.
        rx_antennas: a `Panel`, `(rows, columns)` or a count; 1 to 256 antennas. The array need
            not be calibrated: its geometry is used only where the slot bears it out.
        model: a shipped name, or the path of a bundle.
        preset: `fast`, `balanced` or `accurate`.
        backend: `tensorrt`, `native`, `onnxruntime` or `reference`; a list to try in order;
            or `auto`.
        threads: they share out the slots of a batch, or on `native` the work of a single slot.
        tx_antennas: the same as `rx_antennas`, for the Nt ports. By default, a count.
        precision, device, stream: for a GPU, as on `Estimator`.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        subbands: int,
        rx_antennas: Antennas = 16,
        model: BandModelSource = "generic",
        preset: str = "balanced",
        backend: str | Sequence[str] = "auto",
        threads: int = 1,
        *,
        tx_antennas: Antennas | None = None,
        precision: str | None = None,
        device: int = 0,
        stream: int | None = None,
    ) -> None:
        subbands = validation.check_whole("subbands", subbands, 1, MAX_SUBBANDS)
        matrices = _check_pilots(pilots, subbands)
        ports, pilot_count = matrices.shape[-2:]
        rx = as_panel("rx_antennas", rx_antennas, MAX_ANTENNAS)
        tx = as_panel("tx_antennas", ports if tx_antennas is None else tx_antennas, MAX_ANTENNAS)
        if tx.antennas != ports:
            raise InputError(
                f"tx_antennas: expected {ports} in all, one for each row of the pilots, "
                f"got {tx_antennas!r}"
            )
        threads = validation.check_whole("threads", threads, 1, validation.MAX_THREADS)
        band_model = load_band_model(model)
        band_model.check_has(preset)
        gpu = GpuChoice.checked(precision, device, stream)
        setup, self._arrays = (
            BandSetup(band_model, preset, matrices, subbands, rx, tx, gpu),
            CallersArrays(gpu),
        )
        self._solver = BackendChain(backend, setup, threads, OPENERS)
        super().__init__()
        self._y_shape = subbands, rx.antennas, pilot_count
        self._h_shape = subbands, rx.antennas, ports
        self._has_pilots = np.broadcast_to(matrices.any(axis=(-2, -1)), subbands)
        warn_if_blind(_all_together(matrices), tx)

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._solver.name

    @property
    def precision(self) -> str:
        """The precision that its networks run in."""
        return self._solver.precision

    def estimate(
        self,
        y: Any,
        noise_var: ArrayLike | None = None,
        *,
        out: Any = None,
        start: Any = None,
        follow: bool = False,
    ) -> Estimate:
        """Estimate the channels behind complex `y [..., K, Nr, Np]`; each leading index is a slot.

        Args:
            noise_var: the variance of one complex entry of `y`: a scalar, one for each slot,
                `[..., Nr]` with one for each antenna too, or `None` to estimate it.
            out: contiguous complex64 `[..., K, Nr, Nt]` that receives `h`.
            start: earlier estimates `[..., K, Nr, Nt]`; it may be `out`. Each is averaged in as
                far as the new observations bear it out.
            follow: each slot after the first starts from the one before it.

        Returns:
            An `Estimate` with `h [..., K, Nr, Nt]` and `err_var [..., K, 1, 1]`.
        """
        if out is start is None and (quick := self._estimate_one(y, noise_var)):
            return quick
        observed = self._check_y(y)
        slots = observed.shape[:-3]
        count, shape = math.prod(slots), (*slots, *self._h_shape)
        if noise_var is not None:
            noise_var = validation.check_noise(noise_var, slots, shape[-2])
        with self._lock:
            h = self._arrays.destination(out, shape, observed)
        if start is not None:
            start = self._check_start(start, h).reshape((count, *self._h_shape))
        results, err_var = np.zeros(count, RESULT), np.empty((count, self._h_shape[0]))
        batch = Batch(
            observed.reshape((count, *self._y_shape)),
            noise_var,
            h.reshape((count, *self._h_shape)),
            results,
            start=start,
            follow=bool(follow),
            err_var=err_var,
        )
        if count:
            with self._lock:
                self._solver.estimate(batch)
        return Estimate(h if out is None else out, results, err_var)

    def _estimate_one(self, y: Any, noise_var: Any) -> Estimate | None:
        """A shortcut for one slot with one variance. The general path reports any failure."""
        if not (is_plain(y, self._y_shape, noise_var) and (call := self._solver.plain_call)):
            return None
        h, err_var = empty_complex(y.shape[:-3] + self._h_shape), np.empty(y.shape[:-2])
        with self._lock:
            results = call(y, noise_var, h, err_var)
        return None if results is None else Estimate(h, results, err_var)

    def _check_start(self, start: Any, h: Any) -> Any:
        if not is_on_device(start):
            return validation.check_start(start, h.shape, h)
        view = self._arrays.view("start", start)
        if view.shape != h.shape:
            raise InputError(f"start: expected shape {h.shape}, got {view.shape}")
        is_shifted = isinstance(h, DeviceArray) and view.overlaps(h) and view.pointer != h.pointer
        return view.to_host() if is_shifted else view

    def _check_y(self, y: Any) -> Any:
        array = self._arrays.numbers("y", y)
        if array.shape[-3:] != self._y_shape:
            raise InputError(
                f"y: expected shape [..., {', '.join(map(str, self._y_shape))}] (subbands, "
                f"receive antennas, pilots), got {array.shape}"
            )
        if isinstance(array, DeviceArray):
            return array
        if not self._has_pilots.all():  # what lies there is ignored, even if it is NaN
            array = np.where(self._has_pilots[:, None, None], array, 0)
        return validation.complex_matrices("y", array)


@one_blas_thread()
def _all_together(pilots: NDArray[Any]) -> NDArray[Any]:
    """`[Nt, Nt]` pilots that sound the same directions as those of all subbands together."""
    rows = np.moveaxis(pilots, -2, 0).reshape(pilots.shape[-2], -1).astype(np.complex128)
    powers, directions = np.linalg.eigh(rows @ rows.conj().T)
    return np.asarray(directions * np.sqrt(powers.clip(0) / powers[-1]))


def _check_pilots(pilots: ArrayLike, subbands: int) -> NDArray[np.complex64]:
    array = validation.complex_matrices("pilots", pilots)
    if array.ndim < 2 or array.shape[:-2] not in ((), (subbands,)):
        raise InputError(
            f"pilots: expected shape [Nt, Np], or [{subbands}, Nt, Np] with a matrix for each "
            f"subband; got {array.shape}"
        )
    ports, count = array.shape[-2:]
    if not (1 <= ports <= MAX_ANTENNAS and 1 <= count <= validation.MAX_PILOTS):
        raise InputError(
            f"pilots: expected 1 to {MAX_ANTENNAS} ports and 1 to {validation.MAX_PILOTS} pilots "
            f"on a subband, got shape {array.shape}"
        )
    if array.size > MAX_PILOT_ENTRIES:
        raise InputError(
            f"pilots: expected at most {MAX_PILOT_ENTRIES} entries, got {array.size}; where the "
            "subbands share their pilots, give one matrix"
        )
    if not array.any():
        raise InputError("pilots: expected at least one entry that is not zero, got none")
    return array.copy()
