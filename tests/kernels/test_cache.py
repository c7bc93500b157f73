import numba
import pytest

from multilevel_pf.kernels.cache import Entry
from multilevel_pf.kernels.structs import Struct, struct


@struct
class Box(Struct):
    value: int


def doubled(box: Box) -> int:
    return 2 * box.value


def is_right_and_from_the_cache():
    entry = Entry(doubled)
    return entry(Box(21)) == 42, entry._compiled.cache_hits == 1


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40, -20])
def test_a_damaged_file_is_compiled_again_and_mended(folder, pattern, kept):
    assert is_right_and_from_the_cache() == (True, False)
    (file,) = folder.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert is_right_and_from_the_cache() == (True, False)
    assert is_right_and_from_the_cache() == (True, True)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_cannot_be_written_is_done_without(folder, pattern):
    is_right_and_from_the_cache()
    (file,) = folder.rglob(pattern)
    file.unlink()
    file.mkdir()
    assert [is_right_and_from_the_cache() for _ in range(2)] == [(True, False)] * 2
