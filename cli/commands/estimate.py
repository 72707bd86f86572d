"""Estimate channels from observations."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from rcflow.cli import options
from rcflow.cli.readers import ArrayFile, read_arrays
from rcflow.cli.writers import check_outputs, check_suffix, write_arrays
from rcflow.evaluation.metrics import nmse_db
from rcflow.runtime import Estimate, Estimator, InputError, validation
from rcflow.runtime.geometry import Geometry
from rcflow.runtime.paper import PAPER_PRESET

_ITEMS_PER_UPDATE = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("observations", type=Path, help="an .npz with y, pilots and noise_var")
    options.add_output(parser, "an .npz for h, err_var and noise_var")
    options.add_model(parser)
    parser.add_argument(
        "--preset", default="balanced", help="fast, balanced (default), accurate or paper"
    )
    options.add_backend(parser)
    options.add_shape(parser)
    parser.add_argument("--channel-power", type=options.positive, help="E|h|^2, if known")
    parser.add_argument(
        "--estimate-noise", action="store_true", help="estimate the noise variance from y"
    )
    options.add_seed(parser)
    options.add_paper(parser)


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.output], [arguments.observations, arguments.model])
    check_suffix(arguments.output, ".npz")
    paper = options.paper_options(arguments, arguments.preset == PAPER_PRESET)
    file = read_arrays(arguments.observations)
    y, pilots = file.require("y"), validation.check_pilots(file.require("pilots", "p"))
    if y.ndim < 2 or y.size == 0:
        raise InputError(f"y: expected shape [..., Nr, {pilots.shape[1]}], got {y.shape}")
    geometry = arguments.shape or _stored_shape(file) or Geometry.of(y.shape[-2], len(pilots))
    y = validation.complex_matrices("y", y)
    validation.check_y_shape(y.shape, geometry.rx_antennas, pilots.shape[1])
    noise_var = None if arguments.estimate_noise else _stored_noise(file, y.shape[:-2])
    estimator = Estimator(
        pilots,
        geometry.rx,
        arguments.model,
        arguments.preset,
        arguments.backend,
        arguments.threads,
        channel_power=arguments.channel_power,
        tx_antennas=geometry.tx,
        precision=arguments.precision,
        paper=paper if arguments.preset == PAPER_PRESET else None,
        seed=arguments.seed,
    )
    result = _estimate_with_progress(estimator, y, noise_var, _ITEMS_PER_UPDATE * arguments.threads)
    write_arrays(arguments.output, **vars(result))

    count = math.prod(y.shape[:-2])
    print(f"{arguments.output}: {count} estimates of {geometry} antennas, on {estimator.backend}")
    truth = file.find("h")
    comparable = truth is not None and truth.shape == result.h.shape and truth.dtype.kind in "fc"
    if truth is not None and comparable and truth.any(axis=(-2, -1)).all():
        print(f"NMSE against the file's h: {nmse_db(result.h, truth):.2f} dB")


def _stored_shape(file: ArrayFile) -> Geometry | None:
    text = file.find("array_shape")
    return None if text is None else Geometry.parse(str(text))


def _stored_noise(file: ArrayFile, items: tuple[int, ...]) -> NDArray[np.float64]:
    stored = file.find("noise_var", "sigma2")
    if stored is None:
        raise InputError(f"{file.path}: expected a variable named noise_var, or --estimate-noise")
    return validation.check_noise(stored, items)


def _estimate_with_progress(
    estimator: Estimator, y: NDArray[Any], noise_var: NDArray[np.float64] | None, step: int
) -> Estimate:
    flat = y.reshape(-1, *y.shape[-2:])
    parts = []
    with tqdm(total=len(flat), desc="estimating", delay=1, leave=False) as bar:
        for start in range(0, len(flat), step):
            items = slice(start, start + step)
            parts.append(
                estimator.estimate(flat[items], None if noise_var is None else noise_var[items])
            )
            bar.update(len(parts[-1].h))
    joined = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
    return Estimate(**{k: v.reshape(y.shape[:-2] + v.shape[1:]) for k, v in joined.items()})
