"""One optimiser step after another, on priors and their schedules together."""

from __future__ import annotations

import re
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel

from rcflow.runtime.bundle import Preset
from rcflow.training.networks import Prior
from rcflow.training.unrolled import FittedSchedule

_WARM_UP_STEPS = 40
_ADAM_SHARE = 0.4  # of Muon's learning rate
_SCHEDULE_RATE = 0.005


class Trainer:
    """Muon for the body's matrices, Adam for the rest, a linear decay, and an EMA of it all."""

    def __init__(
        self,
        priors: dict[str, Prior],
        presets: dict[str, Preset],
        steps: int,
        learning_rate: float,
        ema_decay: float,
    ) -> None:
        self._presets = presets
        self.schedules = {name: FittedSchedule(start.schedule) for name, start in presets.items()}
        self._model = nn.ModuleList([nn.ModuleDict(priors), nn.ModuleDict(self.schedules)])

        def average(mean: Tensor, value: Tensor, count: Tensor | int) -> Tensor:
            # Short at first, so that a brief run is not held back by its starting point.
            return mean.lerp(value, max(1 - ema_decay, 20 / (20 + int(count))))

        self._ema = AveragedModel(self._model, avg_fn=average)
        named = dict(self._model[0].named_parameters())
        matrices = [named.pop(key) for key in list(named) if re.search(r"body\..*weight$", key)]
        groups: list[dict[str, Any]] = [
            {"params": list(named.values())},
            {"params": list(self._model[1].parameters()), "lr": _SCHEDULE_RATE},
        ]
        self._optimisers = [
            torch.optim.Muon(
                [{"params": matrices}], learning_rate, weight_decay=0.02, momentum=0.9
            ),
            torch.optim.Adam(groups, _ADAM_SHARE * learning_rate, (0.9, 0.99), fused=True),
        ]
        self._decays = [
            torch.optim.lr_scheduler.LambdaLR(
                optimiser, lambda step: min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
            )
            for optimiser in self._optimisers
        ]

    def step(self, loss: Tensor) -> None:
        self._model.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        if not nn.utils.clip_grad_norm_(self._model.parameters(), 1.0).isfinite():
            self._model.zero_grad()
        for optimiser, decay in zip(self._optimisers, self._decays, strict=True):
            optimiser.step()
            decay.step()
        self._ema.update_parameters(self._model)

    def averaged(self) -> tuple[dict[str, Prior], dict[str, Preset]]:
        average: Any = self._ema.module
        priors, schedules = average
        return dict(priors), {
            name: Preset(start.network, schedules[name].freeze())
            for name, start in self._presets.items()
        }
