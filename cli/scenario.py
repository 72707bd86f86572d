"""The channels and pilots that a command works on, from files or generated."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rcflow.cli import options
from rcflow.cli.files import hints, limits
from rcflow.cli.files.channels import StoredChannels, open_channels, read_pilots
from rcflow.cli.files.hints import Hints
from rcflow.runtime import InputError
from rcflow.runtime.bundle import load_bundle
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.validation import MAX_PILOTS
from rcflow.training.clusters import cluster_channels
from rcflow.training.observations import pilot_count, qpsk_pilots

DEFAULT_GEOMETRY = Geometry.of(16, 64)

_DEFAULT_PLANAR = Geometry.of((4, 4), (8, 8))
_GENERATED_CHANNELS = 100


def add_arguments(
    parser: argparse.ArgumentParser, needs_file: bool = False, with_shape: bool = True
) -> None:
    parser.add_argument(
        "channels",
        type=Path,
        nargs=None if needs_file else "?",
        help="a file of channels" + ("" if needs_file else "; without one they are generated"),
    )
    add_settings(parser, with_shape)


def add_settings(parser: argparse.ArgumentParser, with_shape: bool = True) -> None:
    parser.add_argument("--count", type=options.count, help="how many channels to use, at most")
    if with_shape:
        options.add_shape(parser)
    parser.add_argument(
        "--normalise",
        choices=("each", "set"),
        default="each",
        help="scale each channel (default) or the whole set to unit power",
    )
    pilots = parser.add_mutually_exclusive_group()
    pilots.add_argument("--pilots", type=Path, help="a file with a complex [Nt, Np] matrix")
    pilots.add_argument(
        "--pilot-count", type=options.count, help="of random QPSK pilots (default 0.6 Nt)"
    )
    options.add_seed(parser)
    hints.add_arguments(parser)


def default_geometry(arguments: argparse.Namespace) -> Geometry:
    """That of --shape, or else the one that the model is made for."""
    geometry: Geometry | None = arguments.shape
    if geometry is None and hasattr(arguments, "model"):
        bundle = load_bundle(arguments.model)
        geometry = bundle.site or (_DEFAULT_PLANAR if bundle.planar else None)
    return geometry or DEFAULT_GEOMETRY


def channels_of(
    arguments: argparse.Namespace, rng: np.random.Generator
) -> tuple[NDArray[np.complex64], Geometry]:
    if arguments.channels is None:
        geometry = default_geometry(arguments)
        count = arguments.count or _GENERATED_CHANNELS
        size = 8 * count * geometry.rx_antennas * geometry.tx_antennas
        limits.check_size("generated channels (see --count)", size, limits.MAX_LOADED_BYTES)
        return cluster_channels(geometry, count, rng), geometry
    stored = stored_channels_of(arguments)
    return stored.load(), stored.geometry


def stored_channels_of(arguments: argparse.Namespace) -> StoredChannels:
    settings = arguments.shape, arguments.normalise, Hints.of(arguments), arguments.count
    return open_channels(arguments.channels, *settings)


def pilots_of(
    arguments: argparse.Namespace, geometry: Geometry, rng: np.random.Generator
) -> NDArray[np.complex64]:
    if arguments.pilots is not None:
        return read_pilots(arguments.pilots, geometry, Hints.of(arguments))
    count = arguments.pilot_count or pilot_count(geometry.tx_antennas)
    if count > MAX_PILOTS:
        raise InputError(f"--pilot-count: expected at most {MAX_PILOTS}, got {count}")
    return qpsk_pilots(geometry.tx_antennas, count, rng)


def source_name(arguments: argparse.Namespace) -> str:
    return str(arguments.channels.name) if arguments.channels else "generated clusters"


def add_channel_power(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channel-power",
        type=options.positive,
        help="tell the estimator E|h|^2, which is 1 after scaling; else it is estimated",
    )
