"""Resource grids, received through channels that are known on every resource element."""

import ctypes
from typing import NamedTuple

import numpy as np

from rcflow.channels.draws import complex_normal
from rcflow.runtime import DmrsEstimator, SrsEstimator
from rcflow.runtime.backends.c_library import check, load_library
from rcflow.runtime.backends.nr.c_structs import NrRequest

SPACING, SYMBOL_SECONDS = 30e3, 0.5e-3 / 14


class Received(NamedTuple):
    y: np.ndarray
    h: np.ndarray  # shaped as the estimate
    noise_var: float

    def nmse_db(self, result):
        return 10 * np.log10(np.mean(np.abs(result.h - self.h) ** 2) / np.mean(np.abs(self.h) ** 2))

    def err_var_offset_db(self, result):
        return 10 * np.log10(result.err_var.mean() / np.mean(np.abs(result.h - self.h) ** 2))


def make_estimator(antennas=8, **settings):
    """SRS if the settings name a comb, else DMRS."""
    return (SrsEstimator if "comb" in settings else DmrsEstimator)(antennas, **settings)


def receive(
    estimator, snr_db=10, antennas=8, slot=0, longest=1e-6, timing=0, doppler=0, offset=0, seed=0
):
    """Each user has 10 rays of unit total power. The first is the strongest, and lies at `timing`.

    `doppler` is the largest Doppler shift and `offset` the frequency offset, both in hertz.
    """
    rng, sent, signal = np.random.default_rng(seed), estimator.pilots(slot), estimator._signal
    users = sent.shape[: len(estimator._users)]
    sent = sent.reshape(signal.users, signal.ports, signal.symbols, signal.subcarriers)
    shape = signal.users, 10
    delays = timing + longest * np.arange(10) / 9 * rng.uniform(0.9, 1, shape)
    shifts = offset + doppler * np.cos(rng.uniform(0, 2 * np.pi, shape))
    powers = 10 ** (-np.arange(10) / 5) * [3, *[1] * 9]
    at_rx = np.exp(1j * np.pi * rng.uniform(-1, 1, (*shape, 1)) * np.arange(antennas))
    at_tx = np.exp(2j * np.pi * rng.random((*shape, signal.ports)))
    gains = np.einsum("l,ula,ulp->ulap", np.sqrt(powers / powers.sum()), at_rx, at_tx)

    def channel(subcarriers):
        over_time = np.exp(2j * np.pi * shifts[..., None] * SYMBOL_SECONDS * range(signal.symbols))
        over_band = np.exp(-2j * np.pi * delays[..., None] * SPACING * subcarriers)
        return np.einsum("ulap,ult,ulk->utkap", gains, over_time, over_band, optimize=True)

    h, noise_var = channel(np.arange(signal.subcarriers)), 10 ** (-snr_db / 10)
    y = np.einsum("utkap,uptk->atk", h, sent)
    y = y + np.sqrt(noise_var) * complex_normal(rng, y.shape)
    if isinstance(estimator, SrsEstimator):
        h = channel(np.arange(5.5, signal.subcarriers, 12)).mean(1)
        y = y if signal.symbols > 1 else y[:, 0]
    return Received(y.astype(np.complex64), h.reshape(*users, *h.shape[1:]), noise_var)


def run_request(estimator, **fields):
    request = NrRequest(ctypes.sizeof(NrRequest), **fields)
    check(
        load_library().rcflow_nr_run(estimator._receiver.workers[0]._context, ctypes.byref(request))
    )


# Between them these take every branch of the two signals.
SETTINGS = {
    "srs": {"prbs": 52, "comb": 2, "ports": 4, "sequence_id": 7},
    "srs-wide": {"prbs": 272, "comb": 2, "ports": 2, "comb_offset": 1, "cyclic_shift": 5},
    "srs-two-combs": {"prbs": 24, "comb": 4, "ports": 4, "cyclic_shift": 7, "comb_offset": 3},
    "srs-comb-8": {"prbs": 48, "comb": 8, "ports": 4, "cyclic_shift": 1, "comb_offset": 5},
    "srs-short": {"prbs": 4, "comb": 2, "ports": 2, "sequence_id": 41},
    "srs-length-30": {"prbs": 20, "comb": 8, "sequence_id": 1023},
    "srs-groups": {"prbs": 8, "comb": 4, "hopping": "group", "symbols": 4, "sequence_id": 99},
    "srs-numbers": {"prbs": 32, "comb": 4, "hopping": "sequence", "symbols": 2, "first_symbol": 9},
    "srs-users": {"prbs": 64, "comb": 2, "ports": 2, "cyclic_shift": [0, 1, 3]},
    "dmrs": {"prbs": 24, "layers": 2, "scrambling_id": 1007, "first_prb": 11},
    "dmrs-one-prb": {"prbs": 1, "cdm_groups_without_data": 1, "additional_position": 0},
    "dmrs-four-layers": {"prbs": 7, "layers": 4, "additional_position": 3, "n_scid": 1},
    "dmrs-type-2": {"prbs": 13, "config_type": 2, "ports": [2, 3, 5], "cdm_groups_without_data": 3},
    "dmrs-type-2-short": {"prbs": 3, "config_type": 2, "layers": 2, "additional_position": 2},
    "dmrs-double": {"prbs": 10, "length": 2, "ports": [[0, 1], [4, 7]]},
    "dmrs-mapping-b": {"prbs": 9, "mapping_type": "B", "first_symbol": 5, "symbols": 7},
    # The preset `fast` has a filter of its own for these. They need its three sizes of DFT.
    "dmrs-fast": {"prbs": 273, "layers": 2, "preset": "fast"},
    "dmrs-fast-thrice": {"prbs": 75, "layers": 3, "additional_position": 2, "preset": "fast"},
    "dmrs-fast-type-2": {"prbs": 33, "config_type": 2, "ports": [[0], [3]], "preset": "fast"},
}
