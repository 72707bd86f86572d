"""NMSE against SNR, for a model's presets and the baselines, on the same observations."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from rcflow.evaluation import baselines
from rcflow.evaluation.metrics import mean_db, relative_errors
from rcflow.runtime import Estimator
from rcflow.runtime.measurement import mean_power
from rcflow.training.observations import noise_variance, observe

Array = NDArray[Any]


@dataclass(frozen=True)
class Curves:
    snr_db: list[float]
    nmse_db: dict[str, list[float]]
    # For each estimator, how far its mean `err_var` lies above its real error.
    err_var_offset_db: dict[str, list[float]]


def accuracy_curves(
    channels: Array,
    pilot_draws: Sequence[Array],
    snr_db: Sequence[float],
    make_estimators: Callable[[Array], dict[str, Estimator]],
    rng: np.random.Generator,
    *,
    covariance_samples: Array | None = None,
    blind: bool = False,
) -> Curves:
    """`channels [N, Nr, Nt]` have unit mean power. Each draw of pilots gets fresh noise."""
    errors: dict[str, Array] = defaultdict(lambda: np.zeros(len(snr_db)))
    predicted: dict[str, Array] = defaultdict(lambda: np.zeros(len(snr_db)))
    powers = mean_power(channels)
    with tqdm(total=len(pilot_draws) * len(snr_db), desc="evaluating", delay=1, leave=False) as bar:
        for pilots in pilot_draws:
            estimators = make_estimators(pilots)
            linear = _baselines(pilots, channels, covariance_samples)
            for index, snr in enumerate(snr_db):
                noise_var = float(noise_variance(snr, pilots))
                y = observe(channels, pilots, noise_var, rng)
                for name, estimator in estimators.items():
                    result = estimator.estimate(y, None if blind else noise_var)
                    errors[name][index] += relative_errors(result.h, channels).mean()
                    predicted[name][index] += np.mean(result.err_var.ravel() / powers)
                for name, baseline in linear.items():
                    errors[name][index] += relative_errors(baseline(y, noise_var), channels).mean()
                bar.update()
    return Curves(
        list(snr_db),
        {name: _decibels(total / len(pilot_draws)) for name, total in errors.items()},
        {name: _decibels(total / errors[name].clip(1e-30)) for name, total in predicted.items()},
    )


def _baselines(
    pilots: Array, channels: Array, samples: Array | None
) -> dict[str, baselines.Baseline]:
    found = {}
    transmit = functools.partial(baselines.transmit_lmmse, pilots)
    if samples is not None:
        if channels.shape[1] * pilots.shape[1] <= baselines.MAX_JOINT_OBSERVATIONS:
            found["joint LMMSE"] = baselines.joint_lmmse(pilots, samples)
        found["LMMSE"] = transmit(samples)
    elif len(channels) > 1:
        found["LMMSE"] = baselines.cross_fitted(transmit, channels)
    return found | {"least squares": baselines.least_squares(pilots)}


def _decibels(ratios: Iterable[float]) -> list[float]:
    return [mean_db(ratio) for ratio in ratios]
