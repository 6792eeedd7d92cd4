import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from goby_tools.operations.delivery import removal, storing
from support.commands import GOBYPY, SAMPLE
from support.deliveries import QUICK, fastq, files, md5s, save_lane, save_run

KILLS = 50 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 2
REMOVE = ("--remove-source", *QUICK)


def test_the_sources_go_and_come_back(gobypy):
    paths, before = save_lane(), md5s(".")
    gobypy("compress", *paths, "-o", "s.goby", "--keep-md5", *REMOVE)
    assert os.listdir() == ["s.goby"]
    gobypy("decompress", "s.goby")
    assert md5s(".").items() > before.items()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("x.fq --drop names", "--drop does not apply"),
        ("x.fq --reorder", "--reorder does not apply"),
        ("x.fq --codec orcom --option order=free", "order of the reads"),
        ("x.sam", "only they come back exactly"),
        ("x.cram", "only they come back exactly"),
        ("link.fq", "a link"),
        ("x.fq -o /dev/null", "ordinary file as the output"),
        ("x.fq -o -", "ordinary file as the output"),
        ("x.fq -fo x.fq", "also an input"),
        ("x.fq -fo link.fq", "also an input"),
        ("- -o y.goby", "ordinary file"),
        ("a.fa -r a.fa", "a reference"),
        ("a.fa b.fa -o y.goby", "mirror their folder"),
    ],
)
def test_what_would_lose_anything_is_refused(gobypy, arguments, cause):
    shutil.copy(SAMPLE, "x.sam")
    for name, data in {"x.fq": fastq("R1"), "a.fa": b">a\nACGT\n", "b.fa": b">b\nAC\n", "x.cram": b"CRAM\3\0"}.items():
        Path(name).write_bytes(data)
    Path("link.fq").symlink_to("x.fq")
    before = md5s(".")
    assert cause in gobypy("compress", *arguments.split(), "--remove-source", fails=True).err
    assert md5s(".") == before


def damage(archive):
    data = bytearray(Path(archive).read_bytes())
    data[len(data) // 2] ^= 1
    Path(archive).write_bytes(data)


@pytest.mark.parametrize("mishap", [damage, lambda _: Path("x.fq").write_bytes(fastq("R1", 2))])
def test_a_mishap_after_writing_keeps_the_source(gobypy, monkeypatch, mishap):
    Path("x.fq").write_bytes(fastq("R1"))
    store = storing.store_files
    monkeypatch.setattr(storing, "store_files", lambda *arguments: (store(*arguments), mishap("x.fq.goby")))
    assert gobypy("compress", "x.fq", *REMOVE, fails=None).status == 1
    assert Path("x.fq").exists()


def test_a_file_that_grows_during_the_check_stays(gobypy, monkeypatch):
    Path("x.fq").write_bytes(fastq("R1"))
    digest = removal._content_digest
    monkeypatch.setattr(removal, "_content_digest", lambda path: (digest(path), Path(path).write_text("new"))[0])
    assert "changed while" in gobypy("compress", "x.fq", *REMOVE, fails=None).err
    assert Path("x.fq").read_text() == "new"


def test_an_earlier_archive_is_not_trusted_for_its_size_and_time(gobypy):
    Path("run").mkdir()
    (path := Path("run/x.fq")).write_bytes(fastq("R1"))
    gobypy("compress", "run", "-o", "out/", *QUICK)
    then = path.stat().st_mtime_ns
    path.write_bytes(fastq("R1", 2))
    os.utime(path, ns=(then, then))
    assert "differs from" in gobypy("compress", "run", "-o", "out/", *REMOVE, fails=None).err
    assert path.read_bytes() == fastq("R1", 2)


def test_force_never_overwrites_the_only_copy_of_a_mate(gobypy):
    Path("run").mkdir()
    save_lane("run")
    gobypy("compress", "run", "-o", "out/", *REMOVE)
    before = md5s("out")
    save_lane("run", parts=["R1"], count=5)
    assert "no longer here" in gobypy("compress", "run", "-fo", "out/", *REMOVE, fails=None).err
    assert md5s("out") == before and len(files("run")) == 1


def test_a_reference_in_the_tree_is_copied_and_stays(gobypy):
    shutil.rmtree(save_run() / "aligned")
    gobypy("compress", "run", "-o", "out/", "-r", "run/genome.fa.gz", *REMOVE)
    assert set(files("run")) == {"genome.fa.gz", "SampleSheet.csv"} < set(files("out"))


def test_a_kill_leaves_each_file_or_its_archive(gobypy):
    """Each kill comes at a random moment after the mirror has appeared, so that none is spent on start-up."""
    whole, rng, killed, duration = md5s(save_run("whole")), random.Random(1), 0, None
    command = ["compress", "run", "-o", "out/", "--keep-md5", "-t", "1", *REMOVE]
    while killed < KILLS:
        for folder in ("run", "out", "part", "back"):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("whole", "run")
        with subprocess.Popen([*GOBYPY, *command]) as running:
            while not os.path.exists("out") and running.poll() is None:
                time.sleep(0.002)
            started = time.monotonic()
            if duration is not None:
                time.sleep(rng.uniform(0, duration))
                running.kill()
        assert running.returncode in (0, -signal.SIGKILL)
        duration = (duration or time.monotonic() - started) * (1 if running.returncode else 0.9)
        killed += running.returncode == -signal.SIGKILL
        gobypy("decompress", "out", "-o", "part/")
        assert md5s("part") | md5s("run") == whole
        gobypy(*command)
        gobypy("decompress", "out", "-o", "back/")
        assert md5s("back") == whole and set(files("run")) == {"SampleSheet.csv", "aligned/s.bam.bai"}
