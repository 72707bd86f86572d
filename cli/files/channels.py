"""Reading channels, and a pilot matrix for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rcflow.cli.files import limits
from rcflow.cli.files.axes import TRANSPOSED, USUAL, Reading, readings
from rcflow.cli.files.contents import Variable
from rcflow.cli.files.hints import CHANNEL_NAMES, PILOT_NAMES, Hints
from rcflow.cli.files.matrices import Items, Matrices
from rcflow.cli.files.opening import open_contents, say
from rcflow.runtime import InputError
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.validation import check_pilots
from rcflow.training.sources import unit_scales


@dataclass(frozen=True)
class StoredChannels:
    matrices: Matrices
    scales: NDArray[np.float64]  # to unit power, for those that are used
    geometry: Geometry

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, block: slice) -> NDArray[np.complex64]:
        scaled = self.matrices[block] * self.scales[block, None, None]
        return np.ascontiguousarray(scaled, np.complex64)

    def load(self) -> NDArray[np.complex64]:
        shape = len(self), self.geometry.rx_antennas, self.geometry.tx_antennas
        limits.check_size(
            "the channels (use fewer with --count)",
            8 * int(np.prod(shape)),
            limits.MAX_LOADED_BYTES,
        )
        channels = np.empty(shape, np.complex64)
        for block in Items(shape[:1]).blocks(channels[0].size):
            channels[block] = self[block]
        return channels


def open_channels(
    path: Path, geometry: Geometry | None, normalise: str, hints: Hints, count: int | None = None
) -> StoredChannels:
    """The first `count`, with each channel, or the whole file, of unit power."""
    contents = open_contents(path, hints.iq)
    variable = contents.require(CHANNEL_NAMES, hints.h_name, "--h-name")
    if geometry is None and (stored := contents.text("array_shape")):
        geometry = Geometry.parse(stored)
    sizes = {"r": geometry.rx_antennas, "t": geometry.tx_antennas} if geometry else {}
    found = prefer_complex(readings(variable, "rt", sizes, hints.axes, "--axes"))
    # Only a flag exchanges the two arrays.
    found = [each for each in found if each.oddness < TRANSPOSED]
    if not found:
        wanted = f"of {geometry} antennas" if geometry else "of at most 1024 antennas a side"
        raise InputError(
            f"{variable.label}: expected channels {wanted}, got shape "
            f"{list(variable.array.shape)}; see --shape and --axes"
        )
    reading = _choose(variable, found)
    geometry = geometry or Geometry.of(reading.size("r"), reading.size("t"))
    matrices = Matrices(reading.stack(), Items(reading.items, variable.column_major))
    scales = unit_scales(variable.label, matrices, normalise, count)
    say(
        f"{variable.label}: {len(matrices)} channels of {geometry} antennas (axes "
        f"{reading.letters}{remark(reading)}), "
        f"{'each' if normalise == 'each' else 'the set'} scaled to unit power"
    )
    return StoredChannels(matrices, scales, geometry)


def read_pilots(path: Path, geometry: Geometry, hints: Hints) -> NDArray[np.complex64]:
    variable = open_contents(path, hints.iq).require(
        PILOT_NAMES, hints.pilots_name, "--pilots-name"
    )
    found = readings(variable, "tp", {"t": geometry.tx_antennas}, hints.pilot_axes, "--pilot-axes")
    found = prefer_complex([each for each in found if Items(each.items).count == 1])
    if not found:
        raise InputError(
            f"{variable.label}: expected pilots of shape [{geometry.tx_antennas}, Np], got "
            f"{list(variable.array.shape)}"
        )
    best = least_odd(found)
    if len(best) > 1:
        raise ambiguous(variable, best, "--pilot-axes")
    say(f"{variable.label}: {best[0].size('p')} pilots (axes {best[0].letters}{remark(best[0])})")
    return check_pilots(Matrices(best[0].stack(), Items(best[0].items))[0])


def prefer_complex(found: Sequence[Reading]) -> list[Reading]:
    """An axis of two in a real array holds the real and imaginary parts, if it can."""
    return [each for each in found if "c" in each.letters] or list(found)


def least_odd(found: Sequence[Reading]) -> list[Reading]:
    return [each for each in found if each.oddness == min(other.oddness for other in found)]


def remark(reading: Reading) -> str:
    is_real = reading.array.dtype.kind != "c" and "c" not in reading.letters
    return (
        ", transposed and not conjugated" * (reading.matrix not in reading.letters)
        + ", real values" * is_real
    )


def ambiguous(variable: Variable, found: Sequence[Reading], flags: str) -> InputError:
    options = " or ".join(dict.fromkeys(map(str, found)))
    return InputError(
        f"{variable.label}: its axes {list(variable.array.shape)} could be {options}; choose with "
        f"{flags}"
    )


def _choose(variable: Variable, found: Sequence[Reading]) -> Reading:
    """The file's own habit, unless another reading looks far more like two arrays."""
    best, *tied = least_odd(found)

    def looks_better(other: Reading) -> bool:
        if not other.looks_like_antennas or all(other.size(n) == best.size(n) for n in "rt"):
            return False
        if best.size("r") > best.size("t") and other.size("r") < other.size("t"):
            return True
        is_ours = (
            best.oddness == USUAL
            and not variable.column_major
            and best.size("r") <= other.size("r")
        )
        return not best.looks_like_antennas and not is_ours

    rivals = tied or [each for each in found if each is not best and looks_better(each)]
    if rivals:
        raise ambiguous(variable, [best, *rivals], "--axes" if tied else "--shape or --axes")
    return best
