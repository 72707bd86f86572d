"""Observe channels through pilots and noise."""

from __future__ import annotations

import argparse

import numpy as np

from rcflow.cli import options, scenario
from rcflow.cli.writers import check_outputs, check_suffix, write_arrays
from rcflow.training.observations import noise_variance, observe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenario.add_arguments(parser)
    parser.add_argument(
        "--snr",
        type=options.decibels,
        required=True,
        help="in dB; for unit-modulus pilots, noise_var = Nt / 10^(SNR / 10)",
    )
    options.add_output(parser, "an .npz for y, pilots, noise_var and the true h")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.output], [arguments.channels, arguments.pilots])
    check_suffix(arguments.output, ".npz")
    rng = np.random.default_rng(arguments.seed)
    channels, geometry = scenario.channels_of(arguments, rng)
    pilots = scenario.pilots_of(arguments, geometry, rng)
    noise_var = noise_variance(arguments.snr, pilots)
    y = observe(channels, pilots, noise_var, rng)
    planar = {"array_shape": str(geometry)} if geometry.planar else {}
    write_arrays(arguments.output, y=y, pilots=pilots, noise_var=noise_var, h=channels, **planar)
    print(
        f"{arguments.output}: {len(y)} observations of {geometry} antennas, "
        f"{pilots.shape[1]} pilots, noise variance {float(noise_var):.4g}"
    )
