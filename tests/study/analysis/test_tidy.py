import math

import pytest

from multilevel_pf.study.analysis.tidy import busy_seconds, natural_mean


def test_the_particle_reference_is_averaged_on_the_natural_scale():
    value, error = natural_mean([-1300.0, -1300 + math.log(3)])
    assert value == pytest.approx(-1300 + math.log(2), abs=1e-12)
    assert error == pytest.approx(0.5)  # the mean of 1 and 3 is 2, give or take 1


def test_a_dead_filter_counts_as_a_zero():
    assert natural_mean([-math.inf, math.log(4)])[0] == pytest.approx(math.log(2))
    assert natural_mean([-math.inf, -math.inf])[0] == -math.inf


def test_wall_time_counts_overlaps_once_and_pauses_never():
    spans = [(10, 11), (0, 4), (1, 2), (3, 5)]
    assert busy_seconds([{"started": start, "finished": end} for start, end in spans]) == 6
