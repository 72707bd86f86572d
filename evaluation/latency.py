"""Latency as the caller sees it, with the accuracy that it buys."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from rcflow.evaluation.metrics import nmse_db
from rcflow.runtime import Estimator

# Cases take turns so that they share the machine's drift, in runs long enough to warm the caches.
_CALLS_PER_TURN = 20


@dataclass(frozen=True)
class Workload:
    """Inputs that the timed calls cycle through: `[calls, batch, ...]`."""

    channels: NDArray[Any]
    y: NDArray[np.complex64]
    noise_var: float


@dataclass
class Timing:
    setup_ms: float
    first_call_ms: float
    nmse_db: float
    samples_ms: list[float] = field(default_factory=list)

    def percentiles(self) -> dict[str, float]:
        levels = {"p50_ms": 50, "p90_ms": 90, "p99_ms": 99, "max_ms": 100}
        return {name: float(np.percentile(self.samples_ms, q)) for name, q in levels.items()}


@dataclass(frozen=True)
class Case:
    estimator: Estimator
    timing: Timing


def prepare_case(make_estimator: Callable[[], Estimator], workload: Workload) -> Case:
    start = time.perf_counter()
    estimator = make_estimator()
    setup_ms = 1e3 * (time.perf_counter() - start)
    first_call_ms = _time_call(estimator, workload, 0)
    error = nmse_db(estimator.estimate(workload.y, workload.noise_var).h, workload.channels)
    return Case(estimator, Timing(setup_ms, first_call_ms, error))


def time_cases(cases: Sequence[Case], workload: Workload, calls: int) -> None:
    """Add `calls` samples to each case's timing."""
    turns = range(0, calls, _CALLS_PER_TURN)
    with threadpool_limits(1):  # NumPy's own threads would lend a backend extra cores
        for start in tqdm(turns, "timing", delay=1, leave=False):
            for case in cases:
                _time_call(case.estimator, workload, start)
                for call in range(start, min(start + _CALLS_PER_TURN, calls)):
                    case.timing.samples_ms.append(_time_call(case.estimator, workload, call))


def _time_call(estimator: Estimator, workload: Workload, call: int) -> float:
    y = workload.y[call % len(workload.y)]
    start = time.perf_counter()
    estimator.estimate(y, workload.noise_var)
    return 1e3 * (time.perf_counter() - start)
