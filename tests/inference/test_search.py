"""The parts of the search, on functions whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from multilevel_pf._inference.coordinates import Coordinates
from multilevel_pf._inference.fitting.regression import Observations, Regression
from multilevel_pf._inference.search.climbing import climbing
from multilevel_pf._inference.search.scan import scan
from multilevel_pf._inference.search.surface import Surface
from multilevel_pf._optimise.newton import Maximum

pytestmark = pytest.mark.filterwarnings("error")


def surface_of(function, size, has_slopes=False):
    """The slopes are by complex steps, and come with no information."""

    def scores(points, scales, needs_information):
        nudged = (points[:, None] + 1e-30j * np.eye(size)).reshape(-1, size)
        slopes = 1e30 * function(nudged).imag.reshape(-1, 1, size)
        return np.hstack([slopes, np.zeros((len(points), size * needs_information, size))])

    coordinates = Coordinates(np.outer([-np.inf, np.inf], np.ones(size)))
    return Surface(function, coordinates, 1e-6, scores if has_slopes else None)


def climbed(surface, start):
    value = surface.values(start[None])[0]
    scales = scan(surface, start, value).scales
    first = Maximum(
        start, value, np.diag(scales**-2), surface.coordinates.units(start, 10 * scales)
    )
    *_, top = climbing(surface, first, 10 * scales)
    return top


@given(st.floats(-30, 30), st.sampled_from([(0, np.inf), (-np.inf, 5), (-2, 3), (-np.inf, np.inf)]))
def test_coordinates_go_there_and_back_with_the_slope_that_they_state(z, bounds):
    coordinates, point = Coordinates(np.array(bounds, float)[:, None]), np.array([z / 3])
    assert coordinates.points(coordinates.values(point)) == pytest.approx(point, abs=1e-8)
    slope = (coordinates.values(point + 1e-4) - coordinates.values(point - 1e-4)) / 2e-4
    assert np.log(slope) == pytest.approx(coordinates.log_slopes(point), abs=1e-5)


@given(st.integers(0, 1000), st.integers(1, 6), st.booleans())
def test_newton_finds_a_quadratics_top_and_curvature_in_any_units(seed, size, has_slopes):
    rng = np.random.default_rng(seed)
    spreads, mixing = 10 ** rng.uniform(-6, 6, size), rng.standard_normal((size + 2, size))
    top, curvature = 20 * spreads * rng.standard_normal(size), mixing.T @ mixing

    def function(points):
        return -0.5 * np.sum(((points - top) / spreads @ mixing.T) ** 2, axis=1)

    found = climbed(surface_of(function, size, has_slopes), top * rng.uniform(0.3, 3, size))
    assert found.has_converged
    assert found.value > -1e-4
    np.testing.assert_allclose(found.curvature * np.outer(spreads, spreads), curvature, atol=1e-3)


@pytest.mark.parametrize("has_slopes", [False, True])
def test_it_follows_a_curved_valley_and_leaves_a_saddle(has_slopes):
    valley = surface_of(
        lambda z: -100 * (z[:, 1] - z[:, 0] ** 2) ** 2 - (1 - z[:, 0]) ** 2, 2, has_slopes
    )
    assert climbed(valley, np.array([-1.2, 1.0])).point == pytest.approx([1, 1], abs=0.01)
    saddle = surface_of(
        lambda z: -((z[:, 0] * z[:, 1] - 2) ** 2) - 0.1 * np.sum(z * z, axis=1), 2, has_slopes
    )
    assert climbed(saddle, np.zeros(2)).value == pytest.approx(-0.39, abs=1e-4)


def test_a_climb_from_very_far_down_keeps_the_digits_of_its_values():
    surface = surface_of(lambda z: -3.7 - 1e20 * np.sum(z * z, axis=1) * (z[:, 0].real > 0.5), 1)
    top = climbed(surface, np.ones(1))
    assert top.value == surface.values(top.point[None])[0] == -3.7


def test_a_scan_crosses_a_plateau_and_tells_an_open_side():
    surface = surface_of(lambda z: -((np.tanh(np.maximum(z[:, 0], 0) / 1e9) - 0.5) ** 2) * 50, 1)
    scanned = scan(surface, np.zeros(1), -12.5)
    assert scanned.is_open[:, 0].tolist() == [True, True]
    assert 1e8 < scanned.best_moves()[0][0] < 3e9


def regressed(function, noise, rng, count=12, size=3):
    ends = stats.uniform_direction(size).rvs(count, random_state=rng)
    ends[1::3] *= 0.6
    points, lines = np.vstack([ends, -ends, 0 * ends]), np.tile(np.arange(count), 3)
    values = (
        function(points)
        + noise * rng.standard_normal(3 * count)
        + rng.standard_normal(count)[lines]
    )
    ones = np.ones(3 * count)
    return Regression(Observations(points, values, noise**2 * ones, ones, lines, ones))


@pytest.mark.parametrize(("cubic", "slack"), [(0.0, 1), (0.3, 2)])
def test_the_regressions_errors_cover_a_slope_and_a_curvature(cubic, slack):
    """A cubic along one axis looks like a slope. The search allows for twice the error stated."""

    def function(u):
        return 2 * u[:, 0] - 0.7 * u[:, 0] ** 2 + u[:, 0] * u[:, 1] + cubic * u[:, 0] ** 3

    rng, runs, step = np.random.default_rng(0), 50, 0.05
    points = np.outer([-step, 0, step], [1, 0, 0])
    contrasts = np.array([[-0.5 / step, 0, 0.5 / step], np.array([1, -2, 1]) / step**2])
    fits = [regressed(function, 0.05, rng) for _ in range(runs)]
    misses = np.array([contrasts @ fit(points) - [2, -1.4] for fit in fits])
    errors = np.array([fit.errors(points, contrasts) for fit in fits])
    assert np.all(np.sum((misses / errors / slack) ** 2, axis=0) < stats.chi2.isf(1e-5, runs))
    assert np.all(np.median(errors, axis=0) < 0.6)
