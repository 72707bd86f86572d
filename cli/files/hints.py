"""The flags that settle what a file leaves open."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, fields

from rcflow.cli.files.formats.captures import SAMPLE_TYPES

# In any case. The first is the one that this program writes.
Y_NAMES = ("y", "rx", "received", "obs", "observations", "y_pilot", "rxgrid")
PILOT_NAMES = ("pilots", "p", "pilot", "x", "pilot_matrix")
NOISE_NAMES = (
    "noise_var",
    "sigma2",
    "noisevar",
    "noise_variance",
    "noise_power",
    "nvar",
    "n0",
    "no",
)
CHANNEL_NAMES = ("h", "hest", "output_h", "channels", "channel", "h_true")


@dataclass(frozen=True)
class Hints:
    y_name: str | None = None
    pilots_name: str | None = None
    noise_name: str | None = None
    h_name: str | None = None
    axes: str | None = None
    pilot_axes: str | None = None
    iq: str | None = None

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Hints:
        return cls(**{each.name: getattr(arguments, each.name, None) for each in fields(cls)})


def add_arguments(parser: argparse.ArgumentParser, observations: bool = False) -> None:
    group = parser.add_argument_group("where a file is ambiguous")
    for name in ("y", "noise") * observations + ("pilots", "h"):
        group.add_argument(f"--{name}-name", metavar="NAME", help=f"the variable that holds {name}")
    example = "nrp, rpn or nrpc" if observations else "nrt, rtn or nrtc"
    group.add_argument(
        "--axes",
        help=f"a letter for each axis, such as {example}: n samples or subcarriers, r receive, "
        "t transmit, p pilot, c real and imaginary",
    )
    group.add_argument("--pilot-axes", help="the same for the pilots, such as tp, pt or ntp")
    group.add_argument(
        "--iq",
        choices=SAMPLE_TYPES,
        metavar="TYPE",
        help="of raw samples, such as cf32_le or ci16_le",
    )
