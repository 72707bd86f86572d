"""Writing a data set block by block, so that an interrupted run can go on."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from rcflow.runtime.errors import InputError
from rcflow.runtime.files import atomic_write
from rcflow.runtime.geometry import Geometry
from rcflow.training.clusters import cluster_channels
from rcflow.training.sources import unit_scales

# From a geometry, a count and a seed to `[count, Nr, Nt]`.
Generator = Callable[[Geometry, int, int], NDArray[np.complex64]]

_BLOCK = 50


@dataclass(frozen=True)
class DataSet:
    source: str
    shape: str
    count: int
    seed: int
    station: tuple[float, ...] | None = None

    def generators(self) -> list[Generator]:
        """With several, they take turns."""
        if self.station and not self.source.startswith("rt:"):
            raise InputError(f"station: expected a ray-traced source, got {self.source!r}")
        source = self.source.lower().replace("cdl-mixed", "cdl-abcd")
        if source == "clusters":
            return [lambda shape, n, seed: cluster_channels(shape, n, np.random.default_rng(seed))]
        if source.startswith("rt:"):
            from rcflow.training.ray_tracing import traced_channels

            return [functools.partial(traced_channels, self.source[3:], self.station)]
        if not re.fullmatch("umi|uma|cdl-[a-e]+", source):
            raise InputError(
                "source: expected clusters, cdl-a to cdl-e, cdl-mixed, umi, uma or rt:SCENE; "
                f"got {self.source!r}"
            )
        from rcflow.training.three_gpp import cdl_channels, urban_channels

        if source in ("umi", "uma"):
            return [functools.partial(urban_channels, source)]
        return [functools.partial(cdl_channels, profile.upper()) for profile in source[4:]]


def write_data_set(data_set: DataSet, path: Path) -> None:
    """Each block has a seed of its own, so a resumed file equals an uninterrupted one."""
    generators, geometry = data_set.generators(), Geometry.parse(data_set.shape)
    partial, note = (path.with_name(f"{path.name}.{end}") for end in ("partial", "progress"))
    identity = json.dumps(asdict(data_set))
    done = _channels_done(note, identity) if partial.exists() else 0
    shape, turns = (data_set.count, geometry.rx_antennas, geometry.tx_antennas), len(generators)
    channels = np.lib.format.open_memmap(partial, "r+" if done else "w+", np.complex64, shape)
    try:
        with tqdm(desc="channels", total=data_set.count, initial=done, delay=1) as progress:
            while done < data_set.count:
                block = channels[done : done + _BLOCK * turns]
                for turn, generate in enumerate(generators[: len(block)]):
                    seed = np.random.SeedSequence([data_set.seed, done, turn]).generate_state(1)[0]
                    block[turn::turns] = generate(geometry, len(block[turn::turns]), int(seed))
                channels.flush()
                with atomic_write(note) as stream:
                    stream.write(f"{identity}\n{done + len(block)}".encode())
                done += len(block)
                progress.update(len(block))
    except BaseException:
        if not done:
            partial.unlink()
        raise
    _write_scaled(channels, 0 if data_set.source.startswith("rt:") else turns, path)
    note.unlink()
    partial.unlink()


def _write_scaled(channels: NDArray[np.complex64], turns: int, path: Path) -> None:
    """Brings each generator's share to unit mean power. With no turns, path loss is kept."""
    scales = np.ones(len(channels), np.float32)
    for turn in range(min(turns, len(channels))):
        scales[turn::turns] = unit_scales("generated channels", channels[turn::turns], "set")
    with atomic_write(path) as stream:
        header = np.lib.format.header_data_from_array_1_0(channels)
        np.lib.format.write_array_header_1_0(stream, header)
        for channel, scale in zip(channels, scales, strict=True):
            stream.write((channel * scale).tobytes())


def _channels_done(note: Path, identity: str) -> int:
    if not note.exists():
        return 0
    started, _, done = note.read_text().rpartition("\n")
    if started != identity:
        raise InputError(
            f"{note}: it records an unfinished set, {started}; finish that or delete it"
        )
    return int(done)
