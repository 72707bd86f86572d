"""What a backend for a reference signal is given, and the record that it fills for each user.

In its batches, `y` is `[B, Nr, symbols, subcarriers]` and `results` is `[B, users]`. `h` is
`[B, users, symbols or 1, subcarriers or K, Nr, ports]`, and `err_var` lacks its last two axes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rcflow.runtime.backends.base import ANY_GPU, GpuChoice
from rcflow.runtime.backends.wideband import BandSetup
from rcflow.runtime.model.wideband import BandModel
from rcflow.runtime.nr.delay_wiener import replaces_solver
from rcflow.runtime.nr.dmrs import DmrsConfig
from rcflow.runtime.nr.signal import Signal
from rcflow.runtime.nr.srs import SrsConfig
from rcflow.runtime.panel import Panel

# The C library's rcflow_nr_result.
GRID_RESULT = np.dtype(
    [
        (name, "f8")
        for name in ("err_var", "noise_var", "snr_db", "timing_offset", "frequency_offset")
    ]
    + [(name, "u4") for name in ("calls", "saturated", "flags", "reserved")]
)


@dataclass(frozen=True)
class GridSetup:
    model: BandModel
    preset: str
    signal: Signal
    config: SrsConfig | DmrsConfig | None  # that the signal was made from, if it is the standard's
    rx: Panel
    tx: Panel  # of the solver's columns: the ports of each occasion in turn
    gpu: GpuChoice = ANY_GPU

    @property
    def needs_solver(self) -> bool:
        return not replaces_solver(self.signal, self.rx.antennas, self.preset)

    @property
    def band(self) -> BandSetup:
        """For the solver, which sees each of its columns alone."""
        pilots = np.eye(self.tx.antennas, dtype=np.complex64)
        return BandSetup(
            self.model, self.preset, pilots, len(self.signal.centres), self.rx, self.tx, self.gpu
        )
