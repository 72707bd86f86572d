"""One slot, from its observations to its channel: the definition that every backend must match."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.solver.arrays import along_first
from rcflow.runtime.solver.shared import start_fits
from rcflow.runtime.solver.wideband import doubt
from rcflow.runtime.solver.wideband.delay_basis import DelayBasis, delay_bases, has_gaps
from rcflow.runtime.solver.wideband.delay_profile import occupied_delays
from rcflow.runtime.solver.wideband.loop import NOISE_FLOOR, State
from rcflow.runtime.solver.wideband.noise import ENOUGH_SAMPLES, estimate_noise, spare_samples
from rcflow.runtime.solver.wideband.pilots import BandPilots, PilotKind
from rcflow.runtime.solver.wideband.problem import Problem
from rcflow.runtime.solver.wideband.projection import residual_of
from rcflow.runtime.solver.wideband.safeguard import run_steps
from rcflow.runtime.solver.wideband.schedule import Step
from rcflow.runtime.solver.wideband.whitening import median_noise, noise_shares, unwhiten

# However good a start looks, the new observations keep a say.
MOST_START_WEIGHT = 0.8


class Solution(NamedTuple):
    """In the caller's scale."""

    h: NDArray[np.complex128]  # [K, Nr, Nt]
    err_var: NDArray[np.float64]  # [K]
    noise_var: float
    calls: int
    tracked: bool
    suspect: bool


class _Fit(NamedTuple):
    """On the subbands that have pilots, in units of the noise."""

    h: NDArray[np.complex128]  # [n, Nr, Nt]
    errors: NDArray[np.float64]  # [n]
    bases: list[DelayBasis]
    basis_unit: float = 1.0  # the variance that the bases count their powers in
    noise: float = 1.0


def solve_slot(
    problem: Problem,
    y: NDArray[Any],
    noise_var: NDArray[np.float64] | None,
    start: NDArray[Any] | None = None,
) -> Solution:
    """From `y [K, Nr, Np]`, a variance or one for each antenna, and an earlier `[K, Nr, Nt]`."""
    pilots = problem.pilots
    y = y[pilots.positions].astype(np.complex128) / pilots.scale
    z = y @ pilots.right
    shares, is_bound = np.ones((problem.rx.antennas, 1)), False
    if noise_var is None:
        noise, is_bound = estimate_noise(problem, y, z)
        reported = noise * pilots.scale**2
    else:
        median, reported = median_noise(noise_var), float(noise_var.mean())
        noise = median / pilots.scale**2
    # An antenna's noise is `noise` times its share.
    least = NOISE_FLOOR * float(np.mean(np.abs(z) ** 2))
    noise = max(noise, least)
    if noise == 0:
        zero = np.zeros((pilots.subbands, problem.rx.antennas, problem.tx.antennas), np.complex128)
        return Solution(zero, np.zeros(pilots.subbands), reported, 0, False, False)
    if noise_var is not None and len(noise_var) > 1:
        shares = noise_shares(np.maximum(noise_var / pilots.scale**2, least), noise)
        reported = float(np.sum(noise_var / np.maximum(shares.T, 1)) / np.sum(1 / shares.clip(1)))
    deviations = np.sqrt(noise * shares)
    suspect = noise_var is not None and noise > least and _doubts_noise(problem, y, z, deviations)
    z = z / deviations

    steps = problem.schedule.direct
    if pilots.kind is not PilotKind.ORTHOGONAL:
        snr = np.sum(np.abs(z) ** 2) / _measurements(pilots, z) - 1
        steps = problem.schedule.iterative_steps(math.inf if is_bound else float(snr))
    if pilots.kind is PilotKind.VARYING:
        fit = _fit_subbands(problem, steps, z, is_bound)
    else:
        fit = _fit_segments(problem, steps, z)
    missing = max(doubt.missing_power(pilots, fit.h) - float(fit.errors.mean()), 0)
    error = float(fit.errors.mean()) + missing
    suspect |= doubt.is_clipped(y, noise)
    suspect |= doubt.offset_power(y) > doubt.MOST_NOISE_MISMATCH * error * noise
    if noise_var is None:
        suspect |= doubt.found_nothing(float(np.mean(np.abs(fit.h) ** 2)), error)
    h, errors = _interpolate(pilots, fit)
    errors, tracked = errors + missing, False
    if start is not None:
        h, errors, tracked = _blend(problem, z, fit.noise, h, errors, start / deviations)
    h, errors = unwhiten(h, errors, shares)
    scaled = h * math.sqrt(noise), errors * noise, reported * fit.noise
    return Solution(*scaled, len(steps), tracked, suspect)


def _doubts_noise(
    problem: Problem, y: NDArray[Any], z: NDArray[Any], deviations: NDArray[Any]
) -> bool:
    """Whether the slot contradicts the stated noise."""
    pilots = problem.pilots
    spare = spare_samples(pilots, len(deviations))
    has_spare, vary = spare >= ENOUGH_SAMPLES, pilots.kind is PilotKind.VARYING
    if has_spare or vary:
        shown, _ = estimate_noise(problem, y, z)
        # Spare pilots also show a phase that drifts from one to the next.
        if has_spare and shown > doubt.mismatch_limit(spare) * np.mean(deviations**2):
            return True
        if vary:  # no delay is sure to be free, so there is only a bound
            limit = doubt.mismatch_limit(_measurements(pilots, z))
            return bool(shown * limit < deviations.min() ** 2)
    data, threshold = (z / deviations).reshape(len(z), -1), problem.basis_settings.threshold
    plateau = occupied_delays(data, pilots.positions, pilots.period, threshold).plateau
    can_be_high = not has_gaps(pilots.positions)  # gaps spread the paths over all delays
    return doubt.contradicts_noise(plateau, len(data), data.shape[1], can_be_high)


def _measurements(pilots: BandPilots, z: NDArray[Any]) -> int:
    return pilots.measurements * int(z.shape[1])


def _fit_segments(problem: Problem, steps: tuple[Step, ...], z: NDArray[Any]) -> _Fit:
    """The same pilots on every subband commute with the delay basis, which is then found once."""
    pilots, data = problem.pilots, z.reshape(len(z), -1)
    bases = list(delay_bases(data, pilots.positions, pilots.period, problem.basis_settings))
    h = np.empty((*z.shape[:2], problem.tx.antennas), np.complex128)
    errors, singular = np.empty(len(z)), pilots.singular[0]
    for basis in bases:
        vectors, part = basis.vectors, z[basis.rows]
        inside = along_first(vectors.conj().T, part)
        state, inside_errors = run_steps(problem, steps, State(inside, [basis]))
        leverage = np.abs(vectors) ** 2
        h[basis.rows] = along_first(vectors, state.estimate)
        errors[basis.rows] = leverage @ inside_errors
        outside = part - along_first(vectors, inside)
        if gain := basis.outside_gain(outside):
            # The linear estimate for a white channel of the power that was left outside.
            power = gain / (1 - gain)
            kept = 1 / (power * singular**2 + 1)
            h[basis.rows] += (outside * (power * singular * kept)) @ pilots.left[0].conj().T
            missed = power * (kept.sum() / problem.tx.antennas + 1 - pilots.seen)
            errors[basis.rows] += missed * np.maximum(1 - leverage.sum(1), 0)
    return _Fit(h, errors, bases)


def _fit_subbands(
    problem: Problem, steps: tuple[Step, ...], z: NDArray[Any], noise_is_bound: bool
) -> _Fit:
    state, errors = run_steps(problem, steps, State(z, noise_is_bound=noise_is_bound))
    # A subband whose own pilots are weaker, or fewer, is known less well.
    seen = errors.mean() * problem.pilots.singular**2
    kept = 1 - np.sum(seen / (seen + state.noise), axis=1) / problem.tx.antennas + NOISE_FLOOR
    unit = float(state.view.variance.mean())
    errors = errors * kept / kept.mean()
    for basis in state.bases:  # an alias is as far from its path as another path would be
        errors[basis.rows] += 2 * basis.aliased * unit
    return _Fit(state.estimate, errors, state.bases, unit, state.noise)


def _interpolate(pilots: BandPilots, fit: _Fit) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Fills each subband without pilots from the segment of the nearest one that has them."""
    positions = pilots.positions
    if len(positions) == pilots.subbands:
        return fit.h, fit.errors
    h = np.empty((pilots.subbands, *fit.h.shape[1:]), np.complex128)
    errors = np.empty(pilots.subbands)
    h[positions], errors[positions] = fit.h, fit.errors
    empty = np.setdiff1d(np.arange(pilots.subbands), positions)
    nearest = np.searchsorted((positions[:-1] + positions[1:]) / 2, empty)
    for basis in fit.bases:
        own = empty[(nearest >= basis.rows.start) & (nearest < basis.rows.stop)]
        vectors, missed = basis.interpolation(own)
        components = along_first(basis.vectors.conj().T, fit.h[basis.rows])
        h[own] = np.tensordot(vectors, components, 1)
        # The components share the segment's error as their Wiener gains say.
        weights = basis.variances / (basis.variances + 1)
        each = weights * (fit.errors[basis.rows].sum() / weights.sum())
        if len(pilots.left) == 1:  # an alias fits the subbands that have pilots, and only those
            missed += 4 * basis.aliased * np.sin(np.pi * pilots.period * (own - positions[0])) ** 2
        errors[own] = np.abs(vectors) ** 2 @ each + missed * fit.basis_unit
    return h, errors


def _blend(
    problem: Problem,
    z: NDArray[Any],
    noise: float,
    h: NDArray[Any],
    errors: NDArray[np.float64],
    start: NDArray[Any],
) -> tuple[NDArray[Any], NDArray[np.float64], bool]:
    """Averages in an earlier estimate, as far as the measurements show it to be as good."""
    positions, count = problem.pilots.positions, _measurements(problem.pilots, z)
    predicted = -residual_of(problem, 0, start[positions])
    overlap, energy = np.vdot(predicted, z), np.sum(np.abs(predicted) ** 2)
    received = float(np.sum(np.abs(z) ** 2)) / count
    explained = abs(overlap) ** 2 / energy / count if energy else 0
    if not start_fits(explained, received, noise):
        return h, errors, False
    # One complex gain takes up the change of scale, and the phase that all rays share.
    difference = start * (overlap / energy) - h
    distance = float(np.mean(np.abs(difference[positions]) ** 2)) + NOISE_FLOOR
    own, theirs = errors[positions].mean(), received - explained - noise * (1 - count**-0.5)
    weight = min(max((own - max(theirs, 0) + distance) / (2 * distance), 0), MOST_START_WEIGHT)
    left = max(1 - weight**2 * distance / own, 1 - MOST_START_WEIGHT)
    return h + weight * difference, errors * left, True
