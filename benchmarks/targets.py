"""The speed and memory targets, each from medians of one run. Exits 1 if one is missed.

Usage: python benchmarks/targets.py [CHANNELS]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rcflow.channels.draws import complex_normal
from rcflow.channels.observations import qpsk_pilots
from rcflow.cli.writers import print_table
from rcflow.evaluation.profiling.peers import PAPER_CALL, PAPER_RECIPE
from rcflow.evaluation.profiling.report import Result, read_runs
from rcflow.runtime import Estimator
from rcflow.runtime.backends.c_library import load_library

Target = tuple[str, float, str, float]  # what, measured, "at least" or "at most", bound


def profile(flags: str) -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profile.json")
        command = [sys.executable, "-m", "rcflow.cli", "profile", *sys.argv[1:], *flags.split()]
        subprocess.run([*command, "--json", path], check=True)
        return read_runs(path)[0].results


def against_peers() -> Iterator[Target]:
    results = profile("--backend native,onnxruntime --peers")
    ms = {(each.preset, each.backend): each.p50_ms for each in results}
    for preset, bound in ("fast", 3000), ("balanced", 1200):
        ratio = ms[PAPER_RECIPE, "pytorch"] / ms[preset, "native"]
        yield f"{preset} against the paper's recipe", ratio, "at least", bound
    for preset in ("fast", "balanced", "accurate"):
        ratio = ms[preset, "onnxruntime"] / ms[preset, "native"]
        yield f"{preset}: native against onnxruntime", ratio, "at least", 3
    peer = min(ms[PAPER_CALL, f"{name}, network alone"] for name in ("onnxruntime", "openvino"))
    yield (
        "the paper's U-Net against the faster peer",
        peer / ms[PAPER_CALL, "native"],
        "at least",
        1.5,
    )


def over_batches() -> Iterator[Target]:
    results = profile("--backend native --preset balanced --batch 64,640 --threads 1,2")
    one, two, large, _ = results
    yield "batch of 64: two threads against one", one.p50_ms / two.p50_ms, "at least", 1.8
    yield "different results among these", len({r.estimates_sha256 for r in results}), "at most", 1
    yield "time of ten times the batch", large.p50_ms / one.p50_ms, "at most", 11
    assert one.memory_mb
    assert large.memory_mb
    yield "its working memory, as a ratio", large.memory_mb / one.memory_mb, "at most", 1.05
    yield "working memory (MB)", one.memory_mb, "at most", 8
    yield "the C library (MB)", Path(load_library()._name).stat().st_size / 1e6, "at most", 2


def medians(*calls: Callable[[], object]) -> list[float]:
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(500):
        for call, samples in zip(calls, seconds, strict=True):
            start = time.perf_counter()
            call()
            samples.append(time.perf_counter() - start)
    return [float(np.median(samples)) for samples in seconds]


def under_pressure() -> Iterator[Target]:
    rng = np.random.default_rng(0)
    estimator = Estimator(qpsk_pilots(64, 38, rng), backend="native")
    y = complex_normal(rng, (16, 38)).astype(np.complex64)
    tiny, partly = y * np.float32(1e-41), np.where(rng.random(y.shape) < 0.5, y * 1e-41, y)
    usual, *denormal = medians(
        lambda: estimator.estimate(y, 1e-3),
        lambda: estimator.estimate(tiny, 1e-3),
        lambda: estimator.estimate(partly, 1e-3),
    )
    yield "time on denormal input, as a ratio", max(denormal) / usual, "at most", 1.1
    (taken,) = medians(lambda: estimator.estimate(y, 1e-3, budget_us=0.6e6 * usual))
    yield "time under a budget, as a ratio to it", taken / (0.6 * usual), "at most", 1.05


def main() -> bool:
    rows = [["what", "measured", "target", "met"]]
    for what, value, side, bound in (*against_peers(), *over_batches(), *under_pressure()):
        met = value >= bound if side == "at least" else value <= bound
        rows.append([what, f"{value:.2f}", f"{side} {bound}", "yes" if met else "NO"])
    print_table(rows)
    return all(row[-1] != "NO" for row in rows)


if __name__ == "__main__":
    sys.exit(not main())
