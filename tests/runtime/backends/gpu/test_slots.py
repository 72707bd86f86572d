"""Whole slots on `tensorrt`: on the simulated device, and on a real one if present."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_support import InterfaceOnly, on_device
from nr_support import SETTINGS, make_estimator, receive
from rcflow.calibration.band_precision import with_band_precision
from rcflow.channels import flaws
from rcflow.channels.pilot_families import STRUCTURED_PILOTS
from rcflow.runtime import InputError
from rcflow.runtime.backends.wideband import BandSetup
from rcflow.runtime.model.wideband import load_band_model
from wideband_support import PILOT_KINDS, band_pilots, make_band

BACKENDS = "tensorrt", "reference"
SMALL = make_band("2*3x2", 24, count=3)


def assert_slots_agree(ours, expected, share=1e-3):
    """The difference is a small share of the estimate's own error."""
    h = ours.h if isinstance(ours.h, np.ndarray) else ours.h.to_host()
    assert np.mean(np.abs(h.astype(complex) - expected.h) ** 2) <= share * expected.err_var.mean()
    np.testing.assert_allclose(ours.err_var, expected.err_var, rtol=share**0.5)
    np.testing.assert_allclose(ours.noise_var, expected.noise_var, rtol=1e-3)
    for name in ("calls", "tracked", "suspect"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))


def check(band, preset="fast", noise_vars=None, share=1e-3):
    estimators = [band.estimator(backend=name, preset=preset) for name in BACKENDS]
    uneven = band.noise_var * np.geomspace(0.5, 30, band.rx.antennas)[None]
    for noise_var in noise_vars or (band.noise_var, None, uneven):
        assert_slots_agree(*(each.estimate(band.y, noise_var) for each in estimators), share)


@pytest.mark.parametrize("pilots", PILOT_KINDS)
def test_every_kind_of_pilots(gpu, pilots):
    band = make_band("2*3*2x4", 40, pilots, 15, count=3)
    # Ports in turn make a path tie with its aliases, and rounding then decides. With uneven noise,
    # a change in the last bit of y moves the reference itself by a tenth of err_var.
    loosely = {"noise_vars": (band.noise_var, None), "share": 0.02}
    check(band, **loosely if pilots == "turns" else {})


@pytest.mark.parametrize(("pilots", "preset"), [("alone", "accurate"), ("few", "balanced")])
def test_beams_at_both_ends_and_a_band_in_segments(gpu, pilots, preset):
    check(make_band("2*3x1*6", 130, pilots, 25, 1, longest=0.7, scatterers=60), preset, [0.003])


@given(
    shape=st.sampled_from(["1x1", "1x3", "5x1", "3x2"]),
    subbands=st.sampled_from([1, 2, 3, 17]),
    pilots=st.sampled_from(["alone", "spare", "few"]),
    snr_db=st.integers(-20, 50),
)
def test_small_and_odd_sizes(simulated, shape, subbands, pilots, snr_db):
    band = make_band(shape, subbands, pilots, snr_db)
    check(band, noise_vars=[band.noise_var])


@pytest.mark.parametrize("pilots", ["shared", "turns"])
def test_a_loop_that_loses_its_way_is_stopped(gpu, pilots, monkeypatch):
    """With one pilot for 32 ports no two backends agree, so the self-check is left out."""
    monkeypatch.setattr("rcflow.runtime.backends.gpu.self_check.check", lambda *_: None)
    turns = np.eye(32)[np.arange(16), :, None] * (np.arange(16) != 1)[:, None, None]
    matrices = band_pilots("few", 32, 16)[:, :1] if pilots == "shared" else turns
    band = make_band("4x32", 16, matrices.astype(np.complex64), 30, longest=0.1)
    assert band.nmse_db(backend="tensorrt") < 3


@pytest.mark.parametrize("flaw", [flaws.clipping, flaws.dc_offset, flaws.interferer])
def test_flaws_are_flagged_alike(gpu, flaw):
    band = make_band("8x2", 48, "dft", 20)
    spoiled = band._replace(
        y=flaw(band.y, 1.2 if flaw is flaws.dc_offset else 0.4, np.random.default_rng(1))
    )
    check(spoiled, noise_vars=[band.noise_var])


def test_what_structured_pilots_miss_is_counted_alike(gpu):
    band = make_band("4x8", 16, STRUCTURED_PILOTS["beams"](8, np.arange(5)), 20)
    check(band, noise_vars=[band.noise_var])


def test_starts_scales_silence_and_bad_input(gpu):
    ours, reference = (SMALL.estimator(backend=name, preset="fast") for name in BACKENDS)
    start = 1j * SMALL.h * np.array([1, 0, 1e-20])[:, None, None, None]
    for scale, settings in (1, {"start": start}), (2.0**-60, {}), (2.0**50, {"follow": True}):
        y = SMALL.y[[0, 0, 2]] * scale
        results = [e.estimate(y, SMALL.noise_var * scale**2, **settings) for e in (ours, reference)]
        assert_slots_agree(*results)
        assert results[0].tracked.any() == bool(settings)
    for noise_var in 0.0, 1.0, None:
        assert_slots_agree(*(each.estimate(0 * SMALL.y, noise_var) for each in (ours, reference)))
    with pytest.raises(InputError, match="y: expected finite"):
        ours.estimate(on_device(SMALL.y * np.nan), 1)
    assert ours.backend == "tensorrt"


@pytest.mark.parametrize("name", SETTINGS)
def test_every_signal(gpu, name):
    settings = SETTINGS[name] | {"preset": "fast"}
    estimators = [make_estimator(4, **settings, backend=each) for each in BACKENDS]
    grids = [receive(estimators[1], snr_db, 4, 13, doppler=100, seed=snr_db) for snr_db in (5, 25)]
    y, stated = np.stack([grid.y for grid in grids]), np.array([grid.noise_var for grid in grids])
    for noise_var in stated, None, np.outer(stated, [0.7, 1, 1.5, 9]):
        ours, expected = (each.estimate(y, noise_var, slot=13) for each in estimators)
        assert_slots_agree(ours, expected)
        np.testing.assert_allclose(ours.snr_db, expected.snr_db, atol=0.05)
        np.testing.assert_allclose(ours.timing_offset, expected.timing_offset, atol=1e-10)
        np.testing.assert_allclose(ours.frequency_offset, expected.frequency_offset, atol=0.5)


@pytest.mark.parametrize("name", ["srs-short", "dmrs-type-2-short"])
def test_a_grid_on_the_device_at_any_scale(gpu, name):
    ours, reference = (make_estimator(**SETTINGS[name], backend=b) for b in BACKENDS)
    grid = receive(reference)
    is_pilot = reference.pilots().any(0)
    for scale in 1, 2.0**-60, 0:
        y, noise_var = np.where(is_pilot, grid.y * scale, np.nan), grid.noise_var * scale**2
        assert_slots_agree(ours.estimate(on_device(y), noise_var), reference.estimate(y, noise_var))
    with pytest.raises(InputError, match="y: expected finite"):
        ours.estimate(grid.y * np.nan)


@pytest.mark.parametrize("backend", ["tensorrt", "native"])
def test_device_arrays_go_in_and_out_and_may_be_the_start(gpu, backend):
    band = make_band("2*3x2", 24, "comb", count=3)
    y, h = band.y.copy(), on_device(band.h)
    y[:, 1::2] = np.nan
    result = band.estimator(backend=backend).estimate(
        InterfaceOnly(on_device(y)), band.noise_var, start=h, out=h
    )
    assert result.h is h
    expected = band.estimator(backend="reference").estimate(y, band.noise_var, start=band.h)
    assert_slots_agree(result, expected, 1e-3 if backend == "tensorrt" else 0.02)


@pytest.mark.parametrize("precision", ["fp16", "bf16"])
def test_half_precision_is_near_the_reference_but_really_half(gpu, precision):
    setup = BandSetup(load_band_model("generic"), "fast", SMALL.pilots, 24, SMALL.rx, SMALL.tx)
    model = with_band_precision([setup], SMALL.h, precision, 0.1)
    assert model.networks["fast"].typed[precision].key["worst_loss_db"] < 0.1
    estimator = SMALL.estimator(model=model, preset="fast", backend="tensorrt")
    assert estimator.precision == precision
    ours = estimator.estimate(SMALL.y, SMALL.noise_var)
    expected = SMALL.estimate(preset="fast", backend="reference")
    assert_slots_agree(ours, expected, 0.01)
    assert np.mean(np.abs(ours.h - expected.h) ** 2) > 1e-8 * expected.err_var.mean()
    assert SMALL.estimator(model=model, backend="tensorrt").precision == "fp32"  # other networks


@pytest.mark.parametrize("kind", ["band", "srs-users", "dmrs"])
def test_a_call_is_one_launch_and_neither_allocates_nor_copies_its_arrays(simulated, kind):
    if kind == "band":
        estimator, y = SMALL.estimator(backend="tensorrt"), SMALL.y[:2]
    else:
        estimator = make_estimator(**SETTINGS[kind], backend="tensorrt", preset="fast")
        y = receive(estimator).y
    y, driver = on_device(y), simulated.driver
    estimator.estimate(y, 0.1)
    driver.calls.clear()
    driver.copied_bytes = 0
    result = estimator.estimate(y, 0.1)
    work = {name: n for name, n in driver.calls.items() if name.startswith(("cuMem", "cuGraph"))}
    assert work == {"cuMemcpyHtoDAsync": 1, "cuGraphLaunch": 1, "cuMemcpyDtoHAsync": 1}
    assert driver.copied_bytes < result.err_var.nbytes + 2048
