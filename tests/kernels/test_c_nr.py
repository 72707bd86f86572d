"""The C ABI for reference signals: real time, sanitizers, emulated Arm, and layouts."""

import platform
import struct
import subprocess

import numpy as np
import pytest

from nr_support import SETTINGS, make_estimator, receive, run_request
from rcflow.runtime import InputError, SrsEstimator
from rcflow.runtime.backends.nr.c_structs import ResourceLayout
from rcflow.runtime.backends.nr.native import c_options
from rcflow.runtime.model.bundle import model_path

pytestmark = pytest.mark.skipif(platform.system() != "Linux", reason="the driver needs glibc")


def run_driver(driver, name, *more, antennas=3):
    """Checks the estimate against Python's, and returns the three counts."""
    estimator = make_estimator(antennas, **SETTINGS[name])
    grid, options = receive(estimator, 15, antennas, 3), c_options(estimator._receiver._setup)
    expected, preset = estimator.estimate(grid.y, grid.noise_var, slot=3), options.preset
    sizes = 2 * grid.y.size, 2 * grid.h.size, expected.err_var.size
    header = struct.pack(
        "4Qd16s", isinstance(estimator, SrsEstimator), *sizes, grid.noise_var, preset
    )
    command = [*driver, model_path("generic-wideband"), *more]
    done = subprocess.run(
        command, input=header + bytes(options) + grid.y.tobytes(), capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    h = np.frombuffer(done.stdout, np.complex64).reshape(grid.h.shape)
    assert np.mean(np.abs(h - expected.h) ** 2) < 0.02 * np.mean(np.abs(h - grid.h) ** 2)
    return [int(count) for count in done.stderr.split()]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_slot_neither_allocates_nor_locks_nor_enters_the_kernel(program, name):
    assert run_driver(program("nr_driver"), name) == [0, 0, 0]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="elsewhere it counts only allocations")
def test_the_driver_would_notice(program):
    assert all(run_driver(program("nr_driver"), "srs-short", "control"))


@pytest.mark.extra_build
@pytest.mark.parametrize("name", SETTINGS)
def test_clean_under_sanitizers(program, name):
    run_driver(program("nr_driver", "asan"), name, antennas=1 + 2 * (len(name) % 2))


@pytest.mark.extra_build
@pytest.mark.parametrize("name", ["srs-two-combs", "dmrs-type-2-short", "dmrs-fast-type-2"])
def test_neon_under_emulation(program, name):
    assert run_driver(program("nr_driver", "arm"), name)[0] == 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"y": None}, "y and h must not be NULL"),
        ({"slot": 20}, "slot: expected"),
        ({"flags": 4}, "flags: expected"),
        ({"y_layout": ResourceLayout(format=3)}, "layout: expected RCFLOW_CF32"),
        ({"h_layout": ResourceLayout(port_stride=1)}, "layout: expected a stride for every axis"),
        ({"h_layout": ResourceLayout(scale=1e-37)}, "overflowed"),
    ],
)
def test_a_bad_request_is_named(fields, message):
    estimator = make_estimator(**SETTINGS["srs-short"])
    grid = receive(estimator)
    y, h = 1000 * grid.y, np.empty(grid.h.shape, np.complex64)
    with pytest.raises(InputError, match=message):
        run_request(estimator, **{"y": y.ctypes.data, "h": h.ctypes.data} | fields)
