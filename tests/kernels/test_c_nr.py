"""The C ABI for reference signals: real time, sanitizers, emulated Arm, and layouts."""

import ctypes
import platform
import struct
import subprocess

import numpy as np
import pytest

from nr_support import SETTINGS, make_estimator, receive
from rcflow.runtime import InputError, SrsEstimator
from rcflow.runtime.backends.c_library import check, load_library
from rcflow.runtime.backends.nr import GRID_RESULT
from rcflow.runtime.backends.nr.c_structs import NrRequest, ResourceLayout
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


def run_request(estimator, **fields):
    request = NrRequest(ctypes.sizeof(NrRequest), **fields)
    check(
        load_library().rcflow_nr_run(estimator._receiver.workers[0]._context, ctypes.byref(request))
    )


def encode(values, form, scale):
    parts = np.stack([values.real, values.imag], -1).astype(np.float32) / scale
    if form == 1:
        return parts.round().astype(np.int16)
    return (parts.view(np.uint32) >> 16).astype(np.uint16)


def decode(parts, form, scale):
    values = parts if form == 1 else (parts.astype(np.uint32) << 16).view(np.float32)
    return scale * (values @ np.array([1, 1j]))


def scattered(parts):
    """The same entries inside a larger array, with the axes reversed and the first backwards."""
    shape = parts.shape[:-1]
    store = np.full((*(size + 2 for size in shape[::-1]), 2), 0x7FFF, parts.dtype)
    view = store[(slice(1, -1),) * len(shape)].transpose(*reversed(range(len(shape))), -1)[::-1]
    view[...] = parts
    return store, view, [stride // (2 * view.itemsize) for stride in view.strides[:-1]]


@pytest.mark.parametrize("form", [1, 2])
@pytest.mark.parametrize("name", ["srs-users", "dmrs-double"])
def test_strided_int16_and_bf16_grids(name, form):
    estimator, scale = make_estimator(**SETTINGS[name]), 2.0**-11
    grid, is_srs = receive(estimator), name.startswith("srs")
    _, y, (antenna, symbol, subcarrier) = scattered(
        encode(grid.y[:, None] if is_srs else grid.y, form, scale)
    )
    store, h, strides = scattered(encode(0 * (grid.h[:, None] if is_srs else grid.h), form, scale))
    results, noise = np.zeros(len(h), GRID_RESULT), ctypes.c_double(grid.noise_var)
    fields = {
        "y": y.ctypes.data,
        "h": h.ctypes.data,
        "y_layout": ResourceLayout(0, symbol, subcarrier, antenna, 0, form, scale),
        "noise_var": ctypes.addressof(noise),
        "results": results.ctypes.data,
    }
    run_request(estimator, h_layout=ResourceLayout(*strides, form, scale), **fields)
    expected = estimator.estimate(decode(y, form, scale).reshape(grid.y.shape), grid.noise_var)
    np.testing.assert_allclose(decode(h, form, scale).reshape(grid.h.shape), expected.h, atol=0.02)
    np.testing.assert_allclose(results["snr_db"], expected.snr_db, atol=0.01)
    assert np.count_nonzero(store != 0x7FFF) == h.size  # nothing around it was written
    assert not results["saturated"].any()
    run_request(estimator, h_layout=ResourceLayout(*strides, form, scale / 64), **fields)
    assert results["saturated"].all() == (form == 1)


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
