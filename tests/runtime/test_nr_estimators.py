"""SrsEstimator and DmrsEstimator, on grids whose channel is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nr_support import SETTINGS, make_estimator, receive
from rcflow.channels.draws import complex_normal
from rcflow.runtime import InputError, WidebandEstimator


@pytest.mark.parametrize("name", SETTINGS)
def test_the_error_follows_the_noise_and_err_var_follows_the_error(name, pinned):
    estimator, nmse = make_estimator(**SETTINGS[name]), []
    for snr_db in 0, 30:
        grid = receive(estimator, snr_db, slot=5)
        result = estimator.estimate(grid.y, grid.noise_var, slot=5)
        nmse.append(grid.nmse_db(result))
        assert abs(grid.err_var_offset_db(result)) < 3
        assert result.snr_db == pytest.approx(snr_db, abs=1.5)
        assert not result.suspect.any()
    assert nmse[0] < -6
    assert nmse[1] < nmse[0] - 22
    pinned(*nmse)


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
def test_separating_the_ports_costs_little(snr_db, pinned):
    """The bound is the solver on ports that were sounded alone, with the same energy."""
    estimator = make_estimator(**SETTINGS["srs"])
    grid = receive(estimator, snr_db, longest=2e-6)
    noise = complex_normal(np.random.default_rng(1), grid.h.shape) * np.sqrt(grid.noise_var / 6)
    alone = WidebandEstimator(np.eye(4), 52, 8).estimate(grid.h + noise, grid.noise_var / 6)
    ours = grid.nmse_db(estimator.estimate(grid.y, grid.noise_var))
    assert ours < grid.nmse_db(alone) + 1.5
    pinned(ours)


@given(timing=st.floats(-1e-6, 1.5e-6), name=st.sampled_from(["srs", "dmrs", "dmrs-type-2"]))
def test_the_windows_follow_the_timing_and_report_it(timing, name):
    estimator = make_estimator(**SETTINGS[name])
    grid = receive(estimator, 30, longest=2e-6, timing=timing)
    result = estimator.estimate(grid.y, grid.noise_var)
    assert grid.nmse_db(result) < -35
    assert result.timing_offset == pytest.approx(timing, abs=8e-8)


def test_a_path_past_the_cyclic_prefix_leaves_no_floor(pinned):
    estimator = make_estimator(**SETTINGS["srs"])
    grid = receive(estimator, 40, longest=3.4e-6)
    assert pinned(grid.nmse_db(estimator.estimate(grid.y, grid.noise_var))) < -45


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
@pytest.mark.parametrize(
    "name", ["srs", "srs-groups", "srs-users", "dmrs", "dmrs-type-2", "dmrs-fast"]
)
def test_unknown_noise_is_estimated(name, snr_db, pinned):
    estimator = make_estimator(**SETTINGS[name])
    grid = receive(estimator, snr_db)
    result = estimator.estimate(grid.y)
    assert np.abs(10 * np.log10(result.noise_var / grid.noise_var)).max() < 1.2
    assert grid.nmse_db(result) < grid.nmse_db(estimator.estimate(grid.y, grid.noise_var)) + 1
    pinned(grid.nmse_db(result))


@pytest.mark.parametrize(("additional", "offset"), [(1, -900), (1, 250), (3, 3000)])
def test_a_frequency_offset_is_reported_and_followed(additional, offset, pinned):
    estimator = make_estimator(prbs=24, layers=2, additional_position=additional)
    still, turning = (receive(estimator, 20, offset=each) for each in (0, offset))
    result = estimator.estimate(turning.y, turning.noise_var)
    assert result.frequency_offset == pytest.approx(offset, abs=10)
    assert turning.nmse_db(result) < still.nmse_db(estimator.estimate(still.y, 0.01)) + 1
    pinned(turning.nmse_db(result))


def test_a_moving_user_is_followed_over_the_slot(pinned):
    estimator = make_estimator(prbs=24, layers=2, additional_position=2)
    grid = receive(estimator, 30, doppler=400)
    result = estimator.estimate(grid.y, grid.noise_var)
    assert 10 * np.log10(np.mean(np.abs(grid.h - grid.h.mean(0)) ** 2)) > -20  # the best held value
    assert grid.nmse_db(result) < -37
    pinned(grid.nmse_db(result))
    assert abs(grid.err_var_offset_db(result)) < 3


@pytest.mark.parametrize("backend", ["native", "onnxruntime"])
@pytest.mark.parametrize("name", ["srs-users", "dmrs", "dmrs-fast-type-2"])
def test_batches_threads_out_and_data(name, backend):
    estimator = make_estimator(**SETTINGS[name], backend=backend, threads=2)
    grids = [receive(estimator, snr_db, seed=snr_db) for snr_db in (0, 10, 20)]
    y = np.stack([grid.y for grid in grids])
    is_pilot = estimator.pilots().reshape(-1, *y.shape[2:]).any(0)
    out = np.full((3, *grids[0].h.shape), np.nan, np.complex64)
    result = estimator.estimate(np.where(is_pilot, y, np.nan), [1, 0.1, 0.01], out=out)
    assert result.h is out
    assert result.err_var.shape == (*out.shape[:-2], 1, 1)
    for item, grid in enumerate(grids):
        alone = estimator.estimate(grid.y.astype(complex), grid.noise_var)
        np.testing.assert_array_equal(out[item], alone.h)
        np.testing.assert_array_equal(result.snr_db[item], alone.snr_db)
    assert estimator.estimate(y[:0]).h.shape == (0, *out.shape[1:])


@pytest.mark.parametrize("backend", ["native", "reference"])
@pytest.mark.parametrize("name", ["srs-short", "dmrs", "dmrs-fast-type-2"])
def test_scale_silence_and_no_noise(name, backend):
    estimator = make_estimator(**SETTINGS[name], backend=backend)
    grid = receive(estimator)
    plain = estimator.estimate(grid.y, grid.noise_var)
    for scale in 2.0**-60, 2.0**50:
        scaled = estimator.estimate(grid.y * scale, grid.noise_var * scale**2)
        np.testing.assert_allclose(scaled.h / scale, plain.h, atol=0.01)
        np.testing.assert_allclose(scaled.err_var / scale**2, plain.err_var, rtol=0.02)
    for noise_var in None, 0.0, 1.0:
        silence = estimator.estimate(0 * grid.y, noise_var)
        assert not silence.h.any()
        assert np.isfinite(silence.err_var).all()
    clean = receive(estimator, 300)
    assert clean.nmse_db(estimator.estimate(clean.y, 0.0)) < -40
    faint = estimator.estimate(clean.y * 2.0**-112, 0.0)
    np.testing.assert_allclose(faint.h.astype(complex) * 2.0**112, clean.h, atol=0.05)


@pytest.mark.parametrize("name", ["srs", "srs-users", "dmrs-double", "dmrs-fast"])
def test_one_grid_gives_what_a_batch_gives(name):
    """The first takes a shortcut past the general checks."""
    estimator = make_estimator(**SETTINGS[name])
    grid = receive(estimator, slot=7)
    batch = estimator.estimate(np.stack([grid.y] * 2), grid.noise_var, slot=7)
    of_one = estimator.estimate(grid.y[None], grid.noise_var, slot=7)
    for out in None, np.empty(grid.h.shape, np.complex64):
        one = estimator.estimate(grid.y, grid.noise_var, slot=7, out=out)
        assert out is None or one.h is out
        for field in "h", "err_var", "snr_db", "frequency_offset", "calls", "suspect":
            expected = getattr(batch, field)
            np.testing.assert_array_equal(getattr(one, field), expected[0], strict=True)
            np.testing.assert_array_equal(getattr(of_one, field), expected[:1], strict=True)


@pytest.mark.parametrize("backend", ["native", "reference"])
def test_bad_grids_are_named(backend):
    estimator, y = (
        make_estimator(2, prbs=4, comb=2, backend=backend),
        np.ones((2, 48), np.complex64),
    )
    for given_y, settings, message in [
        (y[:, :24], {}, r"y: expected shape \[..., 2, 48\] \(receive antennas, subcarriers\)"),
        (y * np.nan, {}, "y: expected finite values"),
        (y * np.nan, {"noise_var": 1.0}, "y: expected finite values"),
        (y, {"noise_var": 1.0, "slot": 20}, "slot: .* 0 to 19"),
        (y, {"noise_var": 1.0, "slot": 2**32}, "slot: .* 0 to 19"),
        (y, {"noise_var": np.nan}, "noise_var"),
        (1e60 * y.astype(complex), {}, "y: .*single precision"),
        (y, {"slot": 20}, "slot: .* 0 to 19"),
        (y, {"noise_var": -1.0}, "noise_var"),
        (y, {"out": np.empty((4, 2), np.complex64)}, r"out: expected shape \(4, 2, 1\)"),
    ]:
        with pytest.raises(InputError, match=message):
            estimator.estimate(given_y, **settings)
