import lzma

import pytest

from multilevel_pf.study.runs.archive import Archive, read_archive, write_archive

ARCHIVE = Archive({"name": "ou"}, {"data0/runs.csv": "level,log_fine_1\n3,-1.25\n"})


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "ou.tar.xz", ARCHIVE)
    return tmp_path / "ou.tar.xz"


def edit(path, old, new):
    path.write_bytes(lzma.compress(lzma.decompress(path.read_bytes()).replace(old, new)))


def test_an_archive_reads_back(path):
    assert read_archive(path) == ARCHIVE
    assert read_archive(path).table(0, "runs") == [{"level": "3", "log_fine_1": "-1.25"}]


def test_an_edited_value_is_noticed(path):
    edit(path, b"-1.25", b"-1.26")
    with pytest.raises(ValueError, match="data0/runs.csv does not match its checksum"):
        read_archive(path)


def test_a_truncated_file_is_noticed(path):
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="ou.tar.xz is damaged"):
        read_archive(path)


def test_another_format_is_refused(path):
    edit(path, b'"format": 1', b'"format": 2')
    with pytest.raises(ValueError, match="has format 2, but this version reads format 1"):
        read_archive(path)
