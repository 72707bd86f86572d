"""The fallback chain: the first backend that can run, and the next one if that fails later."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.base import Batch, Setup, Worker
from rcflow.runtime.backends.c_calls import PlainCall
from rcflow.runtime.backends.gpu.arrays import DeviceArray
from rcflow.runtime.backends.gpu.race import Race
from rcflow.runtime.backends.narrowband.host import HostWorker, open_reference
from rcflow.runtime.backends.narrowband.native import open_native
from rcflow.runtime.backends.narrowband.onnx_cpu import open_onnxruntime
from rcflow.runtime.backends.narrowband.onnx_cuda import open_onnxruntime_cuda
from rcflow.runtime.backends.narrowband.tensorrt import open_tensorrt
from rcflow.runtime.backends.sharing import share_out
from rcflow.runtime.errors import BackendUnavailableError, InputError, NoGpuError
from rcflow.runtime.support.blas import one_blas_thread
from rcflow.runtime.support.processes import ProcessBound
from rcflow.runtime.validation import complex_matrices

_logger = logging.getLogger("rcflow")

# For each backend's name, from a set-up and a number of threads to a worker for each thread.
Openers = Mapping[str, Callable[[Any, int], Sequence[Any]]]

_OPENERS: dict[str, Callable[[Setup, int], Sequence[Worker]]] = {
    "tensorrt": open_tensorrt,
    "onnxruntime-cuda": open_onnxruntime_cuda,
    "native": open_native,
    "onnxruntime": open_onnxruntime,
    "reference": open_reference,
}
GPU_BACKENDS = ("tensorrt", "onnxruntime-cuda")
AUTO = (*GPU_BACKENDS, "native", "onnxruntime")


class BackendChain(ProcessBound):
    name: str  # of the backend that takes a call with one item
    _opened: dict[str, Sequence[Worker]]  # that one; or a GPU backend and `native`, in a race
    _race: Race | None

    def __init__(
        self, choice: str | Sequence[str], setup: object, threads: int, openers: Openers = _OPENERS
    ) -> None:
        self._setup, self._threads, self._openers = setup, threads, openers
        self._choice, self._is_auto = choice, choice == "auto"
        self._remaining = [n for n in _candidates(choice) if n in openers or not self._is_auto]
        self.pilot_sets: dict[int, NDArray[np.complex64]] = {}
        self._open_next({}, {})
        super().__init__()

    def _renew(self) -> None:
        self._pool = ThreadPoolExecutor(self._threads - 1, "rcflow") if self._threads > 1 else None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy opens backends of its own, which may be on a machine with other hardware."""
        arguments = self._choice, self._setup, self._threads, self._openers
        return BackendChain, arguments, self.pilot_sets

    def __setstate__(self, pilot_sets: dict[int, NDArray[np.complex64]]) -> None:
        for index, pilots in pilot_sets.items():
            self.set_pilots(index, pilots)

    @property
    def workers(self) -> Sequence[Worker]:
        return self._opened[self.name]

    @property
    def plain_call(self) -> PlainCall | None:
        """A shortcut for one item, if the C library takes that on the calling thread alone."""
        return None if self._pool else getattr(self.workers[0], "plain_call", None)

    @property
    def precision(self) -> str:
        return self.workers[0].precision if self.name in GPU_BACKENDS else "fp32"

    def set_pilots(self, index: int, pilots: NDArray[np.complex64]) -> None:
        sets = self.pilot_sets | {index: pilots}  # for a later backend
        for name, workers in self._opened.items():
            try:
                _set_pilots(workers, {index: pilots})
            except BackendUnavailableError as error:
                self._open_next({name: error}, sets)
                break
        self.pilot_sets = sets

    def estimate(self, batch: Batch) -> None:
        arrays = batch.y, batch.h, batch.start
        on_host = not any(isinstance(each, DeviceArray) for each in arrays)
        while True:
            name = self.name
            if self._race:
                name = next(iter(self._opened)) if self._race.gpu_takes(batch) else "native"
            if not on_host and name != "tensorrt":
                return self._estimate_through_host(batch)
            workers = self._opened[name]
            try:
                if not isinstance(workers[0], HostWorker):
                    return share_out(self._pool, workers, batch)
                with one_blas_thread():
                    return share_out(self._pool, workers, batch)
            except BackendUnavailableError as error:
                self._open_next({name: error}, self.pilot_sets)

    def _open_next(
        self, failures: dict[str, BackendUnavailableError], sets: dict[int, NDArray[np.complex64]]
    ) -> None:
        while self._remaining:
            name = self._remaining.pop(0)
            try:
                opened = {name: _open(self._openers, name, self._setup, self._threads)}
                race = self._against_native(name, opened) if self._is_auto else None
                for workers in opened.values():
                    _set_pilots(workers, sets)
            except BackendUnavailableError as error:
                failures[name] = error
                continue
            self._opened, self._race = opened, race
            self.name = "native" if race and not race.gpu_wins(1) else next(iter(opened))
            if failures:
                # A machine with no GPU is nothing to warn of, unless a GPU was asked for.
                usual = self._is_auto and all(isinstance(e, NoGpuError) for e in failures.values())
                level = logging.INFO if usual else logging.WARNING
                _logger.log(level, "%s; falling back to %s", _reasons(failures), self.name)
            return
        raise BackendUnavailableError(_reasons(failures))

    def _against_native(self, name: str, opened: dict[str, Sequence[Worker]]) -> Race | None:
        """Adds `native` beside a GPU backend, or in its place if the GPU is never the quicker."""
        if name not in GPU_BACKENDS:
            return None
        try:
            opened["native"] = _open(self._openers, "native", self._setup, self._threads)
        except BackendUnavailableError:
            _logger.info("auto picks %s, as native cannot run", name)
            return None
        with one_blas_thread():
            race = Race(opened[name][0], opened["native"])
        _logger.info("%s", race.verdict(name))
        if race.least_winning is not None:
            return race
        del opened[name]
        self._remaining = self._remaining[self._remaining.index("native") + 1 :]
        return None

    def _estimate_through_host(self, batch: Batch) -> None:
        """Device arrays keep working on any backend, at the price of copies."""
        y, start = (
            a.to_host() if isinstance(a, DeviceArray) else a for a in (batch.y, batch.start)
        )
        if batch.err_var is None:  # a slot's backends check its pilots, and ignore the rest
            y = complex_matrices("y", y)
        h = batch.h if isinstance(batch.h, np.ndarray) else np.empty(batch.h.shape, np.complex64)
        self.estimate(batch._replace(y=y, h=h, start=start))
        if h is not batch.h:
            batch.h.fill_from(h)


def _open(openers: Openers, name: str, setup: object, threads: int) -> Sequence[Worker]:
    if name not in openers:
        raise BackendUnavailableError(f"this estimator runs only on {', '.join(openers)}")
    try:
        return openers[name](setup, threads)
    except Exception as error:
        # Whatever a GPU library raises, the CPU is still there.
        if name in GPU_BACKENDS and not isinstance(error, BackendUnavailableError):
            raise BackendUnavailableError(f"{type(error).__name__}: {error}") from error
        raise


def _set_pilots(workers: Sequence[Worker], sets: dict[int, NDArray[np.complex64]]) -> None:
    for worker in dict.fromkeys(workers):  # threads may share one
        for index, pilots in sets.items():
            worker.set_pilots(index, pilots)


def _reasons(failures: dict[str, BackendUnavailableError]) -> str:
    return "; ".join(f"backend {name} cannot run: {error}" for name, error in failures.items())


def _candidates(choice: object) -> list[str]:
    names = AUTO if choice == "auto" else [choice] if isinstance(choice, str) else choice
    if not isinstance(names, Sequence) or not names or any(n not in [*_OPENERS] for n in names):
        raise InputError(
            f"backend: expected auto, or one or a list of {', '.join(_OPENERS)}; got {choice!r}"
        )
    return list(names)
