"""Every result prints as a short summary, as text and in a notebook."""

import html

import numpy as np
import pytest
from scipy import stats

import multilevel_pf as mlpf

OU, Y = mlpf.models.ou(), np.sin(np.arange(200) / 3) / 2
SIZES = {"level": 1, "particles": 500, "seed": 1}


def online():
    running = mlpf.MultilevelFilter(OU, particles=[500, 100], seed=1)
    running.update(mlpf.Data(Y))
    return running


CASES = {
    "filter": (lambda: mlpf.particle_filter(OU, Y, **SIZES), "{0.log_likelihood:.3f}"),
    "pair": (lambda: mlpf.coupled_filter(OU, Y, **SIZES), "{0.coarse.log_likelihood:.3f} coarse"),
    "multilevel": (
        lambda: mlpf.multilevel_filter(OU, Y, particles=[500, 100], seed=1),
        "exp({0.unbiased.log_abs:.3f})",
    ),
    "online": (online, "200 observations: log-likelihood {0.log_likelihood:.3f}"),
    "estimate": (lambda: mlpf.estimate(OU, Y, seed=1), "± {0.std_error:.2g}"),
    "fit": (lambda: mlpf.fit(OU, Y, ["mu"], level=0, seed=1), "AIC {0.aic:.1f}"),
    "posterior": (
        lambda: mlpf.posterior(OU, Y, {"mu": stats.norm()}, ess=100, level=0, seed=1),
        "log evidence {0.log_evidence:.2f}",
    ),
    "smooth": (lambda: mlpf.smooth(OU, Y, seed=1), "{0.mean[199]:.4g}"),
    "forecast": (lambda: mlpf.forecast(OU, Y, [101], seed=1), "Forecast at 1 time,"),
    "residuals": (lambda: mlpf.residuals(OU, Y, seed=1), "200 residuals"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_result_is_a_few_lines_with_its_main_figure(name):
    make, figure = CASES[name]
    result = make()
    lines = repr(result).splitlines()
    assert len(lines) <= 15
    assert max(map(len, lines)) <= 100
    assert figure.format(result) in repr(result)
    assert figure.format(result) in html.unescape(result._repr_html_())
    assert result._repr_html_().count("<tr") <= 13


def test_doubts_are_printed_and_names_are_escaped():
    states = mlpf.smooth(OU, Y[:3], seed=1)
    states.doubts, states.names = ("x < 0",), ("<b>",)
    assert repr(states).endswith("Doubt: x < 0")
    assert "Doubt: x &lt; 0" in states._repr_html_()
    assert "&lt;b&gt;_mean" in states._repr_html_()
