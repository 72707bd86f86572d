"""Training a prior as a recipe says."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from tqdm import tqdm

from rcflow.runtime.bundle import Preset
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.schedule import PRESET_CALLS, tracked_schedule
from rcflow.training.checkpoint import Checkpoint
from rcflow.training.clusters import training_channels
from rcflow.training.networks import Prior
from rcflow.training.objectives import flow_loss, solver_loss
from rcflow.training.prior import CompactPrior, PriorConfig
from rcflow.training.problems import draw_problem
from rcflow.training.recipe import Recipe
from rcflow.training.trainer import Trainer

ChannelSource = Callable[[Geometry, int, np.random.Generator], NDArray[np.complex64]]

# Short schedules teach the prior as much as long ones, at a fraction of the cost.
_PRESET_SHARES = {"fast": 0.42, "balanced": 0.44, "accurate": 0.14}
_CHECKPOINT_STEPS = 500


def use_threads(count: int) -> None:
    """Set up PyTorch for a process that only trains."""
    torch.set_num_threads(count)
    torch.set_flush_denormal(True)


def stored_channels(channels: NDArray[np.complex64]) -> ChannelSource:
    """A source that picks from `[N, Nr, Nt]` channels of unit mean power."""
    return lambda _, count, rng: channels[rng.integers(0, len(channels), count)]


def untrained(recipe: Recipe) -> Checkpoint:
    geometry = recipe.geometries[0]
    site_shape = str(geometry) if recipe.site_specific else ""
    with torch.random.fork_rng([]):
        torch.manual_seed(recipe.seed)
        priors: dict[str, Prior] = {
            network: CompactPrior(PriorConfig(tuple(w), recipe.passes, geometry.planar, site_shape))
            for network, w in (("main", recipe.widths), ("fast", recipe.fast_widths))
            if w
        }
    presets = {
        name: Preset(name if name in priors else "main", tracked_schedule(calls))
        for name, calls in PRESET_CALLS.items()
    }
    return Checkpoint(recipe.name, priors, presets, {})


def train(
    recipe: Recipe,
    start: Checkpoint,
    source: ChannelSource = training_channels,
    pilots: NDArray[Any] | None = None,
) -> Iterator[Checkpoint]:
    """Train `start` in place, yielding the EMA model now and then, and at the end."""
    rng = np.random.default_rng(recipe.seed)
    generator = torch.Generator().manual_seed(recipe.seed)
    trainer = Trainer(
        start.priors, start.presets, recipe.steps, recipe.learning_rate, recipe.ema_decay
    )
    preset_shares = {name: _PRESET_SHARES.get(name, 0.3) for name in start.presets}
    progress = tqdm(range(1, recipe.steps + 1), "training", unit="step", mininterval=1)
    recent: list[float] = []
    for step in progress:
        geometry = Geometry.parse(_pick(recipe.shapes, rng))
        entries = geometry.rx_antennas * geometry.tx_antennas
        batch = max(1, round(recipe.batch * (1024 / entries) ** 0.7))
        preset = _pick(preset_shares, rng)
        prior = start.priors[start.presets[preset].network]
        if step <= recipe.flow_steps or rng.random() < recipe.flow_share:
            loss = flow_loss(prior, geometry, source(geometry, 2 * batch, rng), generator)
        else:
            problem = draw_problem(geometry, source(geometry, batch, rng), rng, pilots)
            loss = solver_loss(prior, trainer.schedules[preset], problem)
        trainer.step(loss)
        recent.append(loss.item())
        if step % _CHECKPOINT_STEPS == 0 or step == recipe.steps:
            progress.set_postfix(loss=f"{np.nanmedian(recent):.3f}", refresh=False)
            recent.clear()
            provenance = {"recipe": dataclasses.asdict(recipe), "steps_done": step}
            yield Checkpoint(recipe.name, *trainer.averaged(), start.provenance | provenance)


def _pick(shares: dict[str, float], rng: np.random.Generator) -> str:
    weights = np.array(list(shares.values()), np.float64)
    return list(shares)[rng.choice(len(weights), p=weights / weights.sum())]
