import numba
import pytest

from multilevel_pf.kernels.structs import Struct, struct
from multilevel_pf.kernels.translation import entry
from multilevel_pf.kernels.translation.entry import Entry


@struct
class Box(Struct):
    value: int


def doubled(box: Box) -> int:
    return 2 * box.value


class Watched(Entry):
    was_compiled = False

    def _compile(self, sizes):
        self.was_compiled = True
        return super()._compile(sizes)


def is_right_and_from_the_cache():
    kernel = Watched(doubled)
    return kernel(Box(21)) == 42, not kernel.was_compiled


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("kept", [0, 40, -20])
def test_a_damaged_file_is_compiled_again_and_mended(folder, kept):
    assert is_right_and_from_the_cache() == (True, False)
    (file,) = folder.rglob("*.o")
    file.write_bytes(file.read_bytes()[:kept])
    assert is_right_and_from_the_cache() == (True, False)
    assert is_right_and_from_the_cache() == (True, True)


def test_a_file_that_cannot_be_written_is_done_without(folder):
    is_right_and_from_the_cache()
    (file,) = folder.rglob("*.o")
    file.unlink()
    file.mkdir()
    assert [is_right_and_from_the_cache() for _ in range(2)] == [(True, False)] * 2


@pytest.mark.parametrize(
    ("name", "other"),
    [("cpu", ("another", "")), ("binding.get_process_triple", "aarch64-apple-darwin")],
)
def test_code_for_another_target_has_another_name(monkeypatch, name, other):
    own = entry._source_digest(__file__)
    monkeypatch.setattr(f"{entry.__name__}.{name}", lambda: other)
    assert entry._source_digest.__wrapped__(__file__) != own
