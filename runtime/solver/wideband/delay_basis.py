"""The delay components of a slot: an orthonormal basis over frequency, made for its own paths.

They are the eigenvectors of the covariance that the slot's power delay profile implies. They are
found inside the small subspace of the occupied delays, so no K x K matrix is ever formed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.solver.wideband.delay_profile import OccupiedDelays, occupied_delays

# A direction counts while it holds this many standard deviations of the noise's mean power.
LEAST_POWER = 0.2
# A preset may ask for more than that, but never for more than this share of the noise.
MOST_FAINT_POWER = 0.5
# Below this share of a path's response, double precision cannot keep a direction orthogonal.
LEAST_NORM = 1e-11
# A band that is cut up aims at this share of the most components, as its paths then get wider.
FILL = 0.8
# Gaps in the pilots throw sidelobes all over the periodogram, and these passes remove them.
GAP_REFINEMENTS = 8
# What lies outside the components counts as signal from this many standard deviations on.
OUTSIDE_THRESHOLD = 4.0
# In TR 38.901 channels, about as much power lies past the longest delay that the pilots resolve as
# lies outside this range of it. The pilots cannot show the first, so the second stands in for it.
EARLIEST_USUAL, LATEST_USUAL = -0.1, 0.6


@dataclass(frozen=True)
class BasisSettings:
    """What a preset spends on the basis."""

    most_components: int  # a band that needs more is cut into segments
    threshold: float  # for a delay to count as occupied, in standard deviations of the noise
    refinements: int  # of the power delay profile, towards its maximum likelihood
    # A component is dropped if its variance is under this share of the whole linear estimate's
    # error. That saves time where there are many, and then costs little.
    faint_share: float = 0.0


@dataclass(frozen=True)
class DelayBasis:
    """Of one segment. All powers are in units of the noise variance."""

    rows: slice  # of the subbands that have pilots
    vectors: NDArray[np.complex128]  # [n, D], orthonormal
    variances: NDArray[np.float64]  # [D], as the power delay profile predicts them
    delays: NDArray[np.float64]  # [G'], the occupied ones
    amplitudes: NDArray[np.complex128]  # [D, G'], the part of each delay in each component
    power: float  # of the whole profile, in one entry
    centre: float  # the subband at which the phases are zero
    aliased: float  # the power, in one entry, that probably belongs to a delay one period longer
    left_out: float  # the power at the delays that were not taken, shared among the components

    def outside_gain(self, outside: NDArray[Any]) -> float:
        """The Wiener gain for `outside [n, ...]`, the part of the data that no component holds.

        It is zero unless that part is clearly more than noise. It keeps a floor from forming.
        """
        samples = (len(self.vectors) - len(self.variances)) * outside[0].size
        power = np.sum(outside.real**2 + outside.imag**2) / max(samples, 1)
        if not samples or power <= 1 + OUTSIDE_THRESHOLD / math.sqrt(samples):
            return 0.0
        return float(1 - 1 / power)

    def interpolation(self, subbands: NDArray[np.intp]) -> tuple[NDArray[Any], NDArray[Any]]:
        """`[m, D]` values of the components on other subbands; `[m]` variances that they miss."""
        phases = np.exp(-2j * np.pi * np.outer(subbands - self.centre, self.delays))
        vectors = phases @ self.amplitudes.conj().T / self.variances
        missed = self.power - np.abs(vectors) ** 2 @ self.variances
        return vectors, np.maximum(missed, 0)


def has_gaps(positions: NDArray[np.intp]) -> bool:
    """Whether the subbands are unevenly spaced. A comb has no gaps."""
    return bool(np.diff(positions, 2).any())


def delay_bases(
    data: NDArray[Any],
    positions: NDArray[np.intp],
    period: float,
    settings: BasisSettings,
    rows: slice | None = None,
) -> Iterator[DelayBasis]:
    """One basis for the whole band if few components span it, else one for each segment.

    Args:
        data: `[n, M]`, with white noise of unit variance.
        positions: `[n]`, the rising numbers of its subbands.
        period: the longest delay that the pilots tell from zero, in units of 1 / spacing.
    """
    rows = rows or slice(0, len(data))
    part, where, most = data[rows], positions[rows], settings.most_components
    occupied = occupied_delays(part, where, period, settings.threshold)
    points, power, grid, *_ = occupied
    width = where[-1] - where[0] + 1
    needed = min(len(part), len(points) * width / grid)
    if needed <= most:
        error = np.sum(power / (power + 1)) * width / grid
        faint = min(settings.faint_share * error, MOST_FAINT_POWER)
        least = max(LEAST_POWER / math.sqrt(data.shape[1]), faint)
        subspace = _span(where, points, power, grid, least, most)
        if subspace is not None:
            yield _components(part, rows, where, occupied, period, subspace, least, settings)
            return
    pieces = max(2, math.ceil(needed / (FILL * most)))
    for piece in range(pieces):
        first, stop = (rows.start + len(part) * edge // pieces for edge in (piece, piece + 1))
        yield from delay_bases(data, positions, period, settings, slice(first, stop))


def _span(
    positions: NDArray[np.intp],
    points: NDArray[np.intp],
    power: NDArray[np.float64],
    grid: int,
    least: float,
    most: int,
) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Orthonormal `[n, R]` vectors that span the occupied delays, and those as `[R, G']` in them.

    This is a pivoted Cholesky factorisation of the delays' Gram matrix, which depends on their
    differences alone. Returns None if `most` vectors are too few.
    """
    count, offsets = len(positions), positions - positions[0]
    lags = np.arange(1 - grid, grid)
    overlap = np.fft.ifft(np.bincount(offsets, minlength=grid), norm="forward")[lags] / count
    overlap *= np.exp(-1j * np.pi * offsets[-1] * lags / grid)
    centred = offsets - offsets[-1] / 2
    vectors = np.zeros((min(most, count), count), np.complex128)
    atoms = np.zeros((len(vectors), len(points)), np.complex128)
    unspanned = np.ones(len(points))
    for rank in range(count):
        missing = np.where(unspanned > LEAST_NORM, power * unspanned, 0)
        pivot = int(missing.argmax())
        if rank and missing[pivot] < least:
            return vectors[:rank].T, atoms[:rank]
        if rank == most:
            return None
        known, norm = atoms[:rank, pivot], math.sqrt(unspanned[pivot])
        response = np.exp(-2j * np.pi * centred * points[pivot] / grid) / math.sqrt(count)
        vectors[rank] = (response - known @ vectors[:rank]) / norm
        atoms[rank] = (
            overlap[points[pivot] - points + grid - 1] - known.conj() @ atoms[:rank]
        ) / norm
        unspanned -= np.abs(atoms[rank]) ** 2
    return vectors.T, atoms


def _components(
    data: NDArray[Any],
    rows: slice,
    positions: NDArray[np.intp],
    occupied: OccupiedDelays,
    period: float,
    subspace: tuple[NDArray[Any], NDArray[Any]],
    least: float,
    settings: BasisSettings,
) -> DelayBasis:
    (count, columns), (span, atoms) = data.shape, subspace
    spacing = (positions[-1] - positions[0] + 1) / occupied.grid  # in resolved delays
    delays, profile = occupied.points / occupied.grid, occupied.power * spacing
    refinements = settings.refinements + GAP_REFINEMENTS * has_gaps(positions)
    if refinements:
        inside = span.conj().T @ data
        profile = refined_profile(profile, atoms, inside @ inside.conj().T / columns, refinements)
    variances, rotation = np.linalg.eigh((atoms * profile) @ atoms.conj().T)
    kept = variances >= min(least, variances[-1])
    variances, rotation = variances[kept], rotation[:, kept]
    is_usual = (delays >= EARLIEST_USUAL * period) & (delays <= LATEST_USUAL * period)
    return DelayBasis(
        rows,
        span @ rotation,
        variances,
        delays,
        rotation.conj().T @ atoms * profile / math.sqrt(count),
        float(profile.sum() / count),
        float(positions[0] + positions[-1]) / 2,
        # The smaller of the two, as a timing offset alone may move the whole profile out.
        float(min(profile[is_usual].sum(), profile[~is_usual].sum()) / count) * (period < 1),
        float(occupied.left_out * spacing / len(variances)),
    )


def refined_profile(
    profile: NDArray[np.float64], atoms: NDArray[Any], covariance: NDArray[Any], passes: int
) -> NDArray[np.float64]:
    """Each pass scales a delay's power by how much more of it the data hold than the model does.

    `atoms [R, G']` are the delays' responses, and `covariance [R, R]` that of data with unit noise.
    """
    for _ in range(passes):
        filters = np.linalg.solve((atoms * profile) @ atoms.conj().T + np.eye(len(atoms)), atoms)
        seen = np.sum(filters.conj() * (covariance @ filters), axis=0).real
        expected = np.sum(filters.conj() * atoms, axis=0).real
        profile = profile * (np.maximum(seen, 0) / expected + 1e-9)
    return profile
