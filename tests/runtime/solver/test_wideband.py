"""The wideband solver against closed forms and symmetries."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcflow.channels.draws import complex_normal
from rcflow.runtime import Panel
from rcflow.runtime.model.wideband import load_band_model
from rcflow.runtime.solver.wideband.pilots import BandPilots, PilotKind
from wideband_support import PILOT_KINDS, band_pilots, make_band, scatterer_slot


def rayleigh_band(taps, subbands, snr_db, pilots="alone"):
    """Equal taps that the band resolves, independent on each of 16 x 2 antenna pairs."""
    gains = complex_normal(np.random.default_rng(3), (2, taps, 16, 2)) / np.sqrt(taps)
    h = np.fft.fft(gains, subbands, axis=1).astype(np.complex64)
    return make_band("16x2", pilots=pilots, snr_db=snr_db, h=h)


@pytest.mark.parametrize("snr_db", [0, 20, 40, 60])
@pytest.mark.parametrize("taps", [1, 12])
def test_rayleigh_taps_come_near_the_least_possible_error(taps, snr_db, pinned):
    band = rayleigh_band(taps, 96, snr_db)
    least = 10 * np.log10(1 / (1 + 96 / taps / band.noise_var))
    # The slot does not say that its delays lie on a grid, which costs a component or two.
    slack = 10 * np.log10(1 + 3 / taps) + 1.3
    assert least - 1 < band.nmse_db() < least + slack
    pinned(band.nmse_db())


@pytest.mark.parametrize("snr_db", [-5, 10, 40])
def test_a_white_channel_gets_the_wiener_gain(snr_db):
    band = rayleigh_band(64, 64, snr_db)
    result = band.estimate()
    least = -10 * np.log10(1 + 1 / band.noise_var)
    assert band.nmse_of(result.h) == pytest.approx(least, abs=0.5)
    assert abs(band.err_var_offset_db(result)) < 2


@pytest.mark.parametrize("pilots", ["alone", "dft", "spare", "skewed"])
@pytest.mark.parametrize("backend", ["native", "reference"])
def test_without_noise_full_pilots_give_the_channel(backend, pilots):
    band = make_band(pilots=pilots, count=1)
    result = band.estimator(backend=backend).estimate(band.h @ band.pilots, 0.0)
    assert band.nmse_of(result.h) < -70


@pytest.mark.parametrize("pilots", PILOT_KINDS)
def test_the_pilots_decomposition_gives_them_back(pilots):
    matrices = band_pilots(pilots, 4, 16)
    parts = BandPilots.of(matrices, 16)
    rebuilt = parts.scale * parts.left * parts.singular[:, None] @ parts.adjoint
    given = np.broadcast_to(matrices, (16, *matrices.shape[-2:]))[parts.positions]
    np.testing.assert_allclose(np.broadcast_to(rebuilt, given.shape), given, atol=1e-5)
    kinds = {"skewed": "SHARED", "few": "SHARED", "varying": "VARYING", "turns": "VARYING"}
    assert parts.kind is PilotKind[kinds.get(pilots, "ORTHOGONAL")]
    assert len(parts.left) == (16 if parts.kind is PilotKind.VARYING else 1)
    assert parts.period == {"comb": 0.5, "turns": 0.25}.get(pilots, 1)


@given(
    pilots=st.sampled_from(PILOT_KINDS),
    channel_scale=st.sampled_from([2.0**-40, 2.0**-9, 2.0**30]),
    pilot_scale=st.sampled_from([2.0**-12, 1.0, 2.0**14]),
    is_told=st.booleans(),
)
def test_the_estimate_follows_the_callers_scale(pilots, channel_scale, pilot_scale, is_told):
    band, both = make_band("8x4", 24, pilots, count=1), channel_scale * pilot_scale
    scaled = band._replace(pilots=band.pilots * pilot_scale, y=band.y * both)
    plain = band.estimator().estimate(band.y, band.noise_var if is_told else None)
    result = scaled.estimator().estimate(scaled.y, band.noise_var * both**2 if is_told else None)
    np.testing.assert_allclose(result.h / channel_scale, plain.h, atol=0.02)
    np.testing.assert_allclose(result.err_var / channel_scale**2, plain.err_var, rtol=0.02)
    np.testing.assert_allclose(result.noise_var / both**2, plain.noise_var, rtol=0.02)


@pytest.mark.parametrize("order", ["prc", "rcp", "cpr"])
def test_the_order_of_a_panels_antennas_does_not_matter(order):
    band = make_band(snr_db=-5)
    numbers = (
        np.arange(16).reshape(2, 4, 2).transpose(["pcr".index(axis) for axis in order]).ravel()
    )
    other = band._replace(rx=Panel(2, 4, 2, order), y=band.y[:, :, numbers])
    np.testing.assert_allclose(other.estimate().h, band.estimate().h[:, :, numbers], atol=0.02)


@pytest.mark.parametrize("offset", [-0.04, 0.3, 0.55])
def test_a_timing_offset_costs_nothing(offset, pinned):
    band = make_band(subbands=96, count=3)
    turn = np.exp(-2j * np.pi * offset * np.arange(96)).astype(np.complex64)[:, None, None]
    late = band._replace(h=band.h * turn, y=band.y * turn)
    assert late.nmse_db() == pytest.approx(band.nmse_db(), abs=0.3)
    pinned(late.nmse_db())


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
@pytest.mark.parametrize("pilots", PILOT_KINDS)
def test_unknown_noise_is_estimated(pilots, snr_db, pinned):
    band = make_band("2*4*2x4", 64, pilots, snr_db, longest=0.1)
    result = band.estimator().estimate(band.y)
    assert np.abs(10 * np.log10(result.noise_var / band.noise_var)).max() < 1.5
    assert band.nmse_of(result.h) < band.nmse_db() + 0.7
    pinned(band.nmse_of(result.h))


def test_err_var_shows_which_subbands_were_interpolated():
    band = make_band(subbands=96, pilots="hole", snr_db=15, count=6)
    result, has_pilots = band.estimate(), band.pilots.any(axis=(1, 2))
    assert result.err_var[:, ~has_pilots].mean() > 2 * result.err_var[:, has_pilots].mean()
    for subbands in has_pilots, ~has_pilots:
        assert abs(band.err_var_offset_db(result, subbands)) < 3


@given(
    rx=st.sampled_from([Panel(1, 1), Panel(1, 1, 2), Panel(1, 5), Panel(3, 3, 2, "crp")]),
    ports=st.integers(1, 5),
    subbands=st.sampled_from([12, 31, 100, 300]),
    pilots=st.sampled_from(["alone", "dft", "spare"]),
    snr_db=st.integers(-10, 50),
    longest=st.floats(0.01, 0.9),
    scatterers=st.sampled_from([1, 4, 60]),
)
def test_full_pilots_never_lose_to_least_squares(
    rx, ports, subbands, pilots, snr_db, longest, scatterers
):
    rng, tx = np.random.default_rng(subbands), Panel(1, ports)
    count = -(-2000 // (subbands * rx.antennas * ports))
    h = np.stack([scatterer_slot(rx, tx, subbands, rng, scatterers, longest) for _ in range(count)])
    band = make_band(f"{rx.antennas}x{ports}", pilots=pilots, snr_db=snr_db, h=h)._replace(rx=rx)
    least_squares = band.nmse_of(band.y @ np.linalg.pinv(band.pilots))
    assert band.nmse_db() < min(least_squares, 0) + 0.3


@pytest.mark.parametrize("backend", ["native", "reference"])
@pytest.mark.parametrize("pilots", ["shared", "turns", "turns with gaps"])
@pytest.mark.parametrize(("shape", "subbands"), [("1x256", 2), ("8x32", 16)])
def test_one_pilot_for_many_ports_does_not_run_away(shape, subbands, pilots, backend):
    ports, index = int(shape.partition("x")[2]), np.arange(subbands)
    turns = (
        np.eye(ports)[index, :, None] * (index != (1 if "gaps" in pilots else -1))[:, None, None]
    )
    matrices = band_pilots("few", ports, subbands)[:, :1] if pilots == "shared" else turns
    band = make_band(shape, subbands, matrices.astype(np.complex64), 30, longest=0.1)
    assert band.nmse_db(backend=backend) < 3


@pytest.mark.parametrize(("shape", "subbands"), [("1x1", 4096), ("256x1", 3), ("1x256", 3)])
def test_the_largest_sizes_gain_over_least_squares(shape, subbands, pinned):
    band = make_band(shape, subbands, "dft", 0, count=1, scatterers=3)
    assert band.nmse_db() < band.nmse_of(band.y @ np.linalg.inv(band.pilots)) - 6
    pinned(band.nmse_db())


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("pilots", ["alone", "hole", "few"])
def test_faint_components_are_dropped_only_where_that_costs_little(preset, pilots):
    band, model = make_band("4*4*2x4", 132, pilots), load_band_model("generic")
    schedule = model.presets[preset]
    keeping = replace(schedule, basis=replace(schedule.basis, faint_share=0))
    ours, complete = (
        band.estimate(preset=preset, model=each).h
        for each in (model, replace(model, presets={preset: keeping}))
    )
    assert np.array_equal(ours, complete) == (pilots != "alone")
    assert band.nmse_of(ours) < band.nmse_of(complete) + 0.2
