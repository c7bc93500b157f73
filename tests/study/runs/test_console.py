import logging

from multilevel_pf.study.runs.console import ProgressOnly


def record(level=logging.INFO, **fields):
    return logging.makeLogRecord({"levelno": level, **fields})


def test_progress_shows_at_each_tenth_and_after_a_silence():
    now = 0
    quiet = ProgressOnly(clock=lambda: now)
    shown = []
    for done in range(1, 101):
        now += 60 * (done == 55)
        if quiet.filter(record(event="progress", done=done, total=100)):
            shown.append(done)
    assert shown == [1, 10, 20, 30, 40, 50, 55, 60, 70, 80, 90, 100]


def test_warnings_and_errors_pass_and_chatter_does_not():
    levels = logging.INFO, logging.WARNING, logging.ERROR
    assert [ProgressOnly().filter(record(level)) for level in levels] == [False, True, True]
