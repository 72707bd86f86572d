"""Generate channels to train or evaluate on. An interrupted run resumes when started again."""

from __future__ import annotations

import argparse

from rcflow.cli import options
from rcflow.cli.scenario import DEFAULT_GEOMETRY
from rcflow.cli.writers import check_outputs, check_suffix
from rcflow.training.datasets import DataSet, write_data_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--source",
        default="clusters",
        help="clusters (default); from Sionna: cdl-a to cdl-e, several such as cdl-abd, cdl-mixed "
        "(A to D), umi, uma; from Sionna RT: rt:SCENE, a built-in scene or an XML file",
    )
    parser.add_argument("--count", type=options.count, default=1000, help="default 1000")
    parser.add_argument(
        "--station",
        type=options.position,
        help="x,y,z of a scene's base station, in metres (default: above the scene's centre)",
    )
    options.add_shape(parser)
    options.add_seed(parser)
    options.add_output(parser, "a .npy for complex [N, Nr, Nt]")


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.output])
    check_suffix(arguments.output, ".npy")
    shape, count = str(arguments.shape or DEFAULT_GEOMETRY), arguments.count
    write_data_set(
        DataSet(arguments.source, shape, count, arguments.seed, arguments.station), arguments.output
    )
    print(f"{arguments.output}: {count} channels of {shape} antennas")
