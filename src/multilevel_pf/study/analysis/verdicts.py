"""The rules that turn measurements into verdicts. They know nothing of the claims themselves."""

import math
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from .summaries import Interval

# Half the distance between the rates that the paper tells apart: variance rates of 1 and 0.5, and
# cost slopes of -1.5 and -1.
MARGIN = 0.25
# Unbiasedness is a theorem. Testing it on four models at 95% would deny it one time in five.
UNBIASEDNESS_ERRORS = 3
UNBIASEDNESS_PRECISION = 0.1


class Outcome(StrEnum):
    AGREES = "agrees"
    DIFFERS = "differs"
    OPEN = "open"


class Verdict(StrEnum):
    REPLICATED = "replicated"
    CONDITIONAL = "replicated under conditions"
    NOT_REPLICATED = "not replicated"
    NOT_RESOLVED = "not resolved"


class Check(NamedTuple):
    """One measurement of a claim, under one condition."""

    condition: str
    figure: Interval
    outcome: Outcome


def decide(checks: Sequence[Check]) -> tuple[Verdict, Check]:
    """The verdict and the check that it rests on.

    The first check is the claim as the paper makes it. If that does not agree, the first of the
    others that is not open decides, so a later, luckier one cannot rescue a claim.
    """
    literal, *fallbacks = checks
    if literal.outcome is Outcome.AGREES:
        return Verdict.REPLICATED, literal
    for check in fallbacks:
        if check.outcome is Outcome.AGREES:
            return Verdict.CONDITIONAL, check
        if check.outcome is Outcome.DIFFERS:
            return Verdict.NOT_REPLICATED, check
    if literal.outcome is Outcome.DIFFERS:
        return Verdict.NOT_REPLICATED, literal
    measured = (check for check in checks if not math.isnan(check.figure.value))
    return Verdict.NOT_RESOLVED, next(measured, literal)


def is_about(figure: Interval, target: float) -> Outcome:
    """For a claim that a rate is "about" a value, which we read as within MARGIN of it."""
    if figure.low > target + MARGIN or figure.high < target - MARGIN:
        return Outcome.DIFFERS
    if abs(figure.value - target) <= MARGIN and figure.half_width <= 2 * MARGIN:
        return Outcome.AGREES
    return Outcome.OPEN


def matches_published(figure: Interval, published: float, published_half_width: float) -> Outcome:
    """For a slope that has sampling error on both sides. A wide interval does not agree."""
    below = math.hypot(max(figure.value - figure.low, 0), published_half_width)
    above = math.hypot(max(figure.high - figure.value, 0), published_half_width)
    if published < figure.value - below or published > figure.value + above:
        return Outcome.DIFFERS
    return Outcome.AGREES if (below + above) / 2 <= MARGIN else Outcome.OPEN


def exceeds_one(ratio: Interval) -> Outcome:
    if ratio.low > 1:
        return Outcome.AGREES
    return Outcome.DIFFERS if ratio.high < 1 else Outcome.OPEN


def is_one(mean: Interval) -> Outcome:
    """For the mean of an estimate over its exact value."""
    if mean.low > 1 or mean.high < 1:
        return Outcome.DIFFERS
    return Outcome.AGREES if mean.half_width <= UNBIASEDNESS_PRECISION else Outcome.OPEN


def is_unmoved(before: Interval, after: float) -> Outcome:
    """Does a change move an estimate by less than its standard error, taken from its interval?"""
    shift = abs(after - before.value)
    if math.isnan(shift):
        return Outcome.OPEN
    return Outcome.AGREES if shift <= before.half_width / 1.96 else Outcome.DIFFERS


def all_agree(outcomes: Iterable[Outcome]) -> Outcome:
    found = set(outcomes)
    if Outcome.DIFFERS in found:
        return Outcome.DIFFERS
    return Outcome.AGREES if found == {Outcome.AGREES} else Outcome.OPEN
