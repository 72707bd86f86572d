"""Training the wideband prior as a recipe says."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from rcflow.runtime.model.wideband import read_schedule, store_schedule
from rcflow.training.checkpoint import Checkpoint
from rcflow.training.networks.wideband_prior import BandConfig, BandPrior
from rcflow.training.processes import Process
from rcflow.training.recipe import Recipe
from rcflow.training.trainer import Trainer
from rcflow.training.wideband.objective import HARDENING_PHASE, MAIN_PHASE, slot_loss
from rcflow.training.wideband.pilot_designs import draw_pilots, full_pilots
from rcflow.training.wideband.presets import SCHEDULES, network_widths
from rcflow.training.wideband.slots import SlotSource, with_dense_taps

# The slots of a batch take these in turn: a preset, and whether the pilots need the loop.
_TURNS = [("balanced", True), ("accurate", False), ("balanced", True)]
_TURNS += [("balanced", True), ("fast", False), ("balanced", False)]
_SNR_DB, _LOW_SNR_DB, _LOW_SNR_SHARE = (-15, 38), (-15, 5), 0.25
# In hardening, some slots with full pilots have dense taps, on which a Wiener filter is the best.
_DENSE_SHARE, _DENSE_SNR_DB = 0.2, (-12, 12)


def untrained_band_prior(recipe: Recipe) -> Checkpoint:
    presets = {name: store_schedule(schedule) for name, schedule in SCHEDULES.items()}
    with torch.random.fork_rng([]):
        torch.manual_seed(recipe.seed)
        prior = BandPrior(BandConfig(network_widths(*recipe.widths), presets))
    return Checkpoint(recipe.name, {"main": prior}, {}, {})


@dataclasses.dataclass
class BandRun:
    """Trains `start` in place. Iterating yields the EMA model now and then, and at the end.

    With `pilots`, every slot is observed through them, and only the networks for them learn.
    """

    recipe: Recipe
    start: Checkpoint
    source: SlotSource
    pilots: NDArray[Any] | None = None
    process: Process = dataclasses.field(default_factory=Process)
    log_loss: Callable[[float, int], object] = lambda _loss, _step: None

    def __post_init__(self) -> None:
        # Each slot has its own shape, and NumPy decomposes it, so a GPU is no help.
        self._trainer = Trainer(self.start.priors, {}, self.recipe, torch.device("cpu"))

    def resume(self, state: dict[str, Tensor]) -> int:
        """From a checkpoint's state, if it has one. Returns the steps that are done."""
        if state:
            self._trainer.restore(state)
        return self._trainer.steps_done

    def __iter__(self) -> Iterator[Checkpoint]:
        def next_loss(step: int) -> Callable[[], Tensor]:
            return functools.partial(self._loss, step)

        for model in self._trainer.checkpoints(next_loss, self.log_loss, self.process.rank > 0):
            is_last = self._trainer.steps_done == self.recipe.steps
            yield model if is_last else dataclasses.replace(model, state=self._trainer.state())

    def _loss(self, step: int) -> Tensor:
        prior, count = self.start.priors["main"], self.process.count
        assert isinstance(prior, BandPrior)
        batch, losses = -(-self.recipe.batch // count) * count, []
        is_hardening = step > self.recipe.steps - self.recipe.hardening_steps
        phase = HARDENING_PHASE if is_hardening else MAIN_PHASE
        for index in range(batch)[self.process.share]:
            # A seed for each slot makes a resumed run equal an uninterrupted one.
            rng = np.random.default_rng([self.recipe.seed, step, index])
            preset, few_pilots = _TURNS[(step * batch + index) % len(_TURNS)]
            slot, pilots = self.source(rng, few_pilots), self.pilots
            subbands, _, ports = slot.h.shape
            if pilots is None:
                pilots = (draw_pilots if few_pilots else full_pilots)(ports, subbands, rng)
            snr_db = rng.uniform(*(_LOW_SNR_DB if rng.random() < _LOW_SNR_SHARE else _SNR_DB))
            if is_hardening and not few_pilots and rng.random() < _DENSE_SHARE:
                slot, snr_db = with_dense_taps(slot, rng), rng.uniform(*_DENSE_SNR_DB)
            schedule = read_schedule(prior.config.presets[preset])
            # The networks learn on all components, of which a preset may drop the faintest.
            schedule = dataclasses.replace(
                schedule, basis=dataclasses.replace(schedule.basis, faint_share=0)
            )
            losses.append(slot_loss(prior, schedule, slot, pilots, snr_db, rng, phase))
        return torch.stack(losses).mean()
