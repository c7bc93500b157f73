"""The compiled filters have the distributions of the paper's algorithm, as the docs show it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy_filter import MODELS, in_symbols, paper
from scipy import stats
from statistical import SIGMAS, assert_unbiased

import multilevel_pf as mlpf
from multilevel_pf._states.paths import sample_path

pytestmark = pytest.mark.filterwarnings("ignore::multilevel_pf.DoubtWarning")  # tiny on purpose
REPEATS, LEVEL, PARTICLES = 400, 4, 60


@cache
def problem(name):
    # The paper's GBM barely moves between observations, so its levels could not be told apart.
    changes = {"mu": 1.0, "interval": 0.25, "tau2": 0.05} if name == "gbm" else {}
    model = replace(getattr(mlpf.models, name)(**changes), phi=None)
    return model, sample_path(model, 8, seed=1).observations


def oracle_pairs(name, level, particles, **options):
    """Axes: the repeat; the log-likelihood or the last mean; fine or coarse."""
    (model, y), rng = problem(name), np.random.default_rng(0)
    setup = *in_symbols(name, model), y, level, particles, rng
    runs = [paper.coupled_filter(*setup, **options) for _ in range(REPEATS)]
    return np.array([(np.log(p), eta) for p, eta in runs])


def summary(run):
    return run.log_likelihood, run.means[-1]


def compiled_pairs(name, level, particles, **options):
    options |= {"level": level, "particles": particles}
    runs = [mlpf.coupled_filter(*problem(name), seed=s, **options) for s in range(4 * REPEATS)]
    return np.array([(summary(run.fine), summary(run.coarse)) for run in runs]).swapaxes(1, 2)


def assert_same_distribution(one, other):
    assert np.all(stats.ks_2samp(one, other).pvalue > 1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_plain_filter_and_each_member_of_a_pair(name):
    oracle, options = oracle_pairs(name, 1, 40), {"level": 1, "particles": 40}
    plain = [mlpf.particle_filter(*problem(name), seed=s, **options) for s in range(REPEATS)]
    assert_same_distribution([summary(run) for run in plain], oracle[..., 0])
    assert_same_distribution(compiled_pairs(name, 1, 40), oracle)


def variance_gap(one, other):
    """The log of the ratio of two variances of fine - coarse, in standard errors."""
    differences = [pairs[..., 0] - pairs[..., 1] for pairs in (one, other)]
    squared_errors = [(stats.kurtosis(each) + 2) / len(each) for each in differences]
    ratio = differences[0].var(axis=0) / differences[1].var(axis=0)
    return np.log(ratio) / np.sqrt(sum(squared_errors))


@cache
def always_resampling(name, coupling):
    return compiled_pairs(name, LEVEL, PARTICLES, coupling=coupling, ess_threshold=1.0)


@pytest.mark.parametrize("name", ["ou", "nlm"])
@pytest.mark.parametrize("coupling", ["maximal", "sorted"])
def test_a_coupling_keeps_its_members_as_close_as_the_oracles(name, coupling):
    own = getattr(paper, f"{coupling}_coupling")
    oracle = oracle_pairs(name, LEVEL, PARTICLES, coupling=own, threshold=1.0)
    compiled = always_resampling(name, coupling)
    assert np.all(np.abs(variance_gap(compiled, oracle)) < SIGMAS)
    assert_same_distribution(np.diff(compiled), np.diff(oracle))


def test_that_comparison_tells_the_maximal_coupling_from_shared_uniforms():
    def shared_uniforms(X, w, rng):
        u = rng.random(w.shape[1])
        return np.array([paper.inverse(own, u) for own in w])

    bypassed = oracle_pairs("ou", LEVEL, PARTICLES, coupling=shared_uniforms, threshold=1.0)
    assert np.all(variance_gap(bypassed, always_resampling("ou", "maximal")) > SIGMAS)


def test_both_multilevel_estimators():
    (model, y), rng, counts = problem("ou"), np.random.default_rng(0), [100, 40, 20]
    setup = *in_symbols("ou", model), y, counts, rng
    oracle = np.array([paper.multilevel_filter(*setup) for _ in range(REPEATS)])
    runs = [mlpf.multilevel_filter(model, y, particles=counts, seed=s) for s in range(4 * REPEATS)]
    compiled = [
        (run.unbiased.sign * np.exp(run.unbiased.log_abs), np.exp(run.log_likelihood))
        for run in runs
    ]
    assert_same_distribution(compiled, oracle)


def test_the_oracle_itself_is_unbiased():
    pairs = oracle_pairs("ou", 1, 200)
    for member, level in enumerate((1, 0)):
        assert_unbiased(pairs[:, 0, member], mlpf.exact_log_likelihood(*problem("ou"), level=level))
