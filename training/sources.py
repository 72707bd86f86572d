"""Stored channels as a source of training batches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.errors import InputError
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.measurement import mean_power

ChannelSource = Callable[[Geometry, int, np.random.Generator], NDArray[np.complex64]]

_ENTRIES_AT_ONCE = 1 << 20


def unit_scales(name: str, channels: NDArray[Any], normalise: str) -> NDArray[np.float64]:
    """The factor that brings each of `[N, Nr, Nt]`, or the whole set, to unit power.

    It reads a block at a time, so the channels may be mapped from a file larger than memory.
    """
    step = max(1, _ENTRIES_AT_ONCE // channels[0].size)
    with np.errstate(all="ignore"):
        blocks = (channels[start : start + step] for start in range(0, len(channels), step))
        powers = np.concatenate([mean_power(block.astype(np.complex128)) for block in blocks])
    if not np.isfinite(powers).all():
        first = np.isfinite(powers).argmin()
        raise InputError(f"{name}: expected finite values, got NaN or infinity in channel {first}")
    if not powers.all():
        raise InputError(f"{name}: expected channels with power, got zeros in {powers.argmin()}")
    return 1 / np.sqrt(powers if normalise == "each" else np.full_like(powers, powers.mean()))


def stored_channels(
    sets: Sequence[NDArray[Any]], scales: NDArray[Any] | None = None
) -> ChannelSource:
    """Picks from sets of `[N, Nr, Nt]`, reading only what it picks. `scales` spans them all."""
    starts = np.cumsum([0, *map(len, sets)])

    def pick(_: Geometry, count: int, rng: np.random.Generator) -> NDArray[np.complex64]:
        picks = rng.integers(0, starts[-1], count)
        owners = np.searchsorted(starts, picks, "right") - 1
        batch = np.stack(
            [sets[owner][i - starts[owner]] for owner, i in zip(owners, picks, strict=True)]
        )
        return np.asarray(
            batch if scales is None else batch * scales[picks, None, None], np.complex64
        )

    return pick
