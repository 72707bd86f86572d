"""The filter that takes the solver's place for the preset `fast` on wide PUSCH allocations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nr_support import make_estimator, receive
from rcflow.channels.draws import complex_normal
from rcflow.runtime.nr.delay_wiener import delay_wiener

BACKENDS = ["native", "reference"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("antennas", "prbs", "preset", "calls"),
    [(16, 33, "fast", 0), (17, 33, "fast", 1), (16, 32, "fast", 1), (2, 33, "balanced", 4)],
)
def test_where_it_takes_the_solvers_place(antennas, prbs, preset, calls, backend):
    estimator = make_estimator(antennas, prbs=prbs, preset=preset, backend=backend)
    grid = receive(estimator, antennas=antennas)
    assert estimator.estimate(grid.y, grid.noise_var).calls == calls


@given(
    subbands=st.integers(56, 825),
    delay=st.floats(-0.1, 0.6),
    snr_db=st.sampled_from([0, 20, 40, 60]),
)
def test_one_path_at_any_delay_leaves_no_floor(subbands, delay, snr_db):
    """Between two bins of the DFT, a band that was not continued would leak over all of them."""
    rng, noise_var = np.random.default_rng(subbands), 10 ** (-snr_db / 10)
    h = np.exp(-2j * np.pi * delay * np.arange(subbands))[:, None, None] * np.ones((4, 2))
    z = h + np.sqrt(noise_var) * complex_normal(rng, h.shape)
    estimate, errors, _ = delay_wiener(z, np.array([noise_var]))
    error = np.mean(np.abs(estimate - h) ** 2)
    assert error < noise_var / 8  # what the one pair of eigenvectors alone would leave
    assert errors.mean() > error / 2.5


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
def test_what_it_loses_to_the_solver(snr_db, pinned):
    estimators = [make_estimator(4, prbs=52, layers=2, preset=p) for p in ("fast", "balanced")]
    grid = receive(estimators[0], snr_db, 4)
    results = [each.estimate(grid.y, grid.noise_var) for each in estimators]
    fast, balanced = map(grid.nmse_db, results)
    assert fast < balanced + 6
    assert abs(grid.err_var_offset_db(results[0])) < 2
    pinned(fast, balanced)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("amplitude", [30, 1e4])
@pytest.mark.parametrize("subcarrier", [0, 2, -4, -2])
def test_an_interferer_at_the_edge_is_not_amplified(subcarrier, amplitude, backend):
    estimator = make_estimator(4, prbs=52, layers=2, preset="fast", backend=backend)
    grid = receive(estimator, 20, 4)
    grid.y[..., subcarrier] += amplitude
    # Least squares would give the whole interferer to two subcarriers of each layer.
    assert grid.nmse_db(estimator.estimate(grid.y, grid.noise_var)) < 10 * np.log10(
        2 * amplitude**2 / (12 * 52)
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_noisy_antenna_spoils_no_other(backend):
    estimator = make_estimator(4, prbs=52, layers=2, preset="fast", backend=backend)
    grid = receive(estimator, 20, 4)
    clean = np.mean(np.abs(estimator.estimate(grid.y, grid.noise_var).h - grid.h) ** 2)
    grid.y[0] += 1000 * complex_normal(np.random.default_rng(0), grid.y[0].shape)
    result = estimator.estimate(grid.y, [1e6, *[grid.noise_var] * 3])
    errors = np.mean(np.abs(result.h - grid.h) ** 2, axis=(0, 1, 3))
    assert errors[0] < 2
    assert errors[1:].mean() < 2 * clean
    assert abs(grid.err_var_offset_db(result)) < 3
