import errno
import os
import sys

import pytest

from kenkf.errors import RunError
from kenkf.store import files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux sends parts ahead")


def write_in_parts(path, monkeypatch):
    monkeypatch.setattr(files, "SENT_BYTES", 4)
    with files.replacing(path) as file:
        for part in (b"ab", b"cdef", b"g", b"hijk"):
            file.write(part)


def test_a_file_system_that_refuses_advice_still_gets_the_whole_file(tmp_path, monkeypatch):
    advised = []

    def refuse(descriptor, start, length, advice):
        advised.append((start, length))
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "posix_fadvise", refuse)
    write_in_parts(tmp_path / "file", monkeypatch)
    assert advised == [(0, 6), (0, 11)]
    assert (tmp_path / "file").read_bytes() == b"abcdefghijk"


def test_a_file_sent_ahead_replaces_nothing_until_it_is_synced(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_in_parts(tmp_path / "file", monkeypatch)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
