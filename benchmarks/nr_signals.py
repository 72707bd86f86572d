"""The accuracy and the speed of SrsEstimator and DmrsEstimator. Exits 1 if a target is missed."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from wideband_channels import generated_paths, munich_paths
from wideband_speed import PILOTS, RX, SLOTS, SPACING, SUBBANDS, TX, medians_ms, observations

from rcflow.channels.draws import complex_normal
from rcflow.channels.wideband.multipath import Multipath
from rcflow.cli import options
from rcflow.cli.writers import print_table
from rcflow.evaluation.baselines.linear import Array
from rcflow.evaluation.baselines.wideband.simple import delay_window
from rcflow.evaluation.baselines.wideband.sounding import Sounding
from rcflow.evaluation.metrics import mean_db
from rcflow.evaluation.profiling.timing import pinned
from rcflow.runtime import DmrsEstimator, Panel, SrsEstimator, WidebandEstimator
from rcflow.runtime.support.blas import one_blas_thread

SUBCARRIER_HZ = 30e3
PUSCH_RX, PUSCH_TX = Panel(2, 4, 2, "pcr"), Panel(1, 1, 2)
SRS_SNR, PUSCH_SNR = (-10, 0, 10, 20), (-4, 10, 20)
# NMSE in dB, for the preset `balanced`.
TARGETS = {
    ("SRS", "Munich"): (-17, -24.5, -31.5, -38.5),
    ("SRS", "UMa"): (-13.4, -18.6, -22.6, -23.0),
    ("PUSCH", "Munich"): (-17.1, -26.5, -31.0),
    ("PUSCH", "UMa"): (-14.9, -25.3, -31.3),
    ("wide PUSCH", "Munich"): None,
    ("wide PUSCH", "UMa"): None,
}
ERR_VAR_SLACK_DB, MOST_FFTS, MOST_DELAY_WINDOWS = 3.0, 2.0, 0.4

GridEstimator = SrsEstimator | DmrsEstimator


def srs(preset: str) -> SrsEstimator:
    return SrsEstimator(RX, SUBBANDS, 4, 2, 7, tx_antennas=TX, preset=preset)


def wide_pusch(preset: str) -> DmrsEstimator:
    return DmrsEstimator(4, 273, 2, preset=preset)


# For each signal: its estimator for a preset, the panels that its channels are drawn for, its SNRs.
SIGNALS: dict[str, tuple[Callable[[str], GridEstimator], tuple[Panel, Panel], tuple[int, ...]]] = {
    "SRS": (srs, (RX, TX), SRS_SNR),
    "PUSCH": (lambda p: DmrsEstimator(PUSCH_RX, 24, 2, preset=p), (PUSCH_RX, PUSCH_TX), PUSCH_SNR),
    "wide PUSCH": (wide_pusch, (RX, TX), SRS_SNR),
}


def received(estimator: GridEstimator, paths: Multipath, noise_var: float) -> tuple[Array, Array]:
    """A grid, and the channel that should be estimated from it, which is still."""
    sent = estimator.pilots()
    subcarriers = sent.shape[-1]

    def response(places: Array) -> Array:
        turns = np.outer(places - (subcarriers - 1) / 2, paths.delays * SUBCARRIER_HZ)
        return np.tensordot(np.exp(-2j * np.pi * turns).astype(np.complex64), paths.gains, 1)

    h = fine = response(np.arange(subcarriers))
    if isinstance(estimator, SrsEstimator):
        h = response(np.arange(5.5, subcarriers, 12))
    scale, rng = np.mean(np.abs(h) ** 2) ** -0.5, np.random.default_rng(len(paths.delays))
    y = scale * np.einsum("kap,p...k->a...k", fine, sent)
    y = y + noise_var**0.5 * complex_normal(rng, y.shape)
    return np.ascontiguousarray(y, np.complex64), scale * h


def accuracy(signal: str, source: str, data: Path, presets: Sequence[str]) -> Iterator[list[str]]:
    (make, panels, snrs_db), target = SIGNALS[signal], TARGETS[signal, source]
    if source == "UMa":
        channels = generated_paths("uma", *panels, SPACING, SLOTS)
    else:
        channels = munich_paths(data / "channels/rays_munich_3ghz5.npz", True, *panels, SLOTS)
    if make is wide_pusch:
        channels = [pusch_paths(each) for each in channels]
    yield [f"{signal} on {source}, dB at SNR", *map(str, snrs_db), ""]
    for preset in presets:
        estimator = make(preset)
        errors, predicted = np.empty((2, len(snrs_db), SLOTS))
        for row, column in np.ndindex(errors.shape):
            noise_var = 10 ** (-snrs_db[row] / 10)
            y, h = received(estimator, channels[column], noise_var)
            result = estimator.estimate(y, noise_var)
            errors[row, column] = np.mean(np.abs(result.h - h) ** 2)
            predicted[row, column] = result.err_var.mean()
        nmse = np.array([mean_db(each) for each in errors])
        offsets = [mean_db(each) for each in predicted] - nmse
        yield _row(preset, nmse, None)
        if preset == "balanced" and target:
            yield _row("  target", target, all(nmse <= target))
        yield _row("  err_var over the real error", offsets, all(abs(offsets) <= ERR_VAR_SLACK_DB))


def pusch_paths(paths: Multipath) -> Multipath:
    """Two positions and both polarisations of the receiver, and two of the four ports."""
    return Multipath(paths.gains[:, [0, 4, 32, 36]][..., [0, 2]], paths.delays)


def speed(turns: int) -> Iterator[list[str]]:
    """With the preset `fast`, on UMa at 0 dB."""
    sounding, pusch = srs("fast"), wide_pusch("fast")
    channels = generated_paths("uma", RX, TX, SPACING, SLOTS)
    srs_grids = [received(sounding, each, 1.0)[0] for each in channels]
    pusch_grids = [received(pusch, pusch_paths(each), 1.0)[0] for each in channels]
    tones = [np.ascontiguousarray(grid[:, ::2]) for grid in srs_grids]
    # Six tones for each PRB leave the solver a sixth of the noise.
    bands, window = observations(SUBBANDS, SPACING, 1 / 6), delay_window(Sounding(PILOTS, SUBBANDS))
    solver = WidebandEstimator(PILOTS, SUBBANDS, RX, preset="fast", tx_antennas=TX)
    calls: dict[str, Any] = {
        "SRS, 272 PRB, 64 x 4": lambda n: sounding.estimate(srs_grids[n], 1.0),
        "the solver alone": lambda n: solver.estimate(bands[n], 1 / 6),
        "scipy's FFT of the tones": lambda n: fft.fft(tones[n]),
        "PUSCH, 273 PRB, 4 x 2": lambda n: pusch.estimate(pusch_grids[n], 1.0),
        "the delay window, 272 x 64 x 4": lambda n: window(bands[n], 1 / 6),
    }
    times = medians_ms(list(calls.values()), turns)
    yield ["fast, on one core", "measured", "at most", ""]
    yield from (
        [f"{name} (ms)", f"{ms:.2f}", "", ""] for name, ms in zip(calls, times, strict=True)
    )
    ffts, windows = (times[0] - times[1]) / times[2], times[3] / times[4]
    yield _row("what SRS adds, in FFTs", [ffts, MOST_FFTS], ffts <= MOST_FFTS)
    yield _row(
        "PUSCH, in delay windows", [windows, MOST_DELAY_WINDOWS], windows <= MOST_DELAY_WINDOWS
    )


def _row(label: str, values: Any, is_met: bool | None) -> list[str]:
    verdict = "" if is_met is None else "met" if is_met else "MISSED"
    return [label, *(f"{value:.2f}" for value in values), verdict]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the outside data's folder, for Munich")
    parser.add_argument("--preset", type=options.list_of(str), default="fast,balanced")
    parser.add_argument("--turns", type=options.count, default=10)
    parser.add_argument("--only", choices=["accuracy", "speed"])
    arguments, all_met = parser.parse_args(), True
    tables = [
        partial(accuracy, signal, source, arguments.data, arguments.preset)
        for signal, source in TARGETS
        if (arguments.data or source != "Munich") and arguments.only != "speed"
    ]
    if arguments.only != "accuracy":
        tables.append(partial(speed, arguments.turns))
    core = [max(os.sched_getaffinity(0))] if hasattr(os, "sched_getaffinity") else None
    for table in tables:
        with pinned(core), one_blas_thread():
            rows = list(table())
        print_table(rows)
        print(flush=True)
        all_met &= all(row[-1] != "MISSED" for row in rows)
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
