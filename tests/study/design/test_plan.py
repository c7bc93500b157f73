from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from study_plans import plan_for

from multilevel_pf._filters.options import FilterShape
from multilevel_pf.study.design.plan import Batch, cut


@pytest.fixture(autouse=True)
def _no_results_on_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@settings(derandomize=True, max_examples=200)
@given(st.lists(st.tuples(st.integers(2, 60), st.integers(1, 30)), min_size=1), st.randoms())
def test_batches_cover_each_repetition_once_and_keep_what_is_made(history, random):
    made = set()
    for repetitions, size in history:
        batches = cut(repetitions, size, made)
        covered = [index for first, last in batches for index in range(first, last + 1)]
        assert covered[:repetitions] == list(range(repetitions))
        assert {batch for batch in made if batch[0] < repetitions} <= set(batches)
        assert all(last - first < size for first, last in set(batches) - made)
        made |= {batch for batch in batches if random.random() < 0.7}  # the rest were killed


def test_the_paper_scale_is_the_papers_design():
    plan = plan_for("paper")
    for model, studied in plan.studied.items():
        repetitions = Counter()
        for batch in plan.batches(model):
            if batch.dataset == 0:
                repetitions[batch.method, batch.finest] += batch.last - batch.first + 1
        expected = {(method, L): 100 for method in ("pf", "mlpf") for L in range(1, 9)}
        if model in ("langevin", "nlm"):
            expected["reference", 9] = 4
        assert repetitions == expected
        assert len(studied.series.values) == 1000
    assert plan.filters(Batch("nlm", 0, "reference", 9)) == [FilterShape(9, 4**9, False)]


def test_no_job_is_long_unless_it_is_one_repetition():
    plan = plan_for("paper", job_seconds=30)
    batches = [batch for model in plan.studied for batch in plan.batches(model)]
    assert {batch.first == batch.last for batch in batches if plan.seconds(batch) > 30} == {True}
    assert min(plan.seconds(b) for b in batches if b.finest == 8) > 10


def test_resources_grow_with_a_jobs_size():
    plan = plan_for("paper")
    small, large = Batch("ou", 0, "mlpf", 2), Batch("ou", 0, "mlpf", 11)
    assert plan.megabytes(large) - plan.megabytes(small) > 4**11 * 11 * 16 / 1e6  # states, weights
    assert plan.minutes(small) < 10 < plan.seconds(large) / 60 < plan.minutes(large)
    assert plan.seconds(large._replace(last=2)) == pytest.approx(3 * plan.seconds(large))


def test_a_data_file_shorter_than_asked_for_is_used_whole():
    assert plan_for(observations=5000).design("langevin")["observations"] == 1000


def test_an_archive_names_the_model_file_where_it_was_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    definition = plan_for("own-model").design("cir")["definition"]
    assert (tmp_path / definition.removesuffix(":model")).is_file()
