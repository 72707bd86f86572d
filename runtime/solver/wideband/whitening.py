"""Antennas with unequal noise. An antenna's noise is the median antenna's times its share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The range of shares that whitening follows, and the share from which an antenna's estimate may be
# no stronger than those of the others.
LEAST_NOISE_SHARE, MOST_NOISE_SHARE, NOISY_SHARE = 0.01, 1e20, 2.0


def median_noise(variances: NDArray[np.float64]) -> float:
    """The median antenna's variance. Of two in the middle, the noisier one counts."""
    return float(np.sort(variances)[len(variances) // 2])


def noise_shares(variances: NDArray[np.float64], median: float) -> NDArray[np.float64]:
    """`[Nr, 1]`, from the antennas' variances."""
    return np.clip(variances / median, LEAST_NOISE_SHARE, MOST_NOISE_SHARE)[:, None]


def unwhiten(
    h: NDArray[Any], errors: NDArray[np.float64], shares: NDArray[np.float64]
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Undoing the whitening amplifies a noisy antenna's error, so its estimate is held down."""
    powers = np.mean(np.abs(h) ** 2, axis=(0, 2))[:, None] * shares
    is_noisy = shares > NOISY_SHARE
    typical = powers[~is_noisy].mean() + errors.mean() if not is_noisy.all() else math.inf
    gains = np.where(is_noisy & (powers > typical), typical / np.maximum(powers, 1e-300), 1)
    # No antenna's error passes the power of a channel.
    each = np.where(is_noisy, np.minimum(shares, typical / errors.mean()), shares)
    return h * (gains * np.sqrt(shares)), errors * each.mean()
