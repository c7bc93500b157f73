import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from multilevel_pf import exact_log_likelihood, models

TIMES = np.array([1.0, 1.2, 2.5, 2.6, 4.0])
Y = np.array([0.3, -0.2, np.nan, 0.9, 0.1])


def joint_log_density(mean, covariance, tau2):
    seen = ~np.isnan(Y)
    covariance = (covariance + tau2 * np.eye(len(Y)))[np.ix_(seen, seen)]
    return multivariate_normal(mean[seen], covariance).logpdf(Y[seen])


def test_ou_is_the_joint_gaussian_density():
    theta, mu, sigma, x0, t = 0.7, 0.4, 0.6, -1.0, TIMES - 0.25
    model = models.ou(theta=theta, mu=mu, sigma=sigma, x0=x0)
    decay = np.exp(-theta * abs(t - t[:, None])) - np.exp(-theta * (t + t[:, None]))
    mean = mu + (x0 - mu) * np.exp(-theta * t)
    expected = joint_log_density(mean, sigma**2 / (2 * theta) * decay, 0.2)
    assert exact_log_likelihood(model, Y, times=TIMES, t0=0.25) == pytest.approx(expected, 1e-12)


def test_gbm_is_the_joint_gaussian_density():
    model = models.gbm(mu=0.3, sigma=0.5, x0=2.0)
    mean = np.log(2) + (0.3 - 0.125) * TIMES
    expected = joint_log_density(mean, 0.25 * np.minimum(TIMES, TIMES[:, None]), 0.01)
    assert exact_log_likelihood(model, Y, times=TIMES) == pytest.approx(expected, 1e-12)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(theta=st.sampled_from([0.0, 1e-12, 2.0, 4.0]) | st.floats(-0.5, 5), level=st.integers(0, 3))
def test_ou_at_a_level_is_the_density_of_its_euler_chain(theta, level):
    model = models.ou(theta=theta, mu=0.4, x0=-1.0)
    mean, loadings, means, rows = -1.0, np.zeros(0), [], []
    for gap, intervals in zip(np.diff(TIMES, prepend=0), [2, 1, 3, 1, 3], strict=True):
        h = gap / (intervals << level)
        for _ in range(intervals << level):
            mean += theta * (0.4 - mean) * h
            loadings = np.append(loadings * (1 - theta * h), 0.5 * np.sqrt(h))
        means.append(mean)
        rows.append(loadings)
    matrix = np.array([np.pad(row, (0, len(loadings) - len(row))) for row in rows])
    expected = joint_log_density(np.array(means), matrix @ matrix.T, 0.2)
    assert exact_log_likelihood(model, Y, level=level, times=TIMES) == pytest.approx(expected, 1e-9)


def test_an_exploding_chain_is_an_error():
    with pytest.raises(ValueError, match="overflows before observation 1"):
        exact_log_likelihood(models.ou(theta=1e9), [0.0], level=8)


def test_a_vector_observation_is_refused():
    with pytest.raises(ValueError, match="one number at a time"):
        exact_log_likelihood(models.ou(), np.zeros((3, 2)))
