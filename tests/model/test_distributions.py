"""Each distribution against SciPy's, in Python and in compiled code."""

import math

import numpy as np
import pytest
from scipy import stats

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

PAIRS = [
    (dist.Normal(0.3, 2.0), stats.norm(0.3, 2.0)),
    (dist.LogNormal(0.3, 0.5), stats.lognorm(0.5, scale=math.exp(0.3))),
    (dist.StudentT(4.5, 1.0, 2.0), stats.t(4.5, 1.0, 2.0)),
    (dist.Laplace(-1.0, 0.7), stats.laplace(-1.0, 0.7)),
    (dist.Gamma(2.5, 1.5), stats.gamma(2.5, scale=1.5)),
    (dist.Beta(2.0, 3.5), stats.beta(2.0, 3.5)),
    (dist.Poisson(6.5), stats.poisson(6.5)),
    (dist.NegativeBinomial(6.5, 3.0), stats.nbinom(3.0, 3.0 / 9.5)),
    (dist.Binomial(20.0, 0.3), stats.binom(20, 0.3)),
]
each_pair = pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda x: type(x).__name__)


def log_density(theirs, y):
    return theirs.logpmf(y) if hasattr(theirs.dist, "pmf") else theirs.logpdf(y)


def compiled_sum(measure, y):
    model = mlpf.Model(states=("x",), params={"one": 1.0}, measure=measure)
    return mlpf.estimate(model, y, seed=1).log_likelihood


@each_pair
def test_a_distribution_is_scipys(ours, theirs):
    y = theirs.ppf([0.001, 0.2, 0.5, 0.9, 0.9999])
    np.testing.assert_allclose([ours.log_density(v) for v in y], log_density(theirs, y), 1e-10)
    np.testing.assert_allclose(ours.cdf(np.append(y, -50)), theirs.cdf(np.append(y, -50)), 1e-9)
    assert ours.mean == pytest.approx(theirs.mean())
    drawn, shares = ours.draw(np.random.default_rng(1), 20_000), theirs.cdf(y[1:4])
    errors = np.sqrt(shares * (1 - shares) / len(drawn))
    assert (np.abs((drawn[:, None] <= y[1:4]).mean(axis=0) - shares) < 4 * errors).all()


@each_pair
def test_a_censored_one_compiles_to_scipys_tails(ours, theirs):
    kind, numbers = type(ours), tuple(ours)
    low, middle, high = theirs.ppf([0.1, 0.5, 0.9])
    at_least = theirs.sf(high - hasattr(theirs.dist, "pmf"))
    right = theirs.logcdf(low) + log_density(theirs, middle) + math.log(at_least)

    def measure(x, p):
        return dist.Censored(kind(*[p.one * each for each in numbers]), low=low, high=high)

    assert compiled_sum(measure, [low, middle, high]) == pytest.approx(right, rel=1e-9)
    drawn = dist.Censored(ours, low, high).draw(np.random.default_rng(1), 1000)
    assert (drawn.min(), drawn.max()) == (low, high)


def test_correlated_values_are_jointly_normal_and_may_be_missing():
    matrix, sds = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]]), np.array([1, 2, 0.4])
    law = dist.Correlated([dist.Normal(1, 1), dist.Normal(0, 2), dist.LogNormal(0, 0.4)], matrix)
    covariance, mean = matrix * np.outer(sds, sds), np.array([1.0, 0, 0])
    right = stats.multivariate_normal(mean, covariance).logpdf([0.3, 1, math.log(2)])
    right += stats.multivariate_normal(mean[::2], covariance[::2, ::2]).logpdf([2, math.log(3)])
    y = np.array([[0.3, 1, 2], [2, np.nan, 3], [np.nan] * 3])
    found = compiled_sum(lambda x, p: {("a", "b", "c"): law}, y)
    assert found == pytest.approx(right - math.log(6), rel=1e-9)
    a, b, c = law.draw(np.random.default_rng(1), 40_000)
    np.testing.assert_allclose(np.corrcoef([a, b, np.log(c)]), matrix, atol=4 / 200)


@pytest.mark.parametrize("law", [dist.Poisson(0.0), dist.NegativeBinomial(0.0, 2.0)])
def test_a_mean_of_zero_gives_the_count_zero(law):
    assert (law.log_density(0), law.log_density(1)) == (0, -math.inf)
    assert not law.draw(np.random.default_rng(1), 5).any()
