"""Between checkpoints, which PyTorch trains, and bundles, which the runtime runs."""

from __future__ import annotations

import torch

from rcflow.export.onnx_model import to_onnx
from rcflow.export.tracing import trace
from rcflow.runtime.bundle import Bundle, Network
from rcflow.runtime.errors import InputError
from rcflow.runtime.geometry import Geometry
from rcflow.training.checkpoint import Checkpoint
from rcflow.training.networks import describe, rebuild


def to_bundle(checkpoint: Checkpoint) -> Bundle:
    config = checkpoint.priors["main"].config
    site = Geometry.parse(config.site_shape) if config.site_shape else None
    antennas = site.axes if site else (4,) * (4 if config.planar else 2)
    networks = {}
    for name, prior in checkpoint.priors.items():
        if not all(value.isfinite().all() for value in prior.parameters()):
            raise InputError(f"checkpoint: expected finite weights in network {name!r}, got NaN")
        program = trace(prior, antennas)
        onnx = to_onnx(program, config.planar)
        networks[name] = Network(program, onnx, describe(prior))
    return Bundle(
        checkpoint.name, config.planar, site, networks, checkpoint.presets, checkpoint.provenance
    )


def to_checkpoint(bundle: Bundle) -> Checkpoint:
    """A program's arrays are its network's weights, so any bundle can be trained further."""
    priors = {}
    for name, network in bundle.networks.items():
        priors[name] = rebuild(network.config)
        weights = network.program.weights()
        priors[name].load_state_dict({key: torch.tensor(array) for key, array in weights.items()})
    return Checkpoint(bundle.name, priors, bundle.presets, bundle.provenance)
