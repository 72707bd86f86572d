"""The wideband estimator's speed and growth on one core, on UMa. Exits 1 if a target is missed."""

import argparse
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from wideband_channels import generated

from rcflow.channels.observations import noise_variance, observe
from rcflow.cli import options
from rcflow.cli.writers import print_table
from rcflow.evaluation.baselines.linear import Array
from rcflow.evaluation.baselines.wideband.simple import delay_window
from rcflow.evaluation.baselines.wideband.sounding import Sounding
from rcflow.evaluation.profiling.cases import Case, open_case
from rcflow.evaluation.profiling.memory import release_and_weigh
from rcflow.evaluation.profiling.report import Settings
from rcflow.evaluation.profiling.timing import pinned
from rcflow.runtime import WidebandEstimator
from rcflow.runtime.panel import parse_panels
from rcflow.runtime.support.blas import one_blas_thread
from rcflow.runtime.support.garbage_collector import collection_paused

SHAPE, SUBBANDS, SPACING, SLOTS = "4*8*2:pcrx1*2*2:pcr", 272, 360e3, 12
RX, TX = parse_panels(SHAPE)
PILOTS = np.eye(TX.antennas, dtype=np.complex64)

MOST_OVER_DELAY_WINDOW = {"fast": 1.5, "balanced": 5.0}
TIMES = 10
MOST_GROWTH = TIMES * math.log(TIMES * SUBBANDS) / math.log(SUBBANDS)  # K log K
WIDER = {"the same spacing": SPACING, "the same bandwidth": SPACING / TIMES}

Row = tuple[str, float, float | None]  # what, measured, and the most that it may be


def observations(subbands: int, spacing: float, noise_var: float) -> list[Array]:
    rng, slots = np.random.default_rng(0), generated("uma", RX, TX, subbands, spacing, SLOTS)
    return [observe(h, PILOTS, noise_var, rng) for h in slots.h]


def preset_case(preset: str, backend: str, ys: list[Array], noise_var: float) -> Case:
    def make() -> Callable[[int], Any]:
        estimator = WidebandEstimator(
            PILOTS, len(ys[0]), RX, preset=preset, backend=backend, tx_antennas=TX
        )
        return lambda number: estimator.estimate(ys[number % SLOTS], noise_var)

    return open_case(Settings(preset, backend, "fp32", SHAPE, 1, 1), len(PILOTS), make)


def medians_ms(calls: Sequence[Callable[[int], Any]], turns: int) -> list[float]:
    """They take turns, so they share the machine's drift. In a turn each meets every slot once."""
    samples: list[list[float]] = [[] for _ in calls]
    with collection_paused():
        for _ in range(turns):
            for call, seconds in zip(calls, samples, strict=True):
                call(SLOTS - 1)  # warms the caches
                for number in range(SLOTS):
                    start = time.perf_counter()
                    call(number)
                    seconds.append(time.perf_counter() - start)
    return [1e3 * float(np.median(seconds)) for seconds in samples]


def peak_mb(case: Case, ys: list[Array]) -> float:
    """What the estimator holds and a call borrows, plus a result, which is as large as `y`."""
    working = release_and_weigh(case, 0)
    return math.nan if working is None else working + ys[0].nbytes / 1e6


def measure(arguments: argparse.Namespace, noise_var: float) -> Iterator[Row]:
    usual, presets = observations(SUBBANDS, SPACING, noise_var), arguments.preset
    window = delay_window(Sounding(PILOTS, SUBBANDS))
    calls = [preset_case(preset, arguments.backend, usual, noise_var).call for preset in presets]
    *times, yardstick = medians_ms([*calls, lambda n: window(usual[n], noise_var)], arguments.turns)
    yield "the delay window (ms)", yardstick, None
    for preset, ms in zip(presets, times, strict=True):
        yield f"{preset} (ms)", ms, None
        yield "  over the delay window", ms / yardstick, MOST_OVER_DELAY_WINDOW.get(preset)

    for name, spacing in WIDER.items():
        wide = observations(TIMES * SUBBANDS, spacing, noise_var)
        for preset in presets:
            cases = [preset_case(preset, arguments.backend, ys, noise_var) for ys in (usual, wide)]
            small, large = medians_ms([case.call for case in cases], -(-arguments.turns // TIMES))
            yield f"{preset}, {TIMES * SUBBANDS} subbands of {name} (ms)", large, None
            yield f"  over that of {SUBBANDS}", large / small, MOST_GROWTH
            small_mb, large_mb = map(peak_mb, cases, (usual, wide))
            yield "  peak memory, with the result (MB)", large_mb, None
            yield f"  over that of {SUBBANDS}", large_mb / small_mb, MOST_GROWTH


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", type=options.list_of(str), default="fast,balanced,accurate")
    parser.add_argument("--snr", type=options.list_of(options.decibels), default="0,20")
    parser.add_argument("--backend", default="native")
    parser.add_argument("--turns", type=options.count, default=20)
    arguments, all_met = parser.parse_args(), True
    core = [max(os.sched_getaffinity(0))] if hasattr(os, "sched_getaffinity") else None
    for snr_db in arguments.snr:
        rows = [[f"{SUBBANDS} x 64 x 4 at {snr_db:g} dB", "measured", "at most", "met"]]
        with pinned(core), one_blas_thread():
            for what, value, most in measure(arguments, float(noise_variance(snr_db, PILOTS))):
                target = [f"{most:.1f}", "yes" if value <= most else "NO"] if most else ["", ""]
                rows.append([what, f"{value:.2f}", *target])
        print_table(rows)
        print(flush=True)
        all_met &= all(row[-1] != "NO" for row in rows)
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
