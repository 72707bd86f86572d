"""Observe channels through pilots and noise."""

from __future__ import annotations

import argparse

import numpy as np

from rcflow.cli import options, scenario
from rcflow.cli.files.matrices import Items
from rcflow.cli.files.output import SUFFIXES, Output
from rcflow.cli.writers import check_outputs, check_suffix
from rcflow.training.observations import noise_variance, observe
from rcflow.training.sources import Stack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenario.add_arguments(parser)
    parser.add_argument(
        "--snr",
        type=options.decibels,
        required=True,
        help="in dB; for unit-modulus pilots, noise_var = Nt / 10^(SNR / 10)",
    )
    options.add_output(parser, "an .npz or .mat for y, pilots, noise_var and the true h")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.output], [arguments.channels, arguments.pilots])
    check_suffix(arguments.output, *SUFFIXES)
    rng = np.random.default_rng(arguments.seed)
    channels: Stack
    if arguments.channels:
        channels = stored = scenario.stored_channels_of(arguments)
        geometry = stored.geometry
    else:
        channels, geometry = scenario.channels_of(arguments, rng)
    pilots = scenario.pilots_of(arguments, geometry, rng)
    noise_var = noise_variance(arguments.snr, pilots)
    output = Output(arguments.output, items := Items((len(channels),)))
    for block in items.blocks(geometry.rx_antennas * max(pilots.shape)):
        h = channels[block]
        output.append(y=observe(h, pilots, noise_var, rng), h=h)
    output.finish(pilots=pilots, noise_var=noise_var, array_shape=str(geometry))
    print(
        f"{arguments.output}: {len(channels)} observations of {geometry} antennas, "
        f"{pilots.shape[1]} pilots, noise variance {float(noise_var):.4g}"
    )
