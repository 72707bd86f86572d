"""Observations brought to the solver's units, where the channel has unit power."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.pilots import PilotFactors

# Single-precision data is never cleaner than this, whatever variance is stated.
NOISE_FLOOR = 1e-12


@dataclass(frozen=True)
class Measurement:
    """`z = H U diag(singular) + N` for a batch; `amplitude * H` is the physical channel."""

    z: NDArray[np.complex128]  # [B, Nr, rank]
    noise: NDArray[np.float64]  # [B], variance of an entry of N
    amplitude: NDArray[np.float64]  # [B]; zero where there is neither signal nor noise
    noise_is_bound: bool = False  # the noise is an upper estimate, for the solver to refine


def normalise(
    factors: PilotFactors,
    y: NDArray[Any],
    noise_var: NDArray[np.float64],
    channel_power: float | None = None,
    noise_is_bound: bool = False,
) -> Measurement:
    """Rotate `y [B, Nr, Np]` onto the pilots' range and scale each item by its channel power."""
    z = y @ (factors.right / factors.scale)
    noise = noise_var / factors.scale**2
    if channel_power is None:
        # Power below the standard error of its own estimate cannot be told from none.
        resolution = noise / np.sqrt(z.shape[1] * z.shape[2])
        power = np.maximum(mean_power(z) - noise, resolution)
    else:
        power = np.full(len(z), channel_power)
    divisor = np.where(power > 0, power, 1.0)
    noise = np.maximum(noise / divisor, NOISE_FLOOR)
    return Measurement(z / np.sqrt(divisor)[:, None, None], noise, np.sqrt(power), noise_is_bound)


def mean_power(matrices: NDArray[Any]) -> NDArray[np.float64]:
    """Mean of `|entry|^2` over the last two axes."""
    return np.asarray(np.mean(matrices.real**2 + matrices.imag**2, axis=(-2, -1)), np.float64)
