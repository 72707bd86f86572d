"""What training minimises: denoising along the flow, and along the solver's own path."""

from __future__ import annotations

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from rcflow.runtime.geometry import Geometry
from rcflow.runtime.measurement import normalise
from rcflow.runtime.pilots import PilotFactors
from rcflow.training.networks import Prior
from rcflow.training.problems import Problem
from rcflow.training.unrolled import FittedSchedule, solve_unrolled

_TIME_RANGE = (0.005, 6.0)
_ERROR_WEIGHT = 0.1
_PATH_WEIGHT = 0.3


def flow_loss(
    prior: Prior,
    geometry: Geometry,
    channels: NDArray[np.complex64],
    generator: torch.Generator,
) -> Tensor:
    """Flow matching on `h + t n`, whose velocity is `n`, with `t` log-uniform.

    The loss is the mean of each sample's log error; its gradient is the paper's weighting.
    """
    h = torch.from_numpy(channels).view(-1, *geometry.axes)
    t = torch.empty(len(h)).uniform_(*map(math.log, _TIME_RANGE), generator=generator).exp()
    noise = torch.randn(h.shape, dtype=h.dtype, generator=generator)
    output = prior(h + t.view(-1, *[1] * len(geometry.axes)) * noise, t)
    velocity_error = _squared_error(output.estimate, h) / t.square()
    return _denoising_loss(velocity_error, output.error_ratio)


def solver_loss(prior: Prior, schedule: FittedSchedule, problem: Problem) -> Tensor:
    """The log error of the solver's result, and more lightly of each call on the way.

    The solver's states differ from the flow's: their noise gathers in the strong receive beams.
    """
    factors = PilotFactors.of(problem.pilots)
    measurement = normalise(factors, problem.y, problem.noise_var, problem.channel_power)
    h = torch.tensor(problem.channels / measurement.amplitude[:, None, None], dtype=torch.complex64)
    path = solve_unrolled(prior, schedule, problem.geometry, factors, measurement)
    error = _squared_error(path.h, h)
    on_path = [_denoising_loss(_squared_error(each, h), guess) for each, guess in path.calls]
    final = (error / torch.tensor(measurement.noise, dtype=torch.float32)).log().mean()
    return final + _variance_loss(path.err_var, error) + _PATH_WEIGHT * torch.stack(on_path).mean()


def _squared_error(estimate: Tensor, h: Tensor) -> Tensor:
    return torch.view_as_real(estimate - h).square().flatten(1).mean(1) * 2 + 1e-12


def _denoising_loss(error: Tensor, predicted: Tensor) -> Tensor:
    return error.log().mean() + _ERROR_WEIGHT * _variance_loss(predicted, error)


def _variance_loss(predicted: Tensor, error: Tensor) -> Tensor:
    """The Gaussian likelihood of the error, least where the prediction is its mean.

    Past a ratio of three it grows as a logarithm, so that one failure cannot steer a step.
    """
    ratio = error.detach() / (predicted + 1e-14)
    softened = ratio.clamp(max=3) + 3 * (ratio / 3).clamp(min=1).log()
    return (softened - ratio.log() - 1).mean()
