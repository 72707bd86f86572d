import functools

import numpy as np
import pytest

from rcflow.evaluation import baselines
from rcflow.evaluation.metrics import nmse_db
from rcflow.training.observations import complex_normal

RNG = np.random.default_rng(0)
PILOTS, SAMPLES, Y = (complex_normal(RNG, shape) for shape in ((6, 4), (50, 3, 6), (2, 3, 4)))


def test_nmse_is_the_mean_of_each_channels_ratio():
    truth = np.ones((2, 2, 2)) * np.array([1e-30, 1e6])[:, None, None]
    estimate = truth * np.array([1.1, 0.7])[:, None, None]
    assert nmse_db(estimate, truth) == pytest.approx(10 * np.log10((0.01 + 0.09) / 2))


def test_least_squares_is_numpys():
    expected = [np.linalg.lstsq(PILOTS.T, y.T, rcond=None)[0].T for y in Y]
    np.testing.assert_allclose(baselines.least_squares(PILOTS)(Y, 1), expected)


def test_transmit_lmmse_is_the_closed_form():
    covariance = np.einsum("nri,nrj->ij", SAMPLES.conj(), SAMPLES) / 150
    gram = PILOTS.conj().T @ covariance @ PILOTS + 0.3 * np.eye(4)
    expected = Y @ np.linalg.inv(gram) @ PILOTS.conj().T @ covariance
    np.testing.assert_allclose(baselines.transmit_lmmse(PILOTS, SAMPLES)(Y, 0.3), expected)


def test_joint_lmmse_is_the_closed_form():
    columns, sensing = SAMPLES.reshape(50, -1).T, np.kron(np.eye(3), PILOTS.T)
    covariance = columns @ columns.conj().T / 50
    gram = sensing @ covariance @ sensing.conj().T + 0.3 * np.eye(12)
    expected = covariance @ sensing.conj().T @ np.linalg.solve(gram, Y.reshape(2, -1).T)
    result = baselines.joint_lmmse(PILOTS, SAMPLES)(Y, 0.3)
    np.testing.assert_allclose(result, expected.T.reshape(2, 3, 6))


def test_cross_fitting_never_sees_the_channel_that_it_estimates():
    fit = functools.partial(baselines.joint_lmmse, PILOTS)
    channels = SAMPLES[:4]
    assert nmse_db(fit(channels)(channels @ PILOTS, 1e-9), channels) < -100
    assert nmse_db(baselines.cross_fitted(fit, channels)(channels @ PILOTS, 1e-9), channels) > -3
