"""What the estimators for reference signals share: the call on a resource grid, and its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcflow.runtime import validation
from rcflow.runtime.backends.base import ANY_GPU, Batch, GpuChoice
from rcflow.runtime.backends.c_calls import is_plain
from rcflow.runtime.backends.chain import BackendChain
from rcflow.runtime.backends.gpu.arrays import DeviceArray
from rcflow.runtime.backends.gpu.callers_arrays import CallersArrays
from rcflow.runtime.backends.nr import GRID_RESULT, OPENERS, GridSetup
from rcflow.runtime.errors import InputError
from rcflow.runtime.estimate import Estimate
from rcflow.runtime.geometry import Antennas
from rcflow.runtime.model.wideband import BandModelSource, load_band_model
from rcflow.runtime.nr.dmrs import DmrsConfig
from rcflow.runtime.nr.signal import Signal
from rcflow.runtime.nr.srs import SrsConfig
from rcflow.runtime.panel import as_panel
from rcflow.runtime.solver.wideband.limits import MAX_ANTENNAS
from rcflow.runtime.support.processes import Locked


class GridEstimate(Estimate):
    """An `Estimate` from a reference signal. With several users, `...` ends with their axis."""

    def __init__(
        self, h: Any, results: NDArray[Any], err_var: NDArray[np.float64], axes: tuple[int, ...]
    ) -> None:
        super().__init__(h, results)
        self._errors, self._axes = err_var, axes

    @cached_property
    def _results(self) -> NDArray[Any]:
        return self._records.view(GRID_RESULT).reshape(self._axes)

    @cached_property
    def err_var(self) -> NDArray[np.float64]:
        """The predicted E|h_est - h|^2 of an entry: shaped as `h`, with 1 for its last two axes."""
        return self._errors[..., None, None]

    @cached_property
    def snr_db(self) -> NDArray[np.float64]:
        """`[...]`, the mean of |h|^2 over `noise_var`, which is that of a resource element."""
        return np.array(self._results["snr_db"])

    @cached_property
    def timing_offset(self) -> NDArray[np.float64]:
        """`[...]`, the delay of the strongest path, in seconds. It stays in `h`."""
        return np.array(self._results["timing_offset"])

    @cached_property
    def frequency_offset(self) -> NDArray[np.float64]:
        """`[...]`, in hertz. It stays in `h`. NaN for SRS, and for DMRS in a single position."""
        return np.array(self._results["frequency_offset"])


class GridEstimator(Locked):
    """For any `Signal`. Its arguments are those of `SrsEstimator` and `DmrsEstimator`."""

    def __init__(
        self,
        source: SrsConfig | DmrsConfig | Signal,
        has_user_axis: bool,
        rx_antennas: Antennas,
        tx_antennas: Antennas | None,
        model: BandModelSource,
        preset: str,
        backend: str | Sequence[str],
        threads: int,
        gpu: GpuChoice = ANY_GPU,
    ) -> None:
        signal, config = (source, None) if isinstance(source, Signal) else (source.signal(), source)
        rx = as_panel("rx_antennas", rx_antennas, MAX_ANTENNAS)
        columns = signal.ports * len(signal.occasions)
        tx = as_panel("tx_antennas", columns if tx_antennas is None else tx_antennas, MAX_ANTENNAS)
        if tx.antennas != columns:
            raise InputError(
                f"tx_antennas: expected {columns} in all, one for each port; got {tx_antennas!r}"
            )
        threads = validation.check_whole("threads", threads, 1, validation.MAX_THREADS)
        band_model = load_band_model(model)
        band_model.check_has(preset)
        setup, self._arrays = (
            GridSetup(band_model, preset, signal, config, rx, tx, gpu),
            CallersArrays(gpu),
        )
        self._receiver = BackendChain(backend, setup, threads, OPENERS)
        super().__init__()
        self._signal, self._users = signal, (signal.users,) * has_user_axis
        has_symbols = signal.fills_grid or signal.symbols > 1
        self._y_shape = rx.antennas, *(signal.symbols,) * has_symbols, signal.subcarriers
        grid = signal.symbols, signal.subcarriers
        self._places = grid if signal.fills_grid else (len(signal.centres),)

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._receiver.name

    @property
    def precision(self) -> str:
        """The precision that its networks run in."""
        return self._receiver.precision

    def pilots(self, slot: int = 0) -> NDArray[np.complex64]:
        """What each port sends: `[ports, symbols, subcarriers]`, and zero where it sends no pilot.

        The users' axis comes first if there is one, and the symbols' axis is left out as in `y`.
        """
        sent = self._signal.transmitted(self._check_slot(slot)).astype(np.complex64)
        return sent.reshape(*self._users, self._signal.ports, *self._y_shape[1:])

    def estimate(
        self, y: Any, noise_var: ArrayLike | None = None, *, slot: int = 0, out: Any = None
    ) -> GridEstimate:
        """Estimate the channels behind the complex resource grid `y`; only its pilots are read.

        Args:
            y: shaped as the class says. Each leading index is an independent grid.
            noise_var: the variance of one resource element: a scalar, one for each grid,
                `[..., Nr]` with one for each antenna too, or `None` to estimate it.
            slot: the number in its frame of the slot that all the grids are from.
            out: contiguous complex64, shaped as `h`, that receives it.
        """
        if quick := self._estimate_one(y, noise_var, slot, out):
            return quick
        signal, observed = self._signal, self._check_y(y)
        items, antennas = observed.shape[: -len(self._y_shape)], self._y_shape[0]
        count, shape = math.prod(items), (*items, *self._users, *self._places)
        if noise_var is not None:
            noise_var = validation.check_noise(noise_var, items, antennas)
        h_shape = *shape, antennas, signal.ports
        with self._lock:
            h = self._arrays.destination(out, h_shape, observed)
        results, err_var = np.zeros((count, signal.users), GRID_RESULT), np.empty(shape)
        inner = count, signal.users, *(1, *self._places)[-2:]
        batch = Batch(
            observed.reshape((count, antennas, signal.symbols, signal.subcarriers)),
            noise_var,
            h.reshape((*inner, antennas, signal.ports)),
            results,
            err_var=err_var.reshape(inner),
            slot=self._check_slot(slot),
        )
        if count:
            with self._lock:
                self._receiver.estimate(batch)
        return GridEstimate(h if out is None else out, results, err_var, (*items, *self._users))

    def _estimate_one(self, y: Any, noise_var: Any, slot: int, out: Any) -> GridEstimate | None:
        """A shortcut for one grid with one variance. The general path reports any failure."""
        if not (is_plain(y, self._y_shape, noise_var) and (call := self._receiver.plain_call)):
            return None
        if (
            type(slot) is not int
            or not 0 <= slot < 2**32
            or not (out is None or type(out) is np.ndarray)
        ):
            return None
        axes = y.shape[: -len(self._y_shape)] + self._users
        shape = axes + self._places
        h = self._arrays.destination(out, (*shape, self._y_shape[0], self._signal.ports), y)
        err_var = np.empty(shape)
        with self._lock:
            call.request.slot = slot
            results = call(y, noise_var, h, err_var)
        return None if results is None else GridEstimate(h, results, err_var, axes)

    def _check_slot(self, slot: int) -> int:
        return validation.check_whole("slot", slot, 0, self._signal.slots_per_frame - 1)

    def _check_y(self, y: Any) -> Any:
        array = self._arrays.numbers("y", y)
        if array.shape[-len(self._y_shape) :] != self._y_shape:
            axes = "receive antennas, " + "symbols, " * (len(self._y_shape) == 3) + "subcarriers"
            raise InputError(
                f"y: expected shape [..., {', '.join(map(str, self._y_shape))}] ({axes}), "
                f"got {array.shape}"
            )
        if isinstance(array, DeviceArray):
            return array
        # The backends refuse NaN among the pilots. Elsewhere it does no harm.
        if array.dtype != np.complex64:
            validation.complex_matrices("y", np.where(np.isfinite(array), array, 0))
        return np.require(array, np.complex64, ["C", "A"])
