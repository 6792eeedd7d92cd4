import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest

from goby_codecs.act.encoder import ActEncoder
from goby_py import cache_files
from goby_py.engine.sorting import Sorter
from support import samples
from support.commands import GOBYPY, SAMPLE, process
from support.sequences import save

KILLS = 34 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 5
COMMANDS = {
    "compress": ["compress", "in.sam", "-fo", "kept.goby"],
    "append": ["append", "kept.goby", "in.goby"],
    "sort": ["sort", "in.goby", "--memory", "16M", "--tmp-dir", ".", "-fo", "kept.goby"],
}


@pytest.fixture
def kept(gobypy):
    """The bytes of kept.goby, which each command changes."""
    header, line, records = SAMPLE.read_text().partition("simulate.py\n")
    gobypy("compress", save("in.sam", header + line + records * 100), "-o", "in.goby", "--chunk-records", 3000)
    gobypy("compress", SAMPLE, "-o", "kept.goby")
    return Path("kept.goby").read_bytes()


def kill_at_random(gobypy, command, kills, *viewing):
    """Each kill must leave kept.goby as it was before the command or after it, and no other file in sight."""
    kept, files = Path("kept.goby").read_bytes(), set(os.listdir())
    old = gobypy("view", "kept.goby", *viewing).out
    gobypy(*command)
    new, started = gobypy("view", "kept.goby", *viewing).out, time.monotonic()
    save("kept.goby", kept)
    assert process(*command).returncode == 0
    duration, rng, killed = time.monotonic() - started, random.Random(" ".join(command)), 0
    while killed < kills:
        save("kept.goby", kept)
        with subprocess.Popen([*GOBYPY, *command]) as running:
            time.sleep(duration * rng.uniform(0.3, 1))
            running.kill()
        killed += running.returncode == -signal.SIGKILL
        duration *= 1 if running.returncode else 0.9
        assert gobypy("view", "kept.goby", *viewing).out in (old, new)
        assert {path for path in os.listdir() if not path.endswith(".partial")} == files


@pytest.mark.parametrize("name", COMMANDS)
def test_a_kill_leaves_the_old_archive_or_the_new(gobypy, kept, monkeypatch, name):
    runs, end_run = [], Sorter._end_run
    monkeypatch.setattr(Sorter, "_end_run", lambda self: runs.append(end_run(self)))
    kill_at_random(gobypy, COMMANDS[name], KILLS, "--header")
    assert name != "sort" or len(runs) > 1, "the sort must go through the disk"
    gobypy("append", "kept.goby", SAMPLE)
    gobypy("verify", "kept.goby")


@pytest.mark.parametrize(
    ("stored", "added", "later"),
    [
        ("g0.fa g1.fa", "g2.fa", "ref.fa"),
        ("1.fq 2.fq 1.fq --paired --codec placed", "1.fq 2.fq 1.fq", "1.fq 2.fq 1.fq"),
        ("1.fq --codec long", "2.fq", "1.fq"),
    ],
    ids=["collection", "placed", "long"],
)
def test_a_kill_while_genomes_or_reads_are_appended(gobypy, monkeypatch, tmp_path_factory, stored, added, later):
    monkeypatch.setattr(cache_files, "users_cache", lambda: tmp_path_factory.getbasetemp() / "cache")
    samples.write_inputs(1000)
    flags = ["--tmp-dir", ".", "-r", "ref.fa"]
    gobypy("compress", *stored.split(), *flags, "-o", "kept.goby")
    kill_at_random(gobypy, ["append", "kept.goby", *added.split(), *flags], KILLS // 3, *flags)
    gobypy("append", "kept.goby", *later.split(), *flags)
    gobypy("verify", "kept.goby", *flags)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_full_disk_harms_nothing(kept, name):
    """A limit on the size of files stands in for the disk."""
    assert process(*COMMANDS[name]).returncode == 0
    save("kept.goby", kept)
    most = len(kept) + 1000
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # Python would leave cut .pyc files.
    result = process(
        *COMMANDS[name], env=environment, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    )
    assert (result.returncode, result.stderr.count(b"\n")) == (1, 1) and b"File too large" in result.stderr
    assert Path("kept.goby").read_bytes() == kept and len(os.listdir()) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_that_waits_for_input(kept, number):
    command = [*GOBYPY, "compress", "-", "-fo", "kept.goby"]
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=default) as running:
        running.stdin.write(Path("in.sam").read_bytes())
        running.stdin.flush()
        running.send_signal(number)
        assert running.wait(100) == 128 + number and b"Traceback" not in running.stderr.read()
    assert Path("kept.goby").read_bytes() == kept and len(os.listdir()) == 3


@pytest.mark.parametrize("name", COMMANDS)
def test_a_failing_worker_harms_nothing(gobypy, kept, monkeypatch, name):
    add, calls = ActEncoder.add, []

    def fail():
        raise MemoryError

    def add_then_fail(self, load, last):
        calls.append(load)
        return add(self, fail if len(calls) == 3 else load, last)

    monkeypatch.setattr(ActEncoder, "add", add_then_fail)
    assert "out of memory" in gobypy(*COMMANDS[name], "-t", 4, fails=True).err
    assert Path("kept.goby").read_bytes() == kept
