"""The survey's statistics, on made-up tables whose answers are known."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from multilevel_pf.study.survey.biases import bias_growth_rows
from multilevel_pf.study.survey.tables import Survey
from multilevel_pf.study.survey.variances import _fixed_rows

STUDY = SimpleNamespace(
    manifest={"name": "made-up", "settings": {"seed": 1}}, intervals=lambda _: {1000: 1000}
)


def test_a_bias_grows_as_the_root_of_n_unless_its_terms_have_a_mean():
    rng, lengths, count = np.random.default_rng(0), np.array([100, 200, 500, 1000]), 400
    rows = [
        {"source": source, "dataset": dataset, "n": n, "bias_3": total / 8}
        for source, mean, size in (("study", 0, 1), ("simulated", 0, count), ("wrong", 1, count))
        for dataset in range(size)
        for n, total in zip(lengths, rng.normal(mean, 1, 1000).cumsum()[lengths - 1], strict=True)
    ]
    survey = Survey(STUDY, {"pilot_level": 3}, pd.DataFrame(rows), pd.DataFrame(), 200)
    found = {row["source"]: row for _, row in bias_growth_rows(survey)}
    # The log of a root mean square has a variance of 1 / (2 count), at each end of a decade.
    error = 1 / math.sqrt(count) / math.log(10)
    assert found["simulated"]["exponent"] == pytest.approx(0.5, abs=4 * error)
    assert found["wrong"]["exponent"] == pytest.approx(1, abs=4 * error)
    assert found["wrong"]["mean"] == pytest.approx(1000, abs=4 * math.sqrt(1000 / count))


def test_pairs_of_a_fixed_size_give_the_rate_that_they_were_made_with():
    rng, repetitions, particles = np.random.default_rng(0), 400, 10**6
    rows = [
        {"trial": "fixed", "dataset": 0, "n": 1000, "level": level, "repetition": repetition}
        | {"particles": particles, "coupling": "maximal", "steps": 1, "cpu_seconds": 1}
        | {"log_coarse": 0.0, "log_fine": rng.normal(0, math.sqrt(0.5 ** (level / 2) / particles))}
        for level in range(1, 9)
        for repetition in range(repetitions)
    ]
    truth = pd.DataFrame([{"source": "study", "n": 1000, "log_likelihood": 0.0}])
    found = list(_fixed_rows(Survey(STUDY, {}, truth, pd.DataFrame(rows), 200)))
    rates = [row["rate"] for name, row in found if name == "fixed_rates" and row["fit"] == "all"]
    error = math.sqrt(2 / repetitions) / math.log(2) / math.sqrt(8 * np.var(range(8)))
    assert rates == pytest.approx([0.5, 0.5], abs=4 * error)
