"""Prints each case's distance from the reference, in dB. Arguments: a program, and g++'s flags."""

import dataclasses
import sys
import warnings

import numpy as np
import pytest

from nr_support import SETTINGS, make_estimator, receive
from rcflow.channels.draws import complex_normal
from rcflow.channels.observations import impulses
from rcflow.evaluation.metrics import nmse_db
from rcflow.export.onnx.model import to_onnx
from rcflow.export.precision import PrecisionPlan
from rcflow.runtime import Estimator
from rcflow.runtime.backends.gpu import kernels, layout
from rcflow.runtime.geometry import ArrayKind
from rcflow.runtime.model.artifacts import Artifact
from rcflow.runtime.model.bundle import Preset, load_bundle
from rcflow.runtime.solver.narrowband.schedule import COLUMNS, RayUse
from simulated_gpu import SimulatedGpu
from wideband_support import make_band

BACKENDS = "tensorrt", "reference"


def compare(name, estimators, y, noise_var):
    pairs = ([each.estimate(y, v).h for each in estimators] for v in (noise_var, None))
    print(name, max(nmse_db(*(h.reshape(1, 1, -1) for h in pair)) for pair in pairs), flush=True)


def matrices():
    bundle, rng = load_bundle("generic"), np.random.default_rng(0)
    network, schedule = bundle.networks["fast"], bundle.presets["fast"].schedule
    table = schedule.table.copy()
    for column in ("anchor", "draw", "latch"):
        table[:, 1, COLUMNS.index(column)] = 0.05
    # More entries than a block has threads, and both ways of finding the noise.
    for precision, (rx, tx, count) in {
        "fp32": (9, 37, 30),
        "fp16": (5, 7, 12),
        "bf16": (1, 3, 2),
    }.items():
        rays = RayUse.ALWAYS if precision == "fp16" else RayUse.NEVER
        bundle.presets["fast"] = Preset(
            "fast", dataclasses.replace(schedule, table=table, rays=rays)
        )
        graph = to_onnx(network.program, ArrayKind.LINEAR, PrecisionPlan(precision))
        bundle.networks["fast"] = dataclasses.replace(
            network, typed={precision: Artifact({}, graph)}
        )
        if precision == "bf16":  # with the whole network in the engine
            patches.setattr("rcflow.runtime.backends.narrowband.gpu_prior._cut_of", lambda _: None)
        pilots = complex_normal(rng, (tx, count))
        y = np.ones((2, rx, tx)) @ pilots + complex_normal(rng, (2, rx, count))
        y[1] += impulses((rx, count), 1, rng)
        estimators = [
            Estimator(pilots, rx, bundle, "fast", b, precision=precision) for b in BACKENDS
        ]
        compare(precision, estimators, y, 1)


def slots():
    for pilots, subbands in ("hole", 60), ("few", 8), ("varying", 9):
        band = make_band("2*3x2", subbands, pilots, 20, longest=0.6)
        estimators = [band.estimator(backend=each, preset="fast") for each in BACKENDS]
        compare(pilots, estimators, band.y, band.noise_var)
    for name in "srs-two-combs", "dmrs-type-2-short", "dmrs-fast-type-2":
        settings = SETTINGS[name] | {"preset": "fast"}
        estimators = [make_estimator(3, **settings, backend=each) for each in BACKENDS]
        grid = receive(estimators[1], antennas=3)
        compare(name, estimators, grid.y, grid.noise_var)


warnings.simplefilter("ignore")
patches, is_narrowband = pytest.MonkeyPatch(), sys.argv[1] == kernels.NARROWBAND
# A slot has so many barriers that a full block of real threads would take minutes.
SimulatedGpu(patches, layout.THREADS if is_narrowband else 2, sys.argv[2])
patches.setattr("rcflow.runtime.backends.gpu.self_check.check", lambda *_: None)
matrices() if is_narrowband else slots()
