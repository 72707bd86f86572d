"""Measure NMSE against SNR, beside least squares and LMMSE."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.cli import options, scenario
from rcflow.cli.readers import read_channels
from rcflow.cli.writers import check_outputs, print_curves, write_report
from rcflow.evaluation.accuracy import accuracy_curves
from rcflow.runtime import Estimator
from rcflow.runtime.bundle import load_bundle
from rcflow.runtime.paper import PAPER_PRESET

_REPORT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenario.add_arguments(parser)
    options.add_model(parser)
    parser.add_argument(
        "--preset", type=options.list_of(str), help="a comma list (default: all but paper)"
    )
    options.add_backend(parser)
    parser.add_argument(
        "--snr",
        type=options.list_of(options.decibels),
        default=[-10.0, 0.0, 10.0, 20.0, 30.0],
        help="a comma list, in dB",
    )
    parser.add_argument("--draws", type=options.count, default=1, help="of pilots and noise")
    scenario.add_channel_power(parser)
    parser.add_argument(
        "--estimate-noise", action="store_true", help="do not tell the model the noise variance"
    )
    parser.add_argument(
        "--covariance",
        type=Path,
        help="channels to fit LMMSE on, which adds joint LMMSE (default: the data's other half)",
    )
    parser.add_argument("--json", type=Path, help="write the figures here")
    parser.add_argument("--plot", type=Path, help="draw them here: .png, .svg or .pdf")
    options.add_paper(parser)


def run(arguments: argparse.Namespace) -> None:
    inputs = [arguments.channels, arguments.pilots, arguments.covariance, arguments.model]
    check_outputs([arguments.json, arguments.plot], inputs)
    if arguments.plot:
        from rcflow.evaluation import plots

        plots.plot_format(arguments.plot)
    paper = options.paper_options(arguments, arguments.preset or [])
    rng = np.random.default_rng(arguments.seed)
    channels, geometry = scenario.channels_of(arguments, rng)
    pilot_draws = [scenario.pilots_of(arguments, geometry, rng) for _ in range(arguments.draws)]
    samples = None
    if arguments.covariance:
        samples, _ = read_channels(arguments.covariance, geometry, arguments.normalise)
    bundle = load_bundle(arguments.model, geometry.planar)

    def make_estimators(pilots: NDArray[Any]) -> dict[str, Estimator]:
        return {
            preset: Estimator(
                pilots,
                geometry.rx,
                bundle,
                preset,
                arguments.backend,
                arguments.threads,
                channel_power=arguments.channel_power,
                tx_antennas=geometry.tx,
                precision=arguments.precision,
                paper=paper if preset == PAPER_PRESET else None,
                seed=arguments.seed,
            )
            for preset in arguments.preset or bundle.short_presets
        }

    curves = accuracy_curves(
        channels,
        pilot_draws,
        sorted(arguments.snr),
        make_estimators,
        rng,
        covariance_samples=samples,
        blind=arguments.estimate_noise,
    )
    source, pilot_count = scenario.source_name(arguments), pilot_draws[0].shape[1]
    title = f"{bundle.name} on {source}: {len(channels)} of {geometry}, {pilot_count} pilots"
    print(title)
    print_curves("NMSE (dB)", curves.snr_db, curves.nmse_db)
    print()
    print_curves("err_var over real error (dB)", curves.snr_db, curves.err_var_offset_db)
    if arguments.json:
        settings = ("draws", "seed", "normalise", "channel_power", "estimate_noise")
        report = {
            "model": bundle.name,
            "source": source,
            "channels": len(channels),
            "shape": str(geometry),
            "pilots": pilot_count,
            **{name: getattr(arguments, name) for name in settings},
            **dataclasses.asdict(curves),
        }
        write_report(arguments.json, "evaluation", _REPORT_VERSION, report)
    if arguments.plot:
        plots.plot_accuracy(curves, title, arguments.plot)
