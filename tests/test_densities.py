import numpy as np
import pytest
from compiled_values import values_of
from scipy import stats

from multilevel_pf import densities as d

X = np.array([-1, 0.01, 0.4, 1, 30])
# Each varies one parameter as the state x, which at -1 is out of range.
LAWS = {
    "normal": (lambda y, x, p: d.normal(y, 1.0, x), lambda y: stats.norm.logpdf(y, 1, X**0.5)),
    "normal_cdf": (
        lambda y, x, p: d.normal_cdf(y, 4.0, x),
        lambda y: stats.norm.logcdf(y, 4, X**0.5),
    ),
    "lognormal": (
        lambda y, x, p: d.lognormal(y, 0.5, x),
        lambda y: stats.lognorm.logpdf(y, X**0.5, scale=np.exp(0.5)),
    ),
    "laplace": (
        lambda y, x, p: d.laplace(y, 1.0, 50 * x),
        lambda y: stats.laplace.logpdf(y, 1, 50 * X),
    ),
    "student_t": (
        lambda y, x, p: d.student_t(y, 1.0, x, 4.5),
        lambda y: stats.t.logpdf(y, 4.5, 1, X),
    ),
    "gamma": (lambda y, x, p: d.gamma(y, x, 2.0), lambda y: stats.gamma.logpdf(y, X, scale=2)),
    "poisson": (lambda y, x, p: d.poisson(y, x), lambda y: stats.poisson.logpmf(y, X)),
    "negative_binomial": (
        lambda y, x, p: d.negative_binomial(y, 2.5, 1000 * x),
        lambda y: stats.nbinom.logpmf(y, 1000 * X, 1000 * X / (1000 * X + 2.5)),
    ),
    "binomial": (lambda y, x, p: d.binomial(y, 12, x), lambda y: stats.binom.logpmf(y, 12, X)),
}


def test_every_density_is_held_to_scipy():
    assert set(LAWS) == set(d.__all__) == set(d._NEEDS)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("y", [0.0, 3.0, 2.5, -1.0, 12.0, 200.0])
def test_compiled_and_not(name, y):
    ours, scipys = LAWS[name]
    with np.errstate(all="ignore"):
        expected = scipys(y)
    np.testing.assert_allclose(values_of(ours, X, y), expected, rtol=1e-9, atol=1e-300)
    np.testing.assert_allclose([ours(y, x, None) for x in X], expected, rtol=1e-9, atol=1e-300)


def test_counts_at_the_edges_of_their_parameters():
    assert (d.poisson(0, 0), d.negative_binomial(0, 0, 1), d.binomial(0, 5, 0)) == (0, 0, 0)
    assert {d.poisson(1, 0), d.negative_binomial(1, 0, 1), d.binomial(1, 5, 0)} == {-np.inf}
    assert d.negative_binomial(7, 3.0, 1e15) == pytest.approx(d.poisson(7, 3.0), rel=1e-12)


@pytest.mark.parametrize("df", [9999, 1e4, 1e9, 1e16, 1e300, np.inf])
def test_students_t_with_many_degrees_of_freedom(df):
    limit = stats.norm.logpdf(1.5) + (1.5**4 - 2 * 1.5**2 - 1) / (4 * df)
    assert d.student_t(1.5, 0.0, 1.0, df) == pytest.approx(limit, abs=1e-7)
