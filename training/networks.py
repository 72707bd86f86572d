"""The networks that a checkpoint or a bundle may hold, and how each is described there."""

from __future__ import annotations

import dataclasses
from typing import Any

from rcflow.training.paper_unet import PaperConfig, PaperUNet
from rcflow.training.prior import CompactPrior, PriorConfig

Prior = CompactPrior | PaperUNet


def describe(prior: Prior) -> dict[str, Any]:
    kind = {"architecture": "paper"} if isinstance(prior, PaperUNet) else {}
    return kind | dataclasses.asdict(prior.config)


def rebuild(description: dict[str, Any]) -> Prior:
    """The network, with fresh weights."""
    options = dict(description)
    if options.pop("architecture", "compact") == "paper":
        return PaperUNet(PaperConfig(**options))
    return CompactPrior(PriorConfig(**options))
