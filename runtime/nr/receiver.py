"""One slot, from its resource grid to each user's channel: what every backend must compute."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.nr.delay_windows import DelayWindow, delay_windows, pair_sums, pieces_of
from rcflow.runtime.nr.motion import follow_motion
from rcflow.runtime.nr.port_filters import Filtered, PortFilters
from rcflow.runtime.nr.signal import Comb, Signal
from rcflow.runtime.solver.wideband.doubt import found_nothing
from rcflow.runtime.solver.wideband.loop import NOISE_FLOOR
from rcflow.runtime.solver.wideband.noise import delay_floor
from rcflow.runtime.solver.wideband.whitening import median_noise

# The solver's estimates are about this much cleaner than the tones, and are interpolated as such.
SOLVER_GAIN = 30.0

# From one user's observations `[K, Nr, occasions * ports]` and the variance of their noise, one or
# `[Nr]`, to the channel in that shape, its error `[K]` and the number of network calls.
Solve = Callable[[NDArray[Any], NDArray[np.float64]], tuple[NDArray[Any], NDArray[np.float64], int]]


class UserEstimate(NamedTuple):
    """In the caller's scale."""

    h: NDArray[Any]  # [symbols or 1, subcarriers or K, Nr, ports]
    err_var: NDArray[np.float64]  # [symbols or 1, subcarriers or K]
    noise_var: float  # of a resource element
    snr_db: float  # of one port on a resource element, at unit amplitude
    timing_offset: float  # of the strongest path, in seconds
    frequency_offset: float  # in hertz; NaN if the signal has one occasion
    calls: int
    suspect: bool


def estimate_users(
    signal: Signal, slot: int, y: NDArray[Any], noise_var: NDArray[np.float64] | None, solve: Solve
) -> list[UserEstimate]:
    """From `y [Nr, symbols, subcarriers]`, and a variance or one for each antenna."""
    sequences = signal.sequences(slot)
    received = [_despread(signal, *each, y) for each in zip(signal.combs, sequences, strict=True)]
    gain = signal.amplitude**2 * len(signal.occasions[0])  # of despreading, over the noise
    is_stated = noise_var is not None
    if noise_var is None:
        floors = [_noise_floor(*each) for each in zip(signal.combs, received, strict=True)]
        noise_var = np.array([gain * np.mean(floors)])
    least = NOISE_FLOOR * max(float(np.mean(np.abs(each) ** 2)) for each in received)
    noise = np.maximum(noise_var / gain, least) if least else np.ones(1)
    typical, deviations = median_noise(noise), np.sqrt(noise)[:, None]

    ports: dict[int, tuple[DelayWindow, Filtered]] = {}
    for comb, tones in zip(signal.combs, received, strict=True):
        whitened = (tones / deviations).reshape(len(tones), -1)
        ports |= dict(zip(comb.ports, _separate(signal, comb, whitened), strict=True))

    users, stated = [], median_noise(noise_var)
    for first in range(0, len(ports), signal.ports):
        windows, filtered = zip(*(ports[first + each] for each in range(signal.ports)), strict=True)
        z = np.stack([each.values for each in filtered], 2).reshape(len(signal.centres), len(y), -1)
        h, errors, calls = solve(z * deviations, noise * np.mean([each.noise for each in filtered]))
        # A path that lies past its window is missed by its port, and disturbs the next.
        unseen = [f.distortion + 2 * w.tail for w, f in zip(windows, filtered, strict=True)]
        errors = (errors + typical * np.mean(unseen, axis=0)) * (least > 0)
        power = float(np.mean(np.abs(h) ** 2))
        snr = (power + errors.mean()) / (gain * typical)
        if is_stated:
            suspect = typical > least > 0 and any(each.contradicts_noise for each in windows)
        else:
            suspect = found_nothing(power, float(errors.mean()))
        delay = max(each.strongest_path() for each in windows)[1]
        if signal.fills_grid:
            h, errors, frequency = _fill_grid(signal, windows, h, errors, typical * (least > 0))
        else:
            h, errors, frequency = h[None], errors[None], math.nan
        snr_db, seconds = 10 * math.log10(max(snr, 1e-30)), delay / signal.subcarrier_spacing
        measured = stated, snr_db, float(seconds), frequency
        users.append(UserEstimate(h, errors, *measured, calls, suspect))
    return users


def _separate(
    signal: Signal, comb: Comb, tones: NDArray[Any]
) -> list[tuple[DelayWindow, Filtered]]:
    """Each port of a comb on the solver's subbands, from `[tones, signals]` with unit noise."""
    positions = comb.positions(signal.subcarriers)
    windows = delay_windows(comb, positions, tones)
    filters = PortFilters(comb, positions, signal.centres, signal.step)
    return list(zip(windows, filters.apply(windows, tones), strict=True))


def _despread(signal: Signal, comb: Comb, sequences: NDArray[Any], y: NDArray[Any]) -> NDArray[Any]:
    """`[tones, Nr, occasions]`: the comb without its sequence, averaged over each occasion."""
    symbols, positions = np.ravel(signal.occasions), comb.positions(signal.subcarriers)
    tones = y[:, symbols][:, :, positions] / (sequences * signal.signs(comb)[:, None])
    return np.asarray(
        tones.reshape(len(y), len(signal.occasions), -1, len(positions)).mean(2)
    ).transpose(2, 0, 1)


def _noise_floor(comb: Comb, tones: NDArray[Any]) -> float:
    flat = tones.reshape(len(tones), -1)
    pieces = pieces_of(pair_sums(flat, comb.shifts[0]) if comb.paired else flat)
    return delay_floor(pieces, np.arange(len(pieces)))


def _fill_grid(
    signal: Signal,
    windows: tuple[DelayWindow, ...],
    h: NDArray[Any],
    errors: NDArray[np.float64],
    noise: float,
) -> tuple[NDArray[Any], NDArray[np.float64], float]:
    """From the subbands and occasions to every resource element, with the frequency offset."""
    subbands, antennas, _ = h.shape
    occasions = h.reshape(subbands, antennas, -1, signal.ports)
    subcarriers, filters = np.arange(signal.subcarriers), PortFilters.between_subbands(signal)
    filtered = [
        filters.apply(
            [window._replace(powers=SOLVER_GAIN * window.powers)],
            occasions[..., port].reshape(subbands, -1),
        )[0]
        for port, window in enumerate(windows)
    ]
    fine = np.stack([each.values for each in filtered], 2).reshape(-1, *occasions.shape[1:])
    distortion = noise / SOLVER_GAIN * np.mean([each.distortion for each in filtered], axis=0)
    times = np.mean(signal.occasions, axis=1)
    motion = follow_motion(
        np.moveaxis(occasions, 2, 0), float(errors.mean()), times, signal.symbols
    )
    grid = np.tensordot(motion.weights, fine, (1, 2))
    frequency = motion.turns_per_symbol / signal.symbol_seconds if len(times) > 1 else math.nan
    return grid, motion.errors(errors[subcarriers // signal.step]) + distortion, frequency
