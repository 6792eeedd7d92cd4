"""The commands give the same with worker processes as on one thread, and leave nothing behind when they are stopped."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

from goby_codecs.long import encoder as long_encoder
from goby_codecs.streams import schedule
from goby_py.container.framing import Kind
from goby_py.parallel import pipeline, workers
from goby_tools.formats import bgzf, inflater
from goby_tools.formats.sam import parsing
from support import bams
from support.archives import chunks_of
from support.commands import GOBYPY, SAMPLE, SAMPLE_REFERENCE
from support.overlapping import fastq, long_reads
from support.sequences import genome


@pytest.fixture
def forks(monkeypatch):
    """Any input is large enough for workers. The list gains an item whenever they start."""
    counts, fork = [], workers.Workers.fork
    monkeypatch.setattr(pipeline, "BYTES_PER_WORKER", 1)
    monkeypatch.setattr(workers.Workers, "fork", lambda self, count: (counts.append(count), fork(self, count)))
    return counts


@pytest.fixture
def same(gobypy, forks):
    """Run a command on one thread and with workers, and return what it writes."""

    def run(*arguments, output):
        alone, written = gobypy(*arguments, "-o", output, "-t", 1), Path(output).read_bytes()
        forks.clear()
        assert gobypy(*arguments, "-o", output, "-t", 4, "--force") == alone
        assert Path(output).read_bytes() == written
        assert forks
        return written

    return run


def drifting_reads(count):
    rng = random.Random(1)
    for number in range(count):
        letters = bytes(range(40 + number * 8 // count * 5, 45 + number * 8 // count * 5))
        yield b"@r%d\n%s\n+\n%s\n" % (number, bytes(rng.choices(b"ACGT", k=99)), bytes(rng.choices(letters, k=99)))


@pytest.mark.parametrize("most_modelled", [0, 1 << 25])
def test_long_reads_are_coded_by_workers_that_have_the_consensus(same, gobypy, monkeypatch, most_modelled):
    monkeypatch.setattr(long_encoder, "_MOST_MODELLED_CONSENSUS", most_modelled)
    Path("a.fq").write_text(text := fastq(long_reads(genome(20_000), 12, 0.02)))
    same("compress", "a.fq", "--chunk-records", 7, output="a.goby")
    assert "long-reads" in gobypy("info", "a.goby").text and gobypy("view", "a.goby").text == text


def test_the_same_bytes_past_reviews_and_an_epoch(same, monkeypatch):
    monkeypatch.setattr(schedule, "LONGEST_PERIOD", schedule.SHORTEST_PERIOD)
    monkeypatch.setattr(schedule, "EPOCH", 64)
    Path("a.fq").write_bytes(b"".join(drifting_reads(130 * 40)))
    archive = same("compress", "a.fq", "--codec", "act", "--profile", "fast", "--chunk-records", 40, output="a.goby")
    planned_at = {chunk.first_record // 40 for chunk in chunks_of(archive) if chunk.kind == Kind.SHARED}
    assert {0, 104, 120} <= planned_at  # The first plan, that of the second epoch, and a reviewed one.
    assert same("decompress", "a.goby", output="back.fq") == Path("a.fq").read_bytes()


def test_every_command_on_alignments(gobypy, same, forks):
    given = ["-r", SAMPLE_REFERENCE]
    coding = [*given, "--profile", "fast", "--chunk-records", 30]
    same("compress", SAMPLE, *coding, "--verify", output="a.goby")
    assert same("decompress", "a.goby", *given, output="a.sam") == SAMPLE.read_bytes()
    same("decompress", "a.goby", *given, output="a.bam")
    gobypy("decompress", "a.goby", *given, "-o", "a.cram")
    assert gobypy("view", "a.goby", *given, "-t", 4) == gobypy("view", "a.goby", *given, "-t", 1)
    for command in (["compress", "a.bam"], ["compress", "a.cram"], ["recode", "a.goby"], ["sort", "a.goby"]):
        same(*command, *given, "--codec", "zstd", "--chunk-records", 9, output="-".join(command) + ".goby")
    same("merge", "sort-a.goby.goby", "sort-a.goby.goby", *given, output="merged.goby")
    forks.clear()
    assert "match" in gobypy("verify", "a.goby", *given, "-t", 2).text
    assert forks


@pytest.mark.parametrize("header", [b"", b"@SQ\tSN:one\tLN:9000000000\n"])
@pytest.mark.parametrize(
    "odd",
    [
        b"far\t4\t*\t5000000000\t0\t*\t*\t0\t0\tA\tI\n",
        b"mate\t1\t*\t0\t0\t*\t*\t0\t0\tA\tI\n",
        b"bad\t4\t*\t0\t0\t1Q\t*\t0\t0\tA\tI\n",
        b"@CO\tlate\n",
    ],
)
def test_sam_that_workers_parse_gives_the_same_records_and_errors(gobypy, forks, monkeypatch, header, odd):
    monkeypatch.setattr(parsing, "TEXT_PER_JOB", 1)
    monkeypatch.setattr("goby_py.io.compression.BLOCK_SIZE", 1000)
    lines = [
        b"r%d\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\tIIII\n" % number + b"\n" * (number % 70 == 0) for number in range(300)
    ]
    Path("a.sam").write_bytes(b"".join([header, *lines[:250], odd, *lines[250:]]))
    arguments = ["compress", "a.sam", "--format", "sam", "--codec", "zstd", "-o", "-", "-t"]
    alone, shared = (gobypy(*arguments, threads, fails=None) for threads in (1, 2))
    assert forks
    assert (shared.status, shared.err) == (alone.status, alone.err)
    assert f"line {255 + header.count(10)}" in shared.err if odd[:3] in (b"bad", b"@CO") else shared.out == alone.out


def test_content_that_looks_like_a_bgzf_block_misleads_no_job(gobypy, same, monkeypatch):
    monkeypatch.setattr(inflater, "_FIRST_SPAN", 5000)
    monkeypatch.setattr(inflater, "_CONTENT_PER_JOB", 5000)
    inner = b"".join(bgzf.compress(b"a decoy", 6)) * 40
    content = bams.header() + bams.record(tags=b"XXBC" + len(inner).to_bytes(4, "little") + inner) * 200
    Path("a.bam").write_bytes(b"".join([*bgzf.compress(content, 0), bgzf.END_MARKER]))
    same("compress", "a.bam", "--codec", "zstd", output="a.goby")
    gobypy("decompress", "a.goby", "-o", "back.bam")
    assert bams.content("back.bam") == content


def is_running(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.parametrize(
    ("target", "sent", "status", "said"),
    [
        ("worker", signal.SIGKILL, 1, b"a worker process was killed"),
        ("group", signal.SIGINT, 130, b""),
        ("parent", signal.SIGKILL, -signal.SIGKILL, b""),
    ],
)
def test_a_stopped_run_leaves_no_process_and_no_output(tmp_path, target, sent, status, said):
    command = [*GOBYPY, "compress", "-", "--codec", "none", "--chunk-records", "1000", "-o", "a.goby", "-t", "2"]
    text, children, segments = b"".join(drifting_reads(5000)), [], set(os.listdir("/dev/shm"))
    settings = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0, "start_new_session": True}
    with subprocess.Popen(command, cwd=tmp_path, **settings) as parent:
        for _ in range(60):
            parent.stdin.write(text)
        children = list(map(int, Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()))
        assert len(children) == 2
        os.kill({"worker": children[0], "group": -parent.pid, "parent": parent.pid}[target], sent)
        with suppress(BrokenPipeError):
            for _ in range(60):
                parent.stdin.write(text)
        error = parent.communicate(timeout=120)[1]
    assert parent.returncode in (status, 128 - status)
    assert said in error and b"Traceback" not in error
    deadline = time.monotonic() + 60
    while any(map(is_running, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"] * (target == "parent")
    assert set(os.listdir("/dev/shm")) <= segments


@pytest.mark.parametrize("version", ["2.1", "3.0"])
def test_htslib_with_threads_hides_no_damage_to_a_cram(gobypy, version):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--codec", "zstd")
    gobypy("decompress", "a.goby", "-o", "a.cram", f"--option=version={version}", "--option=seqs_per_slice=50")
    whole = Path("a.cram").read_bytes()
    damaged = [whole[:-38], whole[:-30], whole[: len(whole) // 2]]
    if version == "3.0":  # Earlier versions have no checksums.
        damaged += [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (len(whole) // 2, len(whole) - 60)]
    for content in damaged:
        Path("b.cram").write_bytes(content)
        assert "b.cram" in gobypy("compress", "b.cram", "-o", "b.goby", "-t", 4, fails=True).err
