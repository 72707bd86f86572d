"""What a backend is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.bundle import Bundle, Network
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.schedule import Schedule


@dataclass(frozen=True)
class Setup:
    bundle: Bundle
    preset: str
    geometry: Geometry
    pilots: NDArray[np.complex64]
    channel_power: float | None

    @property
    def network(self) -> Network:
        return self.bundle.networks[self.bundle.presets[self.preset].network]

    @property
    def schedule(self) -> Schedule:
        return self.bundle.presets[self.preset].schedule


class Batch(NamedTuple):
    """Contiguous, checked arrays, with the items on the first axis."""

    y: NDArray[np.complex64]
    noise_var: NDArray[np.float64]
    h: NDArray[np.complex64]
    err_var: NDArray[np.float64]

    def part(self, start: int, end: int) -> Batch:
        items = slice(start, end)
        return Batch(self.y[items], self.noise_var[items], self.h[items], self.err_var[items])


class Worker(Protocol):
    """A backend's state for one thread."""

    def estimate(self, batch: Batch, estimate_noise: bool) -> None:
        """Fill `batch.h` and `batch.err_var`, and `batch.noise_var` if it is to be estimated."""
