"""The fallbacks for macOS, on Linux with its own names taken away."""

import errno
import fcntl
import mmap
import os
import select
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from goby_py.io import syncing
from goby_py.parallel import cores, mailboxes, pipeline
from goby_py.parallel.jobs import Portable
from support.commands import SAMPLE, SAMPLE_REFERENCE

FULL_SYNC = 51
NOT_EVERYWHERE = {
    os: ("memfd_create", "sched_getaffinity", "posix_fadvise", "POSIX_FADV_DONTNEED", "preadv", "pwritev"),
    mmap: ("MADV_REMOVE",),
    fcntl: ("F_SETPIPE_SZ",),
}
MOST_PER_CALL = 1000


class Darwin:
    platform = "darwin"

    def __getattr__(self, name):
        return getattr(sys, name)


def take_names_away(monkeypatch):
    for module, names in NOT_EVERYWHERE.items():
        for name in names:
            monkeypatch.delattr(module, name, raising=False)
    monkeypatch.setattr(cores, "_MEMBERSHIP", Path("absent"))
    for module in ("parallel.pieces", "parallel.mailboxes", "io.storage"):
        monkeypatch.setattr(f"goby_py.{module}.CALL_BYTES", MOST_PER_CALL)


def claim_to_be_macos(monkeypatch, failure=None):
    """Only our own modules are told. Return the list that gets the inode of each file that is fully synced."""
    for name, module in list(sys.modules.items()):
        if name.startswith("goby_") and vars(module).get("sys") is sys:
            monkeypatch.setattr(module, "sys", Darwin())
    synced, control = [], fcntl.fcntl

    def with_full_sync(descriptor, command, *more):
        if command != FULL_SYNC:
            return control(descriptor, command, *more)
        if failure:
            raise OSError(failure, os.strerror(failure))
        synced.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", FULL_SYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", with_full_sync)
    return synced


def run_commands(gobypy, folder):
    """Return what they wrote."""
    os.mkdir(folder)
    flags = ["--codec", "zstd", "--chunk-records", 100, "-r", SAMPLE_REFERENCE, "-t", 2]
    said = [
        gobypy("compress", SAMPLE, *flags, "-o", f"{folder}/a.goby"),
        gobypy("sort", f"{folder}/a.goby", *flags, "--by", "name", "-o", f"{folder}/named.goby"),
        gobypy("decompress", f"{folder}/a.goby", "-r", SAMPLE_REFERENCE, "-t", 2, "-o", f"{folder}/back.sam"),
        gobypy("decompress", f"{folder}/a.goby", "-r", SAMPLE_REFERENCE, "-t", 2, "-o", f"{folder}/back.bam"),
        gobypy("append", f"{folder}/a.goby", SAMPLE, *flags),
    ]
    assert not any("going on with threads" in result.err for result in said)
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_commands_write_the_same_bytes_without_linux(gobypy, monkeypatch):
    monkeypatch.setattr(pipeline, "BYTES_PER_WORKER", 1)
    expected = run_commands(gobypy, "linux")
    assert expected["back.sam"] == SAMPLE.read_bytes()
    take_names_away(monkeypatch)
    assert run_commands(gobypy, "in-workers") == expected
    claim_to_be_macos(monkeypatch)
    assert run_commands(gobypy, "macos") == expected
    assert cores.usable_cores() == os.cpu_count()


def test_macos_gets_threads(monkeypatch):
    claim_to_be_macos(monkeypatch)
    with pipeline.Pipeline(2, processes=True) as pool:
        pool.expect(1 << 40)
        assert set(pool.run(Portable(os.getpid) for _ in range(9))) == {os.getpid()}


def test_a_named_pipe_is_read_to_its_end_without_poll(gobypy, monkeypatch):
    text = b"@read\nACGT\n+\nIIII\n" * 9000
    claim_to_be_macos(monkeypatch)
    monkeypatch.setattr("goby_py.io.pipes.select", SimpleNamespace(poll=pytest.fail, POLLIN=select.POLLIN))
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[text], daemon=True).start()
    gobypy("compress", "pipe", "--codec", "zstd", "-o", "a.goby")
    assert gobypy("decompress", "a.goby", "-o", "-").out == text


def test_the_drive_has_an_archive_before_its_source_goes(gobypy, monkeypatch):
    Path("a.fq").write_text("@read\nACGT\n+\nIIII\n")
    take_names_away(monkeypatch)
    synced = claim_to_be_macos(monkeypatch)
    gobypy("compress", "a.fq", "--codec", "zstd", "-o", "a.goby", "--remove-source")
    assert os.listdir() == ["a.goby"]
    assert {os.stat(path).st_ino for path in ("a.goby", ".", "..")} <= set(synced)


def test_a_full_sync_may_be_unknown_but_may_not_fail(monkeypatch, tmp_path):
    with open(tmp_path / "file", "wb") as file:
        claim_to_be_macos(monkeypatch, errno.ENOTSUP)
        syncing.sync(file.fileno())
        claim_to_be_macos(monkeypatch, errno.EIO)
        with pytest.raises(OSError, match="Input/output"):
            syncing.sync(file.fileno())


@pytest.mark.parametrize("has_vectors", [True, False])
def test_a_file_with_no_name_gives_back_its_bytes_and_no_more(monkeypatch, has_vectors):
    def forbidden(_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    if not has_vectors:
        take_names_away(monkeypatch)
    monkeypatch.setattr(os, "memfd_create", forbidden, raising=False)
    data = (np.arange(3 * MOST_PER_CALL) % 251).astype(np.uint8)
    with mailboxes.nameless_file() as file:
        mailboxes.write_at(file.fileno(), 5, np.split(data, [0, 7, 2500]))
        mailboxes.read_at(file.fileno(), 5, back := np.empty_like(data))
        assert back.tobytes() == data.tobytes()
        with pytest.raises(OSError, match="cut short"):
            mailboxes.read_at(file.fileno(), 6, back)
