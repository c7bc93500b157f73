import pytest

from multilevel_pf.study.analysis import verdicts
from multilevel_pf.study.analysis.summaries import NO_INTERVAL, Interval
from multilevel_pf.study.analysis.verdicts import Check, Outcome, Verdict

AGREES, DIFFERS, OPEN = Outcome


def around(value, reach):
    return Interval(value, value - reach, value + reach)


@pytest.mark.parametrize(
    ("outcomes", "verdict", "deciding"),
    [
        ([AGREES, DIFFERS], Verdict.REPLICATED, 0),
        ([DIFFERS, OPEN, AGREES], Verdict.CONDITIONAL, 2),
        ([OPEN, AGREES, DIFFERS], Verdict.CONDITIONAL, 1),
        ([OPEN, DIFFERS, AGREES], Verdict.NOT_REPLICATED, 1),
        ([DIFFERS, OPEN], Verdict.NOT_REPLICATED, 0),
        ([OPEN, OPEN], Verdict.NOT_RESOLVED, 0),
    ],
)
def test_the_first_conclusive_check_decides(outcomes, verdict, deciding):
    checks = [Check(str(index), around(1, 1), outcome) for index, outcome in enumerate(outcomes)]
    assert verdicts.decide(checks) == (verdict, checks[deciding])


def test_an_unresolved_claim_shows_the_first_figure_it_has():
    checks = [Check("none", NO_INTERVAL, OPEN), Check("wide", around(1, 9), OPEN)]
    assert verdicts.decide(checks)[1].condition == "wide"


@pytest.mark.parametrize(
    ("rule", "agrees", "differs", "stays_open"),
    [
        (lambda x: verdicts.is_about(x, 1), (0.8, 0.1), (0.6, 0.1), (0.7, 0.1)),
        (lambda x: verdicts.is_about(x, 1), (1.2, 0.4), (1.4, 0.1), (1.0, 0.6)),
        (lambda x: verdicts.matches_published(x, -1, 0), (-1.05, 0.1), (-1.12, 0.1), (-1, 0.3)),
        (lambda x: verdicts.matches_published(x, -1, 0.1), (-1.12, 0.1), (-0.8, 0.1), (-1, 0.24)),
        (verdicts.exceeds_one, (2, 0.9), (0.5, 0.4), (1.5, 0.6)),
        (verdicts.is_one, (1.02, 0.05), (1.06, 0.05), (1.0, 0.2)),
    ],
)
def test_each_rule_has_all_three_outcomes(rule, agrees, differs, stays_open):
    assert [rule(around(*figure)) for figure in (agrees, differs, stays_open)] == list(Outcome)
    assert rule(NO_INTERVAL) is OPEN


def test_a_shift_is_measured_in_standard_errors():
    before = around(-1, 0.196)
    outcomes = [verdicts.is_unmoved(before, after) for after in (-1.09, -1.11, float("nan"))]
    assert outcomes == list(Outcome)


def test_a_joint_claim_needs_every_part():
    parts = ([AGREES, AGREES], [AGREES, OPEN, DIFFERS], [AGREES, OPEN], [])
    assert [verdicts.all_agree(part) for part in parts] == [AGREES, DIFFERS, OPEN, OPEN]
