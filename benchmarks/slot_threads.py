"""What a second thread gains on a single slot, beside what it gains on plain arithmetic."""

import argparse
import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

import numpy as np
from nr_signals import pusch_paths, received
from wideband_channels import generated_paths
from wideband_speed import PILOTS, RX, SLOTS, SPACING, SUBBANDS, TX, medians_ms, observations

from rcflow.cli import options
from rcflow.cli.writers import print_table
from rcflow.runtime import DmrsEstimator, SrsEstimator, WidebandEstimator
from rcflow.runtime.backends.c_library import load_library
from rcflow.runtime.support.blas import one_blas_thread

Call = Callable[[int], Any]


class Slots(NamedTuple):
    """An estimator, and a call of it on any of its inputs."""

    estimator: Any
    call: Call


def slots(preset: str, threads: int) -> dict[str, Slots]:
    """On UMa at 0 dB."""
    shared: dict[str, Any] = {"preset": preset, "backend": "native", "threads": threads}
    band = WidebandEstimator(PILOTS, SUBBANDS, RX, tx_antennas=TX, **shared)
    srs = SrsEstimator(RX, SUBBANDS, 4, tx_antennas=TX, **shared)
    pusch = DmrsEstimator(4, 273, 2, **shared)
    channels = generated_paths("uma", RX, TX, SPACING, SLOTS)
    bands = observations(SUBBANDS, SPACING, 1.0)
    srs_grids = [received(srs, each, 1.0)[0] for each in channels]
    pusch_grids = [received(pusch, pusch_paths(each), 1.0)[0] for each in channels]
    return {
        f"272 x 64 x 4, {preset}": with_inputs(band, bands),
        f"SRS, {preset}": with_inputs(srs, srs_grids),
        f"PUSCH, {preset}": with_inputs(pusch, pusch_grids),
    }


def with_inputs(estimator: Any, inputs: list[Any]) -> Slots:
    return Slots(estimator, lambda number: estimator.estimate(inputs[number], 1.0))


def c_host(folder: str) -> ctypes.CDLL:
    library, source = Path(folder, "helping.so"), Path(__file__).with_name("helping.c")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    return ctypes.CDLL(str(library))


def gain_from_c(host: ctypes.CDLL, case: Slots, turns: int) -> float:
    """With a helper that is already awake, as in a receiver's pool. Python's own must be woken."""
    is_band, library = isinstance(case.estimator, WidebandEstimator), load_library()
    chain = case.estimator._solver if is_band else case.estimator._receiver
    lend = library.rcflow_wideband_help if is_band else library.rcflow_nr_help
    chain._pool, ratios = None, []
    for _ in range(turns):
        (alone,) = medians_ms([case.call], 1)
        host.set_lent(1)
        helper = Thread(target=host.help_while_lent, args=(lend, chain.workers[0]._context))
        helper.start()
        ratios.append(alone / medians_ms([case.call], 1)[0])
        host.set_lent(0)
        helper.join()
    return float(np.median(ratios))


def arithmetic(threads: int) -> Call:
    """Independent matrix products."""
    pool, matrices = ThreadPoolExecutor(threads), np.ones((128, 128, 128), np.float32)
    parts = np.array_split(matrices, threads)
    return lambda _: list(pool.map(lambda part: part @ part, parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", type=options.list_of(str), default="fast,balanced")
    parser.add_argument("--turns", type=options.count, default=10)
    arguments = parser.parse_args()
    rows = [["", "one thread (ms)", "over two from Python", "over two from C"]]
    with one_blas_thread(), tempfile.TemporaryDirectory() as folder:
        host = c_host(folder)
        alone, shared = medians_ms([arithmetic(1), arithmetic(2)], arguments.turns)
        rows.append(["plain arithmetic", f"{alone:.2f}", f"{alone / shared:.2f}", ""])
        for preset in arguments.preset:
            one, two = slots(preset, 1), slots(preset, 2)
            for name in one:
                alone, shared = medians_ms([one[name].call, two[name].call], arguments.turns)
                figures = alone, alone / shared, gain_from_c(host, two[name], arguments.turns)
                rows.append([name, *(f"{each:.2f}" for each in figures)])
    print_table(rows)


if __name__ == "__main__":
    main()
