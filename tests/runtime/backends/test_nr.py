"""The 5G kernels on each instruction set: against the reference, and in each layout."""

import ctypes
import functools

import numpy as np
import pytest

from nr_support import SETTINGS, make_estimator, receive, run_request
from rcflow.runtime.backends.nr import GRID_RESULT
from rcflow.runtime.backends.nr.c_structs import ResourceLayout

FLOAT, INT16, BFLOAT16 = range(3)
UNTOUCHED = 0x7FFF


@functools.cache
def reference_answers(name, antennas):
    estimator = make_estimator(antennas, **SETTINGS[name], backend="reference")
    grid = receive(estimator, antennas=antennas, slot=13, doppler=100)
    noise_vars = grid.noise_var, None, grid.noise_var * np.geomspace(0.7, 9, antennas)
    return grid, [(each, estimator.estimate(grid.y, each, slot=13)) for each in noise_vars]


# Nine antennas fill one vector of signals and begin another.
@pytest.mark.parametrize(
    ("name", "antennas"),
    [*((name, 9) for name in SETTINGS), ("srs", 1), ("dmrs", 2), ("dmrs-fast-thrice", 1)],
)
def test_the_backends_agree(native, name, antennas):
    estimator = make_estimator(antennas, **SETTINGS[name], backend=native)
    grid, answers = reference_answers(name, antennas)
    for noise_var, expected in answers:
        ours = estimator.estimate(grid.y, noise_var, slot=13)
        assert ours.h.shape == grid.h.shape
        difference, error = (np.mean(np.abs(expected.h - h) ** 2) for h in (ours.h, grid.h))
        assert difference < 0.02 * error
        np.testing.assert_allclose(ours.err_var, expected.err_var, rtol=0.1)
        np.testing.assert_array_equal(ours.suspect, expected.suspect)
        np.testing.assert_array_equal(ours.calls, expected.calls)
        np.testing.assert_allclose(ours.noise_var, expected.noise_var, rtol=1e-3)
        np.testing.assert_allclose(ours.snr_db, expected.snr_db, atol=0.05)
        np.testing.assert_allclose(ours.timing_offset, expected.timing_offset, atol=1e-10)
        np.testing.assert_allclose(ours.frequency_offset, expected.frequency_offset, atol=2)


def encode(values, form, scale):
    """Rounds to the nearest, and ties to even."""
    parts = np.stack([values.real, values.imag], -1).astype(np.float32) / np.float32(scale)
    if form == INT16:
        return parts.round().clip(-32768, 32767).astype(np.int16)
    bits = parts.view(np.uint32)
    return parts if form == FLOAT else ((bits + 0x7FFF + (bits >> 16 & 1)) >> 16).astype(np.uint16)


def decode(parts, form, scale):
    values = (parts.astype(np.uint32) << 16).view(np.float32) if form == BFLOAT16 else parts
    return (scale * (values @ np.array([1, 1j]))).astype(np.complex64)


def laid_out(parts, order):
    """The same entries inside a larger array. Returns that array, their view, and its strides."""
    axes = list(range(parts.ndim - 1))
    if order == "subcarriers last":
        axes.append(axes.pop(2))  # the subcarriers, in y and in h
    elif order == "scattered":
        axes.reverse()
    margins = [1] + [order != "together"] * (len(axes) - 1)
    shape = [parts.shape[axis] + 2 * margin for axis, margin in zip(axes, margins, strict=True)]
    store = np.full((*shape, 2), UNTOUCHED, parts.dtype)
    view = store[tuple(slice(1, -1) if margin else slice(None) for margin in margins)]
    view = view.transpose(*np.argsort(axes), -1)
    view = view[::-1, ::-1] if order == "scattered" else view
    view[...] = parts
    return store, view, [stride // (2 * view.itemsize) for stride in view.strides[:-1]]


@pytest.mark.parametrize("order", ["together", "subcarriers last", "scattered"])
@pytest.mark.parametrize("form", [FLOAT, INT16, BFLOAT16])
@pytest.mark.parametrize("name", ["srs-users", "dmrs-double", "dmrs-type-2-short"])
def test_every_format_and_layout(native, name, form, order):
    estimator, scale = make_estimator(3, **SETTINGS[name], backend=native), 2.0**-11
    grid, signal = receive(estimator, antennas=3), estimator._signal
    y_parts = encode(grid.y.reshape(3, signal.symbols, -1), form, scale)
    _, y, (antenna, symbol, subcarrier) = laid_out(y_parts, order)
    expected = estimator.estimate(decode(y, form, scale).reshape(grid.y.shape), grid.noise_var)
    channel = expected.h.reshape(signal.users, signal.symbols, -1, 3, signal.ports)
    results, noise = np.zeros(signal.users, GRID_RESULT), ctypes.c_double(grid.noise_var)
    for h_scale in scale, scale / 64:
        wanted = encode(channel, form, h_scale)
        store, h, strides = laid_out(0 * wanted, order)
        run_request(
            estimator,
            y=y.ctypes.data,
            h=h.ctypes.data,
            y_layout=ResourceLayout(0, symbol, subcarrier, antenna, 0, form, scale),
            h_layout=ResourceLayout(*strides, form, h_scale),
            noise_var=ctypes.addressof(noise),
            results=results.ctypes.data,
        )
        np.testing.assert_array_equal(h, wanted)
        np.testing.assert_allclose(results["snr_db"], expected.snr_db, atol=0.01)
        unheld = encode(channel, FLOAT, h_scale).round()
        saturated = (wanted != unheld).reshape(signal.users, -1).sum(1) * (form == INT16)
        np.testing.assert_array_equal(results["saturated"], saturated)
        h[...] = UNTOUCHED
        assert (store == UNTOUCHED).all()  # nothing around it was written
    assert saturated.all() == (form == INT16)
