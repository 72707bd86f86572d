"""Short filters over frequency, made for one slot, that give each port's channel at other places.

A filter starts as one that leaves the noise white, as the solver needs it. It is then corrected,
just so far that it passes the port's occupied delays unchanged and stops those of the other ports.
Near the edges of the band, each place has a filter of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.nr.delay_windows import DelayWindow, gaps_of, responses
from rcflow.runtime.nr.signal import Comb, Signal

# The solver removes most of the noise and none of the distortion, so that counts so much more.
DISTORTION_WEIGHT = 30.0
# The white filter is a root-raised cosine, centred this share of its width after the mean delay.
ROLL_OFF, LATE_SHARE = 0.25, 0.15
# A filter spans this many subbands at least, and resolves the narrowest window so many times.
LEAST_SPANNED, WINDOW_RESOLUTION, MOST_TAPS = 8, 12, 192


class Filtered(NamedTuple):
    """Variances are in units of the noise on one tone."""

    values: NDArray[np.complex128]  # [places, signals]
    noise: float  # the variance of the noise in them, at the occupied delays
    distortion: NDArray[np.float64]  # [places], the variance of the error that is not noise


class Spans(NamedTuple):
    """Which tones each place is filtered from. Distances are from the first of them."""

    firsts: NDArray[np.intp]  # [places]
    offsets: NDArray[Any]  # the different distances of the places, each of which needs a filter
    offset_of: NDArray[np.intp]  # [places]
    on_taps: NDArray[Any]  # the distances of the tones


@dataclass(frozen=True)
class PortFilters:
    """From tones at `positions`, to `places`; both in subcarriers. A subband is `step` wide."""

    comb: Comb
    positions: NDArray[Any]
    places: NDArray[Any]
    step: int

    @classmethod
    def between_subbands(cls, signal: Signal) -> PortFilters:
        """From the solver's subbands to every subcarrier."""
        alone = Comb(0, signal.step, (0,), (0.0,))
        return cls(alone, signal.centres, np.arange(signal.subcarriers), signal.step)

    @property
    def spans(self) -> Spans:
        tooth, taps = 1 + self.comb.paired, self._taps
        middles = (self.places - self.positions[0]) / self.comb.spacing + 1
        starts = tooth * np.floor(middles - taps / tooth / 2)
        firsts = np.clip(starts, 0, len(self.positions) - taps).astype(int)
        offsets, offset_of = np.unique(self.places - self.positions[firsts], return_inverse=True)
        return Spans(firsts, offsets, offset_of, self.positions[:taps] - self.positions[0])

    def apply(self, windows: Sequence[DelayWindow], tones: NDArray[Any]) -> list[Filtered]:
        """For each port of the comb, from `tones [tones, signals]`."""
        (firsts, offsets, offset_of, on_taps), taps = self.spans, self._taps
        spacing, tap = self.comb.spacing / (1 + self.comb.paired), np.arange(taps)
        atoms = responses(self.comb, windows, on_taps)
        covariance = sum(a * w.powers @ a.conj().T for a, w in zip(atoms, windows, strict=True))
        regularised = covariance + np.eye(taps) / DISTORTION_WEIGHT
        spans = np.lib.stride_tricks.sliding_window_view(tones, taps, axis=0)[firsts]

        results = []
        for window, shift, own in zip(windows, self.comb.shifts, atoms, strict=True):
            wanted = own * window.powers @ _turns(np.outer(window.delays, offsets))
            code = _turns(tap * shift)[:, None]
            white = code * spacing * self._white_filter(window, on_taps[:, None] - offsets)
            filters = np.linalg.solve(regularised, wanted + white / DISTORTION_WEIGHT)
            missed = np.sum(filters.conj() * (covariance @ filters - 2 * wanted), axis=0).real
            noise = np.sum(np.abs(filters) ** 2, axis=0)[offset_of].mean()
            weights = filters.conj().T[offset_of] * _turns(-firsts * shift)[:, None]
            results.append(
                Filtered(
                    (spans @ weights[:, :, None])[:, :, 0],
                    max(float(noise), spacing / self.step),
                    np.maximum(window.powers.sum() + missed, 0)[offset_of],
                )
            )
        return results

    @property
    def _taps(self) -> int:
        tooth = 1 + self.comb.paired
        narrowest = 1 if self.comb.paired else gaps_of(np.array(self.comb.shifts)).min()
        teeth = LEAST_SPANNED * self.step / self.comb.spacing
        if len(self.comb.shifts) > 1:
            teeth = max(teeth, WINDOW_RESOLUTION / narrowest)
        return min(tooth * round(teeth), MOST_TAPS, len(self.positions))

    def _white_filter(self, window: DelayWindow, distances: NDArray[Any]) -> NDArray[Any]:
        """At `distances` in subcarriers, for a tone on every subcarrier."""
        mean_delay = window.delays @ window.powers / max(window.powers.sum(), 1e-300)
        time = distances / self.step
        pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time)
        for side in (-0.25, 0.25):
            pulse += ROLL_OFF * np.cos(np.pi * (time + side)) * np.sinc(ROLL_OFF * time + side)
        return np.asarray(pulse / self.step * _turns(-mean_delay * distances - LATE_SHARE * time))


def _turns(turns: NDArray[Any]) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * turns))
