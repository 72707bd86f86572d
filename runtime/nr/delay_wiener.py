"""Takes the solver's place for the preset `fast` on wide DMRS allocations with few antennas.

There the solver spends nearly all its time on a delay basis that few signals share. This filter
uses the DFT instead, and a Wiener gain in place of the learned prior. It models a coefficient's
variance as the power at its delay times the strength of its pair of eigenvectors.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.nr.signal import Signal
from rcflow.runtime.solver.wideband.antenna_bases import eigenbasis
from rcflow.runtime.solver.wideband.whitening import median_noise, noise_shares, unwhiten

# On narrower allocations the DFT loses too much, and with more antennas the prior gains too much.
MOST_SOLVED_SUBCARRIERS, MOST_FILTERED_ANTENNAS = 384, 16
# A band that ends abruptly leaks over all delays, so linear prediction continues it and fades it
# out. The predictor is fitted to so many windows at each edge, and loaded by a share of the power.
PREDICTOR_ORDER, PREDICTOR_WINDOWS, PREDICTOR_LOADING, EXTENSION = 8, 48, 1e-6, 24
# An interferer at an edge can make the predictor unstable. So no predicted sample may have more
# than this share of the energy of its whole edge.
MOST_PREDICTED_SHARE = 0.25
SHORTEST_DFT, SMOOTHED_DELAYS = 256, 5
# The power at a delay is lowered by so many standard deviations of the noise's. A single
# coefficient needs this many times the noise to be kept against the model.
PROFILE_MARGIN, OUTLIER_POWER = 1.2, 8.0
LEAST_DELAY_WEIGHT, LEAST_STRENGTH = 1e-6, 1e-9


def replaces_solver(signal: Signal, antennas: int, preset: str) -> bool:
    is_wide = signal.subcarriers > MOST_SOLVED_SUBCARRIERS
    is_wide &= len(signal.centres) >= PREDICTOR_WINDOWS + PREDICTOR_ORDER
    return preset == "fast" and signal.fills_grid and is_wide and antennas <= MOST_FILTERED_ANTENNAS


def dft_size(subbands: int) -> int:
    return max(1 << (subbands + 2 * EXTENSION - 1).bit_length(), SHORTEST_DFT)


def delay_wiener(
    z: NDArray[Any], noise_var: NDArray[np.float64]
) -> tuple[NDArray[Any], NDArray[np.float64], int]:
    """A `Solve` of receiver.py, which calls no network."""
    subbands, antennas, columns = z.shape
    noise = median_noise(noise_var)
    shares = noise_shares(np.broadcast_to(noise_var, antennas), noise)
    white = (z / np.sqrt(noise * shares)).reshape(subbands, -1).T
    by_end = white.reshape(antennas, columns, subbands)
    rotation = np.kron(
        eigenbasis(by_end.reshape(antennas, -1)).analysis,
        eigenbasis(by_end.transpose(1, 0, 2).reshape(columns, -1)).analysis,
    )
    spectra = np.fft.fft(_extended(rotation @ white))
    gains, error = _gains(np.abs(spectra) ** 2 / subbands)
    h = rotation.conj().T @ np.fft.ifft(gains * spectra)[:, :subbands]
    h, errors = unwhiten(h.T.reshape(z.shape), np.full(subbands, error), shares)
    return h * math.sqrt(noise), errors * noise, 0


def _extended(signals: NDArray[Any]) -> NDArray[Any]:
    """From `[signals, K]` to the DFT's size. What precedes the band lies at the far end."""
    count, subbands = signals.shape
    length = PREDICTOR_WINDOWS + PREDICTOR_ORDER
    # Paths look the same backwards once they are conjugated, so one predictor serves both edges.
    edges = np.concatenate([signals[:, -length:], signals[:, length - 1 :: -1].conj()])
    continued = edges[:, -PREDICTOR_ORDER:] @ _continuation(edges)
    most = MOST_PREDICTED_SHARE * np.sum(np.abs(edges) ** 2, axis=1, keepdims=True) + 1
    fade = np.cos(np.pi / 2 * np.arange(1, EXTENSION + 1) / (EXTENSION + 1)) ** 2
    continued *= fade * np.sqrt(most / np.maximum(np.abs(continued) ** 2, most))
    extended = np.zeros((count, dft_size(subbands)), np.complex128)
    extended[:, : subbands + EXTENSION] = np.hstack([signals, continued[:count]])
    extended[:, -EXTENSION:] = continued[count:, ::-1].conj()
    return extended


def _continuation(edges: NDArray[Any]) -> NDArray[Any]:
    """`[order, extension]`, which takes the last samples of an edge to those that follow."""
    order = PREDICTOR_ORDER
    windows = np.lib.stride_tricks.sliding_window_view(edges, order + 1, 1).reshape(-1, order + 1)
    covariance = windows.T @ windows.conj()
    covariance = covariance + covariance[::-1, ::-1].conj()
    covariance += np.eye(order + 1) * (PREDICTOR_LOADING * covariance[0, 0].real + 1)
    predictor = np.linalg.solve(covariance[:order, :order], covariance[:order, order]).conj()
    responses = np.eye(order, order + EXTENSION, dtype=np.complex128)
    for step in range(EXTENSION):
        responses[:, order + step] = responses[:, step : order + step] @ predictor
    return responses[:, order:]


def _gains(powers: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """From `[signals, delays]` with unit noise, to their Wiener gains and the error left."""
    weights = np.maximum(1 - 1 / np.maximum(_smoothed(powers.mean(0)), 1), LEAST_DELAY_WEIGHT)
    strengths = np.maximum((powers - 1) @ weights, LEAST_STRENGTH)
    strengths /= strengths.sum()
    squares = strengths @ strengths
    profile = _smoothed(strengths @ (powers - 1 - PROFILE_MARGIN * math.sqrt(squares)) / squares)
    variances = np.maximum(np.outer(strengths, np.maximum(profile, 0)), powers - OUTLIER_POWER)
    missed = 1 / (variances + 1)
    gains = variances * missed
    # The first holds if the model does. The second also counts what the gains take from the paths.
    errors = gains.mean(), np.mean(missed**2 * (powers - 1) + gains**2)
    return gains, float(max(*errors, 1 / powers.shape[1]))


def _smoothed(values: NDArray[Any]) -> NDArray[Any]:
    wrapped = np.pad(values, SMOOTHED_DELAYS // 2, "wrap")
    return np.convolve(wrapped, np.full(SMOOTHED_DELAYS, 1 / SMOOTHED_DELAYS), "valid")
