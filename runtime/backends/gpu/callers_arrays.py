"""An estimator's dealings with its caller's device arrays."""

from __future__ import annotations

import math
import weakref
from typing import Any

from numpy.typing import NDArray

from rcflow.runtime import validation
from rcflow.runtime.backends.base import GpuChoice
from rcflow.runtime.backends.gpu.arrays import DeviceArray, is_on_device
from rcflow.runtime.backends.gpu.device import Device
from rcflow.runtime.errors import InputError
from rcflow.runtime.support.aligned import empty_complex

_MOST_SPARE_RESULTS = 4


class _Lease:
    """Lives as long as some view of a result does."""


class CallersArrays:
    def __init__(self, choice: GpuChoice) -> None:
        self._choice = choice
        self._device: Device | None = None
        self._spare: list[DeviceArray] = []

    def __reduce__(self) -> tuple[Any, ...]:
        if self._choice.stream is not None:
            raise InputError("stream: a CUDA stream belongs to its process, so it cannot be copied")
        return CallersArrays, (self._choice,)

    def view(self, name: str, array: Any) -> DeviceArray:
        self._device = self._device or Device(self._choice.device)
        return DeviceArray.view(name, array, self._device, self._choice.stream)

    def numbers(self, name: str, array: Any) -> DeviceArray | NDArray[Any]:
        if is_on_device(array):
            return self.view(name, array)
        return validation.number_array(name, array, "iufc", "complex numbers")

    def destination(self, out: Any, shape: tuple[int, ...], y: Any) -> Any:
        """Where `h` goes: into `out`, or else into a new array on the same side as `y`."""
        if out is None:
            return self._result(shape) if isinstance(y, DeviceArray) else empty_complex(shape)
        h = self.view("out", out) if is_on_device(out) else validation.check_out(out, y)
        if h.shape != shape:
            raise InputError(f"out: expected shape {shape}, got {h.shape}")
        if isinstance(h, DeviceArray) and isinstance(y, DeviceArray) and h.overlaps(y):
            raise InputError("out: expected memory of its own, got that of y")
        return h

    def _result(self, shape: tuple[int, ...]) -> DeviceArray:
        """The memory of a dropped result is used again, so a receiver's loop allocates nothing."""
        spare, lease = self._spare, _Lease()
        memory = next((each for each in spare if math.prod(each.shape) >= math.prod(shape)), None)
        if memory is None:
            memory = DeviceArray.empty(shape, self._choice.device)
            del spare[: max(len(spare) - _MOST_SPARE_RESULTS, 0)]
        else:
            spare.remove(memory)
            memory.wait_for_device()  # its last reader may still be at work, on any stream
        weakref.finalize(lease, spare.append, memory).atexit = False
        return memory.leased(shape, lease)
