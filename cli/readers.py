"""Reading users' arrays. Formats are told by content, and nothing is unpickled."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime import InputError
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.validation import check_pilots
from rcflow.training.sources import unit_scales

_UNNAMED = ""


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    arrays: dict[str, NDArray[Any]]
    from_matlab: bool = False

    def find(self, *names: str) -> NDArray[Any] | None:
        """The variable with the first of these names that the file has, in any case."""
        for name in names:
            matches = [name] if name in self.arrays else []
            matches = matches or [key for key in self.arrays if key.lower() == name]
            if matches:
                return self.arrays[matches[0]]
        return None

    def require(self, *names: str) -> NDArray[Any]:
        array = self.find(*names)
        if array is None:
            found = ", ".join(self.arrays) or "no named variable"
            raise InputError(f"{self.path}: expected a variable named {names[0]}, got {found}")
        return array

    def only_or(self, *names: str) -> NDArray[Any]:
        return next(iter(self.arrays.values())) if len(self.arrays) == 1 else self.require(*names)


def read_arrays(path: Path) -> ArrayFile:
    with path.open("rb") as stream:
        start = stream.read(16)
        stream.seek(0)
        try:
            if start.startswith(b"\x93NUMPY"):
                return ArrayFile(path, {_UNNAMED: np.load(path, "r", allow_pickle=False)})
            if start.startswith(b"PK"):
                members = np.load(stream, allow_pickle=False).items()
                return ArrayFile(path, {name: np.asarray(array) for name, array in members})
            if start.startswith(b"MATLAB 5"):
                from scipy.io import loadmat

                variables = loadmat(stream).items()
                return ArrayFile(path, {k: v for k, v in variables if k[:2] != "__"}, True)
        except Exception as error:  # damaged files fail in these libraries in a dozen ways
            raise InputError(f"{path}: the file is damaged or holds objects: {error}") from None
    raise InputError(f"{path}: expected a .npy, .npz or MATLAB (save -v7) file")


def read_pilots(path: Path, geometry: Geometry) -> NDArray[np.complex64]:
    pilots = check_pilots(read_arrays(path).only_or("pilots", "p"))
    if len(pilots) != geometry.tx_antennas:
        raise InputError(
            f"{path}: expected pilots of shape [{geometry.tx_antennas}, Np], got {pilots.shape}"
        )
    return pilots


class MappedChannels(NamedTuple):
    channels: NDArray[Any]  # [N, Nr, Nt]; a .npy file stays on disk
    scales: NDArray[np.float64]  # [N], to unit power
    geometry: Geometry


def map_channels(path: Path, geometry: Geometry | None, normalise: str) -> MappedChannels:
    file = read_arrays(path)
    array = file.only_or("h", "hest", "output_h")
    if array.ndim < 2 or array.size == 0 or array.dtype.kind not in "iufc":
        raise InputError(
            f"{path}: expected channels of shape [N, Nr, Nt], got {array.dtype} {array.shape}"
        )
    wanted = (geometry.rx_antennas, geometry.tx_antennas) if geometry else None
    if _samples_are_last(array.shape, wanted, file.from_matlab):
        array = np.moveaxis(array, (0, 1), (-2, -1))
    if wanted not in (None, array.shape[-2:]):
        raise InputError(f"{path}: expected channels of {geometry} antennas, got {array.shape}")
    geometry = geometry or Geometry.of(*array.shape[-2:])
    channels = array.reshape(-1, *array.shape[-2:])
    scales = unit_scales(str(path), channels, normalise)
    scaled = "each" if normalise == "each" else "the set"
    print(
        f"{path}: {len(channels)} channels of {geometry} antennas, {scaled} scaled to unit power",
        file=sys.stderr,
    )
    return MappedChannels(channels, scales, geometry)


def read_channels(
    path: Path, geometry: Geometry | None, normalise: str, count: int | None = None
) -> tuple[NDArray[np.complex64], Geometry]:
    """The first `count` as `[N, Nr, Nt]`, with each channel, or the whole set, of unit power."""
    channels, scales, geometry = map_channels(path, geometry, normalise)
    return np.ascontiguousarray(
        channels[:count] * scales[:count, None, None], np.complex64
    ), geometry


def _samples_are_last(shape: Sequence[int], wanted: Sequence[int] | None, matlab: bool) -> bool:
    if wanted is None or shape[:2] == shape[-2:]:
        return matlab
    return shape[:2] == wanted
