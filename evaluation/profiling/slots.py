"""Whole slots, for `WidebandEstimator`, `SrsEstimator` and `DmrsEstimator`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcflow.channels.draws import complex_normal
from rcflow.channels.observations import observe
from rcflow.evaluation.profiling.cases import Case, batch_items, check_suited, open_case, score
from rcflow.evaluation.profiling.report import Settings
from rcflow.runtime import DmrsEstimator, SrsEstimator, WidebandEstimator
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.model.wideband import BandModel
from rcflow.runtime.nr.signal import SUBCARRIERS_PER_PRB
from rcflow.runtime.support.aligned import empty_complex

Array = NDArray[np.complex64]
# A batch of observations, and the further arguments of the call that estimates it.
Request = tuple[Array, dict[str, int]]

# The cubic through a PRB's subcarriers 4 to 7, at the PRB's centre.
_CENTRE_WEIGHTS = np.array([0, 0, 0, 0, -1, 9, 9, -1, 0, 0, 0, 0], np.float32) / 16


@dataclass(frozen=True)
class SlotWorkload:
    """Calls take the slots in turn, and write into one buffer as a receiver's loop would."""

    signal: str
    model: BandModel
    geometry: Geometry
    pilots: int  # on a subband, or of one port in the whole grid
    channels: Array  # what should be estimated, for each slot
    h_shape: tuple[int, ...]  # of one slot's estimate, which its channel broadcasts against
    noise_var: float
    estimator: Callable[..., WidebandEstimator | SrsEstimator | DmrsEstimator]
    requests: Callable[[int], Sequence[Request]]  # for a size of batch

    @property
    def usual_presets(self) -> list[str]:
        return list(self.model.presets)

    def case(self, settings: Settings) -> Case:
        check_suited(settings)
        requests, precisions = self.requests(settings.batch), list[str]()
        out = empty_complex((settings.batch, *self.h_shape))
        out.fill(1)  # keeps page faults out of the first call

        def make() -> Callable[[int], Any]:
            estimator: Any = self.estimator(
                model=self.model,
                preset=settings.preset,
                backend=settings.backend,
                threads=settings.threads,
                precision=settings.precision or None,
            )
            precisions.append(estimator.precision)

            def call(number: int) -> Any:
                y, more = requests[number % len(requests)]
                return estimator.estimate(y, self.noise_var, out=out, **more)

            return call

        case = open_case(settings, self.pilots, make)
        case.result.precision = precisions[0]
        estimates = (h for number in range(len(requests)) for h in case.call(number).h)
        score(case.result, estimates, self.channels)
        case.caller_bytes = out.nbytes
        return case


def band_workload(
    model: BandModel,
    geometry: Geometry,
    channels: Array,
    pilots: Array,
    noise_var: float,
    seed: int,
) -> SlotWorkload:
    """For `channels [N, K, Nr, Nt]`, and `pilots [Nt, Np]` or `[K, Nt, Np]`."""
    subbands = channels.shape[1]

    def received(index: int) -> Array:
        rng = np.random.default_rng([seed, 0, index])
        return observe(channels[index], pilots, noise_var, rng)

    @functools.cache
    def requests(size: int) -> list[Request]:
        return [(np.stack([*map(received, each)]), {}) for each in batch_items(len(channels), size)]

    return SlotWorkload(
        f"a band of {subbands} subbands" + ", each with its own pilots" * (pilots.ndim == 3),
        model,
        geometry,
        pilots.shape[-1],
        channels,
        channels.shape[1:],
        noise_var,
        functools.partial(
            WidebandEstimator, pilots, subbands, geometry.rx_panel, tx_antennas=geometry.tx_panel
        ),
        requests,
    )


class GridSignal(NamedTuple):
    """A 5G reference signal, as its estimator's arguments and the pilots that follow from them."""

    estimator: type[SrsEstimator | DmrsEstimator]
    fields: dict[str, Any]
    pilots: Callable[[int], Array]  # from a slot's number to `[users, ports, symbols, subcarriers]`
    has_users: bool  # whether the estimate has their axis
    has_symbols: bool  # whether the grid has theirs
    slot_numbers: Sequence[int]  # in the frame, which the calls take in turn

    def __str__(self) -> str:
        name = "SRS" if self.estimator is SrsEstimator else "PUSCH DMRS"
        return f"{name} ({', '.join(f'{k} = {v}' for k, v in sorted(self.fields.items()))})"


def grid_workload(
    model: BandModel,
    geometry: Geometry,
    channels: Array,
    signal: GridSignal,
    noise_var: float,
    seed: int,
) -> SlotWorkload:
    """For `channels [N, users, subcarriers, Nr, ports]`, which are still during a slot."""
    sent, fields = signal.pilots(signal.slot_numbers[0]), signal.fields

    def received(index: int, slot: int) -> Array:
        y = np.einsum("ukap,uptk->atk", channels[index], signal.pilots(slot), optimize=True)
        y = y + noise_var**0.5 * complex_normal(np.random.default_rng([seed, 0, index]), y.shape)
        return np.ascontiguousarray(y if signal.has_symbols else y[:, 0], np.complex64)

    @functools.cache
    def requests(size: int) -> list[Request]:
        batches = batch_items(len(channels), size)
        slots = np.resize(signal.slot_numbers, len(batches)).tolist()
        return [
            (np.stack([received(index, slot) for index in items]), {"slot": slot})
            for items, slot in zip(batches, slots, strict=True)
        ]

    if signal.estimator is SrsEstimator:
        by_prb = channels.reshape(*channels.shape[:2], -1, SUBCARRIERS_PER_PRB, *channels.shape[3:])
        wanted = np.einsum("nukcap,c->nukap", by_prb, _CENTRE_WEIGHTS)
        h_shape, fields = wanted.shape[1:], fields | {"tx_antennas": geometry.tx_panel}
    else:
        wanted = channels[:, :, None]
        h_shape = len(sent), *sent.shape[2:], *channels.shape[3:]
    return SlotWorkload(
        str(signal),
        model,
        geometry,
        int(np.count_nonzero(sent[0, 0])),
        wanted if signal.has_users else wanted[:, 0],
        h_shape if signal.has_users else h_shape[1:],
        noise_var,
        functools.partial(signal.estimator, geometry.rx_panel, **fields),
        requests,
    )
