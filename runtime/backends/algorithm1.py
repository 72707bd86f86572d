"""The preset `paper`: a table made from the caller's options, and from each item's SNR."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from rcflow.runtime.backends.base import Batch, Setup
from rcflow.runtime.backends.chain import BackendChain
from rcflow.runtime.bundle import Preset
from rcflow.runtime.errors import InputError
from rcflow.runtime.measurement import normalise
from rcflow.runtime.noise import estimate_noise
from rcflow.runtime.paper import PAPER_PRESET, PaperOptions, adaptive_inner_steps
from rcflow.runtime.pilots import PilotFactors

_PREPARED_TABLES = 8
_FEWEST_INNER_STEPS = 3


class Algorithm1:
    """With a fixed N2 it is one backend. Under the adaptive rule each N2 gets its own."""

    def __init__(
        self, choice: str | Sequence[str], setup: Setup, threads: int, options: PaperOptions
    ) -> None:
        self._setup, self._inner = setup, options.inner
        self._factors = PilotFactors.of(setup.pilots)
        network = setup.bundle.presets[PAPER_PRESET].network

        def prepare(inner: int) -> BackendChain:
            presets = {PAPER_PRESET: Preset(network, options.schedule(inner))}
            bundle = dataclasses.replace(setup.bundle, presets=presets)
            return BackendChain(choice, dataclasses.replace(setup, bundle=bundle), threads)

        self._chain_for = functools.lru_cache(_PREPARED_TABLES)(prepare)
        self._latest = self._chain_for(options.inner or _FEWEST_INNER_STEPS)

    @property
    def name(self) -> str:
        return self._latest.name

    @property
    def precision(self) -> str:
        return self._latest.precision

    def estimate(self, batch: Batch) -> None:
        if self._inner:
            self._latest.estimate(batch)
            return
        if not (isinstance(batch.y, np.ndarray) and isinstance(batch.h, np.ndarray)):
            raise InputError("inner: expected a fixed N2 for arrays on the device, got None")
        noise_var = batch.noise_var
        if batch.estimate_noise:
            noise_var, _ = estimate_noise(self._factors, self._setup.geometry.rx, batch.y)
        noise = normalise(self._factors, batch.y, noise_var, self._setup.channel_power).noise
        steps = adaptive_inner_steps(-10 * np.log10(noise))
        for inner in np.unique(steps):
            items = steps == inner
            part, self._latest = batch.part(items), self._chain_for(int(inner))
            self._latest.estimate(part)
            batch.h[items], batch.err_var[items] = part.h, part.err_var
            batch.noise_var[items] = part.noise_var
