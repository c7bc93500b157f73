import errno
import os

import pytest

from multilevel_pf.study.runs import locks


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_scale_is_held_once_and_others_stay_free():
    held = locks.lock_scale("quick")
    with pytest.raises(locks.ScaleInUseError, match=f"process {os.getpid()}.*results/quick"):
        locks.lock_scale("quick")
    os.close(locks.lock_scale("paper"))
    os.close(held)
    os.close(locks.lock_scale("quick"))


def test_a_file_system_without_locks_gets_a_warning(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locks.fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="a second run would go unnoticed"):
        os.close(locks.lock_scale("quick"))
