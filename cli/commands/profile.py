"""Measure latency, with NMSE beside it."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import hashlib
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from rcflow.cli import options, scenario
from rcflow.cli.writers import check_outputs, print_table, write_report
from rcflow.evaluation.latency import Workload, prepare_case, time_cases
from rcflow.evaluation.machine import describe_machine
from rcflow.runtime import BackendUnavailableError, Estimator
from rcflow.runtime.backends.chain import AUTO
from rcflow.runtime.bundle import load_bundle
from rcflow.training.observations import noise_variance, observe

_REPORT_VERSION = 1
_LABELS = ("preset", "backend", "precision")
_COLUMNS = {
    "p50_ms": "p50 ms",
    "p90_ms": "p90 ms",
    "p99_ms": "p99 ms",
    "max_ms": "max ms",
    "setup_ms": "set-up ms",
    "nmse_db": "NMSE dB",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenario.add_arguments(parser)
    options.add_model(parser)
    names = options.list_of(str)
    parser.add_argument("--preset", type=names, help="a comma list (default: all but paper)")
    parser.add_argument("--backend", type=names, default=AUTO, help="a comma list to compare")
    options.add_precision(parser)
    options.add_threads(parser)
    parser.add_argument("--batch", type=options.count, default=1, help="items in each call")
    parser.add_argument("--snr", type=options.decibels, default=30.0, help="in dB (default 30)")
    parser.add_argument("--calls", type=options.count, default=200, help="timed, for each case")
    parser.add_argument("--json", type=Path, help="write the report, with raw samples, here")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.json], [arguments.channels, arguments.pilots, arguments.model])
    rng = np.random.default_rng(arguments.seed)
    channels, geometry = scenario.channels_of(arguments, rng)
    pilots = scenario.pilots_of(arguments, geometry, rng)
    bundle = load_bundle(arguments.model, geometry.planar)
    noise_var = float(noise_variance(arguments.snr, pilots))
    batches = -(-len(channels) // arguments.batch)
    channels = np.resize(channels, (batches, arguments.batch, *channels.shape[1:]))
    workload = Workload(channels, observe(channels, pilots, noise_var, rng), noise_var)

    cases, skipped = {}, {}
    for preset, backend in itertools.product(
        arguments.preset or bundle.short_presets, arguments.backend
    ):
        settings = (pilots, geometry.rx, bundle, preset, backend, arguments.threads)
        try:
            make = functools.partial(
                Estimator, *settings, tx_antennas=geometry.tx, precision=arguments.precision
            )
            case = prepare_case(make, workload)
            cases[preset, case.estimator.backend] = case
        except BackendUnavailableError as error:
            skipped[backend] = str(error)
    if not cases:
        raise BackendUnavailableError("; ".join(skipped.values()))
    time_cases(list(cases.values()), workload, arguments.calls)

    report = {
        "machine": describe_machine(),
        "model": bundle.name,
        "model_sha256": hashlib.sha256(bundle.to_bytes()).hexdigest(),
        "source": scenario.source_name(arguments),
        "shape": str(geometry),
        "pilots": pilots.shape[1],
        "snr_db": arguments.snr,
        "batch": arguments.batch,
        "threads": arguments.threads,
        "skipped": skipped,
        "results": [
            {"preset": preset, "backend": backend, "precision": case.estimator.precision}
            | case.timing.percentiles()
            | dataclasses.asdict(case.timing)
            for (preset, backend), case in cases.items()
        ],
    }
    _print(report)
    if arguments.json:
        write_report(arguments.json, "profile", _REPORT_VERSION, report)


def _print(report: dict[str, Any]) -> None:
    print(
        "Latency of one call: {model}, {shape}, {pilots} pilots, {snr_db:g} dB, batch {batch}, "
        "threads {threads}; {machine[cpu]}, {machine[instruction_set]} kernels".format(**report)
    )
    rows = [[*_LABELS, *_COLUMNS.values(), "p50 / best"]]
    for result in report["results"]:
        best = min(r["p50_ms"] for r in report["results"] if r["preset"] == result["preset"])
        figures = [f"{result[key]:.2f}" for key in _COLUMNS]
        rows.append([*(result[key] for key in _LABELS), *figures, f"{result['p50_ms'] / best:.1f}"])
    print_table(rows, labels=len(_LABELS))
    for reason in report["skipped"].values():
        print(f"Skipped: {reason}")
