"""Generate channels to train or evaluate on."""

from __future__ import annotations

import argparse
import re

import numpy as np
from tqdm import tqdm

from rcflow.cli import options
from rcflow.cli.scenario import DEFAULT_GEOMETRY
from rcflow.cli.writers import check_outputs, check_suffix
from rcflow.runtime import InputError
from rcflow.runtime.files import atomic_write
from rcflow.training.clusters import cluster_channels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--source",
        default="clusters",
        help="clusters (default); or from Sionna cdl-a to cdl-e, several such as cdl-abd, or "
        "cdl-mixed (A to D)",
    )
    parser.add_argument("--count", type=options.count, default=1000, help="default 1000")
    options.add_shape(parser)
    options.add_seed(parser)
    options.add_output(parser, "a .npy for complex [N, Nr, Nt]")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.output])
    check_suffix(arguments.output, ".npy")
    geometry, count = arguments.shape or DEFAULT_GEOMETRY, arguments.count
    source = arguments.source.lower().replace("cdl-mixed", "cdl-abcd")
    if source == "clusters":
        rng = np.random.default_rng(arguments.seed)
        channels = np.empty((count, geometry.rx_antennas, geometry.tx_antennas), np.complex64)
        for index in tqdm(range(count), "channels", delay=1):
            channels[index] = cluster_channels(geometry, 1, rng)[0]
    elif profiles := re.fullmatch("cdl-([a-e]+)", source):
        from rcflow.training.cdl import cdl_channels

        channels = cdl_channels(profiles[1].upper(), geometry, count, arguments.seed)
    else:
        raise InputError(
            f"--source: expected clusters, cdl-a to cdl-e or cdl-mixed, got {arguments.source!r}"
        )
    with atomic_write(arguments.output) as stream:
        np.save(stream, channels)
    print(f"{arguments.output}: {count} channels of {geometry} antennas")
