"""What a backend is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.bundle import Bundle, Network
from rcflow.runtime.errors import BackendUnavailableError, DeviceError, InputError
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.schedule import Schedule

PRECISIONS = ("fp16", "bf16", "fp32")  # in order of preference


@dataclass(frozen=True)
class Setup:
    bundle: Bundle
    preset: str
    geometry: Geometry
    pilots: NDArray[np.complex64]
    channel_power: float | None = None
    precision: str | None = None
    device: int = 0
    stream: int | None = None

    @property
    def network(self) -> Network:
        return self.bundle.networks[self.bundle.presets[self.preset].network]

    @property
    def schedule(self) -> Schedule:
        return self.bundle.presets[self.preset].schedule

    def gpu_precisions(self) -> list[str]:
        """The one asked for, or all that the bundle has a graph of."""
        stored = [name for name in PRECISIONS if name == "fp32" or name in self.network.typed]
        if self.precision not in (None, *stored):
            raise BackendUnavailableError(
                f"the model has no {self.precision} graph; add one with "
                f"`rcflow-rt build --precision {self.precision}`"
            )
        return [self.precision] if self.precision else stored


@dataclass(frozen=True)
class Batch:
    """Contiguous arrays, with the items on the first axis. `y` and `h` may be on the device."""

    y: Any
    noise_var: NDArray[np.float64]
    h: Any
    err_var: NDArray[np.float64]
    estimate_noise: bool = False
    seed: int = 0

    def __len__(self) -> int:
        return len(self.err_var)

    def part(self, items: Any) -> Batch:
        names = ("y", "noise_var", "h", "err_var")
        return replace(self, **{name: getattr(self, name)[items] for name in names})

    def parts(self, size: int) -> list[Batch]:
        if len(self) <= size:
            return [self]
        return [self.part(slice(start, start + size)) for start in range(0, len(self), size)]


class Worker(Protocol):
    """A backend's state for one thread."""

    precision: str

    def estimate(self, batch: Batch) -> None:
        """Fill `batch.h` and `batch.err_var`, and `batch.noise_var` if it is to be estimated."""


def overflow_error(precision: str) -> Exception:
    if precision != "fp32":  # not the caller's fault: a later backend has the range
        return DeviceError(f"the {precision} network overflowed")
    return InputError(
        "y: the estimate overflowed; check the scales of y, pilots, noise_var and channel_power"
    )
