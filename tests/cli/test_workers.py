import threading
from functools import partial

import pytest

from multilevel_pf._cli.console import Console
from multilevel_pf._cli.workers import run_tasks
from multilevel_pf._support import progress


def run(tasks):
    return run_tasks(tasks, Console([]), cores=3, steps=None)


def test_tasks_run_side_by_side_and_come_back_in_order():
    together = threading.Barrier(3, timeout=60)

    def task(number):
        progress.report(1)
        together.wait()
        return number

    assert run([partial(task, number) for number in range(6)]) == list(range(6))


def test_a_failure_before_any_progress_is_not_repeated():
    attempts = []

    def task():
        attempts.append(threading.current_thread())
        raise ValueError("cannot compile")

    with pytest.raises(ValueError, match="cannot compile"):
        run([task] * 5)
    assert len(attempts) == 1
    assert not attempts[0].is_alive()


def test_the_first_task_in_order_to_fail_is_reported_and_the_rest_are_stopped():
    second_failed = threading.Event()

    def first():
        progress.report(1)
        second_failed.wait()
        raise ValueError("first")

    def second():
        second_failed.set()
        raise ValueError("second")

    def endless():
        while True:
            progress.report(1)

    with pytest.raises(ValueError, match="first"):
        run([first, second, endless])
