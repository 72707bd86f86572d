"""WidebandEstimator's arguments, results and errors."""

import numpy as np
import pytest

from rcflow.channels.draws import complex_normal
from rcflow.runtime import BundleError, Estimator, InputError, Panel, WidebandEstimator
from wideband_support import BAND_BACKENDS, make_band

EYE = np.eye(2)


@pytest.fixture(params=["native", "reference"])
def backend(request):
    return request.param


def test_each_leading_index_is_a_slot_of_its_own():
    band = make_band(count=6)
    estimator = band.estimator()
    result = estimator.estimate(band.y.reshape(2, 3, 48, 16, 2), band.noise_var)
    assert (result.h.shape, result.h.dtype) == ((2, 3, 48, 16, 2), np.complex64)
    assert result.err_var.shape == (2, 3, 48, 1, 1)
    assert result.noise_var.shape == result.calls.shape == result.tracked.shape == (2, 3)
    alone = estimator.estimate(band.y[4], band.noise_var)
    np.testing.assert_array_equal(alone.h, result.h[1, 1])
    np.testing.assert_array_equal(alone.err_var, result.err_var[1, 1])
    assert estimator.estimate(band.y[:0], 1.0).h.shape == (0, 48, 16, 2)


@pytest.mark.parametrize("name", BAND_BACKENDS)
def test_threads_change_nothing(name):
    band = make_band(count=5)
    one, three = (band.estimate(backend=name, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.h, three.h)
    np.testing.assert_array_equal(one.err_var, three.err_var)


@pytest.mark.parametrize("design", ["alone", "few", "varying", "hole"])
def test_threads_within_one_slot_change_nothing(design):
    band = make_band("4*8x4", 64, design, count=1)
    alone, shared = band.estimate(), band.estimator(threads=2)
    for _ in range(5):
        np.testing.assert_array_equal(shared.estimate(band.y, band.noise_var).h, alone.h)


@pytest.mark.parametrize("pilots", ["alone", "comb"])
@pytest.mark.parametrize("part", [0, slice(1)])
def test_one_slot_gives_what_a_batch_gives(part, pilots):
    """The first takes a shortcut past the general checks."""
    band = make_band(pilots=pilots)
    estimator, y = band.estimator(), band.y.astype(np.complex64)
    batch, one = (estimator.estimate(each, float(band.noise_var)) for each in (y, y[part]))
    for field in "h", "err_var", "noise_var", "calls", "suspect":
        np.testing.assert_array_equal(getattr(one, field), getattr(batch, field)[part], strict=True)
    y[0, 2, 1, 0] = np.nan
    with pytest.raises(InputError, match=r"NaN or infinity at index \(.*2, 1, 0\)"):
        estimator.estimate(y[part], float(band.noise_var))


def test_a_faint_slot_without_noise_is_not_lost(backend):
    band, scale = make_band(snr_db=200), 2.0**-112
    result = band.estimator(backend=backend).estimate(band.y * scale, 0.0)
    assert band.nmse_of(result.h.astype(complex) / scale) < -60


def test_out_receives_the_estimate():
    band = make_band()
    out = np.full_like(band.h, np.nan)
    assert band.estimator().estimate(band.y, band.noise_var, out=out).h is out
    np.testing.assert_array_equal(out, band.estimate().h)


def test_views_doubles_and_tensors_are_read_alike():
    torch = pytest.importorskip("torch")
    band = make_band()
    estimator, expected = band.estimator(), band.estimate().h
    for y in np.asfortranarray(band.y), band.y.astype(np.complex128), torch.from_numpy(band.y):
        np.testing.assert_array_equal(estimator.estimate(y, band.noise_var).h, expected)


def test_later_changes_to_the_pilots_array_do_not_reach_the_estimator(backend):
    band = make_band(pilots="dft")
    estimator = band.estimator(backend=backend)
    before = estimator.estimate(band.y, band.noise_var).h
    band.pilots[:] = 0
    np.testing.assert_array_equal(estimator.estimate(band.y, band.noise_var).h, before)


def test_what_lies_on_subbands_without_pilots_is_ignored(backend):
    band = make_band(pilots="comb")
    spoiled = band.y.copy()
    spoiled[:, 1::2] = np.nan
    result = band._replace(y=spoiled).estimate(backend=backend)
    np.testing.assert_array_equal(result.h, band.estimate(backend=backend).h)


@pytest.mark.parametrize("noise_var", [0.0, 1.0, None])
@pytest.mark.parametrize("pilots", ["alone", "few", "varying", "hole"])
def test_silence_gives_a_zero_channel(backend, pilots, noise_var):
    band = make_band(pilots=pilots, count=1)
    result = band.estimator(backend=backend).estimate(0 * band.y, noise_var)
    assert not result.h.any()
    assert np.isfinite(result.err_var).all()


def test_noise_for_each_antenna_keeps_jammed_ones_from_the_rest(backend):
    band, jammed = make_band(snr_db=10, count=3), np.arange(16) % 5 == 0
    noise_var = np.where(jammed, 1000, 1) * band.noise_var
    extra = complex_normal(np.random.default_rng(1), band.y.shape)
    y = band.y + extra * np.sqrt(noise_var - band.noise_var)[:, None]
    estimator = band.estimator(backend=backend)

    def clean_error(y, noise_var):
        return np.mean(np.abs(estimator.estimate(y, noise_var).h - band.h)[:, :, ~jammed] ** 2)

    told = clean_error(y, noise_var[None])
    assert told < 1.5 * clean_error(band.y, band.noise_var)
    assert told < 0.1 * clean_error(y, noise_var.mean())
    result = estimator.estimate(y, noise_var[None])
    assert np.mean(np.abs(result.h - band.h)[:, :, jammed] ** 2) < 1.2  # the channel's power is 1


def test_a_start_helps_if_it_is_the_same_channel_and_is_dropped_if_not(backend, pinned):
    band = make_band(snr_db=0, count=3)
    earlier = make_band(snr_db=0, h=band.h, seed=1).estimate().h
    estimator, cold = band.estimator(backend=backend), band.estimate(backend=backend)
    # Slots differ by a phase that all rays share.
    warm = estimator.estimate(band.y, band.noise_var, start=1j * earlier)
    assert warm.tracked.all()
    assert band.nmse_of(warm.h) < band.nmse_of(cold.h) - 1
    pinned(band.nmse_of(warm.h))
    assert abs(band.err_var_offset_db(warm)) < 2
    for start in np.roll(earlier, 1, axis=0), 0 * earlier:
        other = estimator.estimate(band.y, band.noise_var, start=start)
        assert not other.tracked.any()
        np.testing.assert_array_equal(other.h, cold.h)


def test_the_start_may_be_out_and_follow_chains_the_slots(backend):
    still = np.repeat(make_band(count=1).h, 3, axis=0)
    band = make_band(snr_db=0, h=still)
    estimator = band.estimator(backend=backend)
    followed = estimator.estimate(band.y, band.noise_var, follow=True)
    assert followed.tracked.tolist() == [False, True, True]
    h = np.zeros_like(still[0])
    for y, expected in zip(band.y, followed.h, strict=True):
        estimator.estimate(y, band.noise_var, start=h, out=h)
        np.testing.assert_array_equal(h, expected)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((EYE, 0), {}, "subbands: .* 1 to 4096"),
        ((EYE, 4097), {}, "subbands: .* 1 to 4096"),
        ((EYE, 8.0), {}, "subbands: expected a whole number"),
        ((EYE, 8, 257), {}, "rx_antennas: .*256"),
        ((EYE, 8, Panel(16, 16, 2)), {}, "rx_antennas: .*256"),
        ((EYE, 8, 0), {}, "rx_antennas"),
        ((np.ones((257, 1)), 8), {}, "pilots: .* 1 to 256 ports"),
        ((np.ones((2, 0)), 8), {}, "pilots: .* 1 to 8192 pilots"),
        ((np.ones(2), 8), {}, r"pilots: expected shape \[Nt, Np\]"),
        ((np.ones((7, 2, 2)), 8), {}, r"pilots: .*\[8, Nt, Np\]"),
        ((0 * EYE, 8), {}, "pilots: .*not zero"),
        ((EYE * [1, np.nan], 8), {}, "pilots: .*NaN"),
        ((EYE, 8), {"tx_antennas": Panel(1, 2, 2)}, "tx_antennas: expected 2 in all"),
        ((EYE, 8), {"preset": "paper"}, "preset: expected one of fast, balanced, accurate"),
        ((EYE, 8), {"backend": "cuda"}, "backend: expected auto"),
        ((EYE, 8), {"threads": 0}, "threads"),
    ],
)
def test_bad_settings_are_named(arguments, settings, message):
    with pytest.raises(InputError, match=message):
        WidebandEstimator(*arguments, **settings)


def test_each_estimator_names_the_other_ones_models():
    with pytest.raises(BundleError, match="for Estimator"):
        WidebandEstimator(EYE, 8, model="cdl-c")
    with pytest.raises(BundleError, match="WidebandEstimator"):
        Estimator(EYE, 4, model="generic-wideband")


ONES = np.ones((8, 4, 2), np.complex64)


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (ONES[:7], {}, r"y: expected shape \[..., 8, 4, 2\] \(subbands"),
        (ONES[0], {}, "y: expected shape"),
        (ONES.astype(str), {}, "y: expected complex numbers"),
        (np.where(np.arange(8)[:, None, None] == 5, np.nan, ONES), {}, r"NaN .* \(5, 0, 0\)"),
        (1e60 * ONES.astype(complex), {}, "y: .*single precision"),
        (ONES, {"noise_var": -1.0}, "noise_var: expected finite values of 0 or more"),
        (ONES, {"noise_var": np.nan}, "noise_var: expected finite"),
        (ONES, {"noise_var": np.ones(8)}, "noise_var: expected a scalar"),
        (ONES, {"out": ONES[:4].copy()}, "out: expected shape"),
        (ONES, {"out": ONES}, "out: expected memory of its own"),
        (ONES, {"start": ONES[:4]}, "start: expected shape"),
        (ONES, {"start": np.full(ONES.shape, np.inf)}, "start: .*infinity"),
    ],
)
def test_bad_observations_are_named(y, settings, message):
    with pytest.raises(InputError, match=message):
        WidebandEstimator(EYE, 8, 4).estimate(y, **settings)
