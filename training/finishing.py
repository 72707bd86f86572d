"""The last stage of training: `err_var` is scaled to match the real mean error.

Training leaves it too high, because it also answers for pilots that no estimator copes with.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from rcflow.runtime.geometry import Geometry
from rcflow.runtime.measurement import mean_power, normalise
from rcflow.runtime.pilots import PilotFactors
from rcflow.runtime.schedule import COLUMNS, Schedule
from rcflow.training.networks import Prior
from rcflow.training.observations import noise_variance, observe, qpsk_pilots
from rcflow.training.unrolled import FittedSchedule, solve_unrolled

_ERR_VAR_SNR_DB = (-5, 25)
_PILOT_DENSITY = 0.6
_ENTRIES_AT_ONCE = 1 << 14
_ERROR_COLUMNS = [COLUMNS.index(name) for name in ("error_measured", "error_predicted")]


@dataclass(frozen=True)
class Finisher:
    prior: Prior
    geometry: Geometry
    channels: NDArray[np.complex64]
    pilots: NDArray[Any] | None = None  # by default, random QPSK ones

    def finish(self, schedule: Schedule) -> Schedule:
        table = schedule.table.copy()
        for knot, snr_db in enumerate(np.clip(schedule.snr_db, *_ERR_VAR_SNR_DB)):
            real, predicted = self._errors(schedule, snr_db)
            table[knot, :, _ERROR_COLUMNS] *= real / predicted
        return Schedule(schedule.snr_db, table)

    def _errors(self, schedule: Schedule, snr_db: float) -> tuple[float, float]:
        """The sums, over the channels, of the real and of the predicted error."""
        rng, fitted, tx = (
            np.random.default_rng(0),
            FittedSchedule(schedule),
            self.geometry.tx_antennas,
        )
        real = predicted = 0.0
        parts = min(len(self.channels), 1 + self.channels.size // _ENTRIES_AT_ONCE)
        for h in np.array_split(self.channels, parts):
            pilots = (
                qpsk_pilots(tx, max(1, round(_PILOT_DENSITY * tx)), rng)
                if self.pilots is None
                else self.pilots
            )
            factors, noise_var = PilotFactors.of(pilots), noise_variance([snr_db] * len(h), pilots)
            measurement = normalise(factors, observe(h, pilots, noise_var, rng), noise_var)
            with torch.no_grad():
                path = solve_unrolled(self.prior, fitted, self.geometry, factors, measurement)
            real += mean_power(path.h.numpy() * measurement.amplitude[:, None, None] - h).sum()
            predicted += path.err_var.numpy() @ measurement.amplitude**2
        return real, predicted
