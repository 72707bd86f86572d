"""All that stays the same from one slot to the next."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from rcflow.runtime.panel import Panel
from rcflow.runtime.solver.arrays import ArrayLibrary
from rcflow.runtime.solver.wideband.antenna_bases import beams
from rcflow.runtime.solver.wideband.delay_basis import BasisSettings, has_gaps
from rcflow.runtime.solver.wideband.pilots import BandPilots, PilotKind
from rcflow.runtime.solver.wideband.prior import Network
from rcflow.runtime.solver.wideband.schedule import BandSchedule

# Two limits bound the memory for very large arrays. Above the first, the receiver's beams are not
# oversampled. The second holds for a segment's components times its antenna pairs.
MOST_OVERSAMPLED_PAIRS, MOST_COEFFICIENTS = 4096, 1 << 21


@dataclass(frozen=True)
class Problem:
    arrays: ArrayLibrary
    network: Network
    schedule: BandSchedule
    pilots: BandPilots
    rx: Panel
    tx: Panel

    @property
    def basis_settings(self) -> BasisSettings:
        settings, fitting = self.schedule.basis, MOST_COEFFICIENTS // self._pairs
        # Even the faintest components help to find rays, and to fill a gap in the band.
        is_whole = self.pilots.kind is PilotKind.ORTHOGONAL and not has_gaps(self.pilots.positions)
        return dataclasses.replace(
            settings,
            most_components=min(settings.most_components, fitting),
            faint_share=settings.faint_share * is_whole,
        )

    @property
    def rx_oversampling(self) -> int:
        return 2 if self._pairs <= MOST_OVERSAMPLED_PAIRS else 1

    @functools.cached_property
    def coherence(self) -> float:
        """How much of a transmit beam the pilots take for the most similar other one, on average.

        It tells the prior of structured pilots, whose residual hides much of the error.
        """
        analysis = beams(self.tx).analysis
        overlaps = np.abs(analysis.conj() @ self.pilots.coverage @ analysis.T)
        np.fill_diagonal(overlaps, 0)
        return float(overlaps.max(1).mean() / self.pilots.seen)

    @property
    def _pairs(self) -> int:
        return self.rx.antennas * self.tx.antennas
