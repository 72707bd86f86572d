"""3GPP CDL channels from Sionna, set up to match the paper's MATLAB sets."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel.tr38901 import CDL, PanelArray
from tqdm import tqdm

from rcflow.runtime.geometry import Geometry
from rcflow.runtime.measurement import mean_power

_CARRIER_HZ = 40e9
_DELAY_SPREAD_S = 30e-9
_ENTRIES_PER_CALL = 2048  # Sionna holds every ray of every antenna pair at once


def cdl_channels(profiles: str, geometry: Geometry, count: int, seed: int) -> NDArray[np.complex64]:
    """`[count, Nr, Nt]` downlink channels that take the profiles (such as "ABCD") in turn.

    Each profile's share is scaled to unit mean power.
    """
    config.seed = seed
    shape = (geometry.rx_antennas, geometry.tx_antennas)
    channels = np.empty((count, *shape), np.complex64)
    (user, rx_order), (base, tx_order) = _panel(geometry.rx, "omni"), _panel(geometry.tx, "38.901")
    batch = max(1, _ENTRIES_PER_CALL // (shape[0] * shape[1]))
    with tqdm(total=count, desc="channels", mininterval=1) as progress, torch.no_grad():
        for offset, profile in enumerate(profiles[:count]):
            model = CDL(profile, _DELAY_SPREAD_S, _CARRIER_HZ, user, base, "downlink")
            share = channels[offset :: len(profiles)]
            for start in range(0, len(share), batch):
                part = share[start : start + batch]
                paths, _ = model(len(part), 1, 1.0)
                narrowband = paths.sum((-2, -1)).reshape(-1, *shape).cpu().numpy()
                part[:] = narrowband[:, rx_order][:, :, tx_order]
                progress.update(len(part))
            share /= np.sqrt(mean_power(share).mean())
    return channels


def _panel(array: tuple[int, ...], pattern: str) -> tuple[Any, NDArray[np.intp]]:
    """The array, and the indices that turn Sionna's column-major order into row-major."""
    # Linear arrays stand upright: a horizontal one is a different, harder problem.
    rows, columns = array if min(array) > 1 and len(array) == 2 else (max(array), 1)
    panel = PanelArray(rows, columns, "single", "V", pattern, _CARRIER_HZ)
    return panel, np.arange(rows * columns).reshape(columns, rows).T.ravel()
