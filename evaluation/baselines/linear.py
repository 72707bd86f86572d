"""Linear estimators to compare with. Each is prepared for one pilot matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# From `y [B, Nr, Np]` and one noise variance to `h [B, Nr, Nt]`.
Baseline = Callable[[Array, float], Array]

MAX_JOINT_OBSERVATIONS = 4096


def least_squares(pilots: Array) -> Baseline:
    """The solution of least norm."""
    inverse = np.linalg.pinv(pilots.astype(np.complex128), rcond=1e-5)
    return lambda y, _: np.asarray(y @ inverse)


def transmit_lmmse(pilots: Array, samples: Array) -> Baseline:
    """LMMSE with the Nt x Nt covariance of the rows of `samples [N, Nr, Nt]`."""
    rows = samples.reshape(-1, len(pilots)).astype(np.complex128)
    return _lmmse(rows, rows @ pilots)


def joint_lmmse(pilots: Array, samples: Array) -> Baseline:
    """LMMSE with the covariance of all Nr * Nt entries: the limit for Gaussian channels."""
    exact = samples.astype(np.complex128)
    estimate = _lmmse(exact.reshape(len(exact), -1), (exact @ pilots).reshape(len(exact), -1))
    return lambda y, noise_var: estimate(y.reshape(len(y), -1), noise_var).reshape(*y.shape[:2], -1)


def cross_fitted(fit: Callable[[Array], Baseline], channels: Array) -> Baseline:
    """Estimates each half of `channels` with the covariance of the other half."""
    half = len(channels) // 2
    for_first, for_second = fit(channels[half:]), fit(channels[:half])
    return lambda y, noise_var: np.concatenate(
        [for_first(y[:half], noise_var), for_second(y[half:], noise_var)]
    )


def _lmmse(wanted: Array, observed: Array) -> Baseline:
    """From samples, as rows, of a vector and of its noiseless observation."""
    powers, basis = np.linalg.eigh(observed.conj().T @ observed / len(observed))
    kept = powers > 1e-12 * powers[-1]
    powers, basis = powers[kept], basis[:, kept]
    cross = (observed @ basis).conj().T @ wanted / len(observed)
    return lambda y, noise_var: np.asarray((y @ basis / (powers + noise_var)) @ cross)
