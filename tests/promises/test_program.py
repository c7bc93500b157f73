"""A program written against the first release gives the values that it gave there."""

import math

import pytest
from promises import program
from promises.kept import RELEASED, assert_kept
from statistical import SIGMAS


@pytest.mark.parametrize("part", ["filters", "own_models", "online", "densities", "refusals"])
def test_seeded_runs_are_the_same_draw_for_draw(part):
    assert_kept(program.plain(getattr(program, part)()), RELEASED[part])


def test_exact_values_agree_to_the_grids_stated_accuracy():
    assert_kept(program.exact(), RELEASED["exact"], 2 * 3e-5 * math.sqrt(len(program.Y)))


def assert_within_their_errors(found, released):
    """How an accuracy is reached may change, and so may the draws."""
    assert released.keys() <= found.keys()
    margin = SIGMAS * math.hypot(found["std_error"], released["std_error"])
    margin += found["bias"] + released["bias"]
    assert margin < 0.2
    assert found["log_likelihood"] == pytest.approx(released["log_likelihood"], abs=margin)


def test_estimates_agree_within_their_errors():
    for name, found in program.plain(program.estimates()).items():
        assert_within_their_errors(found, RELEASED["estimates"][name])
    found = program.command(program.TO_AN_ACCURACY)
    assert_within_their_errors(found["output"], RELEASED["to an accuracy"]["output"])


@pytest.mark.parametrize("name", program.COMMANDS)
def test_a_command_gives_the_same_status_keys_and_numbers(name):
    assert_kept(program.command(program.COMMANDS[name]), RELEASED["commands"][name])


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name):
    released, found = RELEASED["signatures"][name], program.signatures()[name]
    by_position = [each[:2] for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert [each[:2] for each in found[: len(by_position)]] == by_position
    required = "<class 'inspect._empty'>"
    before = {each[0]: each[2] for each in released}
    now = {each[0]: each[2] for each in found if not each[1].startswith("VAR") or each[0] in before}
    assert before.keys() <= now.keys()
    for parameter, default in now.items():
        if parameter not in before:
            assert default != required
        elif before[parameter] != required:
            # None leaves t0 to a Data, and is otherwise 0: the seeded runs above rely on that.
            assert default == before[parameter] or (parameter, default) == ("t0", "None")
