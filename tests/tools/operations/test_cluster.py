"""--scheduler, against a scheduler and workers that are processes on the loopback interface."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client

import goby_py
from goby_py.container.framing import Kind
from goby_tools.operations.cluster import travel
from support import bams
from support.archives import chunks_of
from support.commands import SAMPLE, SAMPLE_REFERENCE, corpus, program
from support.sequences import fasta, genome, pairs, save

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# The worker ends itself once it has encoded a part, before anyone has the result.
FATAL = """
import os, signal
from distributed import WorkerPlugin

class Fatal(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "memory":
            os.kill(os.getpid(), signal.SIGKILL)

async def dask_setup(worker):
    await worker.plugin_add(Fatal())
"""


class Cluster:
    def __init__(self, folder, exits):
        self._folder, self._exits = folder, exits
        stated = folder / "scheduler.json"
        scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", stated)
        while not (stated.exists() and stated.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(stated.read_text())["address"]

    def _start(self, role, *arguments):
        command = [sys.executable, "-m", "dask", role, *LOOPBACK, *map(str, arguments)]
        process = self._exits.enter_context(subprocess.Popen(command, cwd=self._folder))
        self._exits.callback(process.kill)
        return process

    def add_worker(self, *arguments):
        with self.client() as client:
            count = len(client.nthreads())
            settings = ["--nthreads", 1, "--no-nanny", "--local-directory", self._folder]
            worker = self._start("worker", self.address, *settings, *arguments)
            client.wait_for_workers(count + 1, timeout=120)
        return worker

    def client(self):
        return Client(self.address, set_as_default=False)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as exits:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"), exits)
        cluster.add_worker()
        yield cluster


@contextmanager
def second_worker(cluster, *arguments):
    worker = cluster.add_worker(*arguments)
    try:
        yield worker
    finally:
        worker.kill()
        worker.wait()
        with cluster.client() as client:
            while len(client.nthreads()) > 1:
                time.sleep(0.05)


@pytest.fixture
def compare(gobypy, cluster):
    """Run a command here and on the cluster. Return how many parts the workers ran."""

    def run(*arguments):
        gobypy(*arguments, "-o", "local.goby", "--force")
        with cluster.client() as client:
            client.get_task_stream()
            before = len(client.get_task_stream())
            gobypy(*arguments, "-o", "cluster.goby", "--force", "--scheduler", cluster.address)
            assert Path("cluster.goby").read_bytes() == Path("local.goby").read_bytes()
            return len(client.get_task_stream()) - before

    return run


@pytest.fixture
def bam(gobypy):
    gobypy("compress", SAMPLE, "-o", "sample.goby", "--codec", "zstd", "--chunk-records", 7)
    gobypy("decompress", "sample.goby", "-o", "sample.bam")
    return "sample.bam"


def fastq(count, seed=0):
    rng = random.Random(seed)
    return b"".join(
        b"@r%d\n%s\n+\n%s\n" % (number, bytes(rng.choices(b"ACGT", k=size)), bytes(rng.choices(b"@+FI", k=size)))
        for number, size in enumerate(rng.choices(range(200, 300), k=count))
    )


def test_two_workers_write_the_bytes_of_a_local_run(gobypy, cluster, compare, bam):
    with second_worker(cluster):
        assert compare("compress", bam, "-r", SAMPLE_REFERENCE, "--chunk-records", 2) > 2
    gobypy("decompress", "cluster.goby", "-r", SAMPLE_REFERENCE, "-o", "back.bam")
    assert bams.content("back.bam") == bams.content(bam)


def test_workers_place_reads(gobypy, compare, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    save("ref.fa", fasta({"a": genome(2000)}))
    flags = (save("a.fq", pairs(genome(2000), 60)[0]), "-r", "ref.fa", "--profile", "fast")
    assert compare("compress", *flags, "--chunk-records", 20) > 1
    assert json.loads(gobypy("info", "--json", "cluster.goby").text)["codecs"] == ["placed"]
    refused = gobypy("compress", *flags, "--reorder", "-o", "a.goby", "--scheduler", "unused://", fails=True)
    assert "leave out --reorder" in refused.err


def test_reviews_with_shared_tables(gobypy, compare):
    (path,) = corpus("alignments/wgs-hiseqx.bam")
    program("samtools", "view", "--no-PG", "-o", "a.bam", "--subsample", 0.1, path)
    records = int(program("samtools", "view", "-c", "a.bam"))
    assert compare("compress", "a.bam", "--profile", "fast", "--chunk-records", records // 70) > 2
    assert sum(chunk.kind == Kind.SHARED for chunk in chunks_of(Path("cluster.goby").read_bytes())) > 1
    assert "match the digest" in gobypy("verify", "cluster.goby").text


def test_a_worker_that_is_killed_midway_changes_nothing(cluster, compare, bam):
    Path("fatal.py").write_text(FATAL)
    with second_worker(cluster, "--preload", os.path.abspath("fatal.py")) as worker:
        compare("compress", bam, "--profile", "fast", "--chunk-records", 1)
        assert worker.wait(60) == -signal.SIGKILL


@pytest.mark.parametrize(
    "arguments",
    [
        ["a.fq.gz", "--verify"],
        ["a.fq", "--paired"],
        ["a.fq.gz", "marked.fq.gz", "--paired"],
        ["marked.fq.gz", "--drop", "names"],
        ["wide.fq.gz"],
        [SAMPLE],
        [SAMPLE, "--drop", "tags, names"],
    ],
)
def test_inputs_in_every_arrangement(compare, arguments):
    Path("a.fq").write_bytes(fastq(64))
    bams.save("a.fq.gz", fastq(64))
    bams.save("marked.fq.gz", b"\xef\xbb\xbf\r\n" + fastq(64, seed=1).replace(b"\n", b"\r\n").rstrip())
    bams.save("wide.fq.gz", fastq(64).decode().encode("utf-16"))
    assert compare("compress", *arguments, "--codec", "zstd", "--chunk-records", 5) > 2


def test_an_empty_input(compare):
    bams.save("empty.fq.gz", b"")
    assert compare("compress", "empty.fq.gz", "--codec", "zstd") == 0


@pytest.mark.parametrize(
    "arguments", [["--codec", "gzip"], ["--codec", "none", "--chunk-records", 5, "--drop", "tags"], []]
)
def test_recode(compare, bam, arguments):
    assert compare("recode", "sample.goby", *arguments) > 0


def test_a_dataframe_on_the_cluster(cluster, bam):
    with goby_py.open("sample.goby") as archive, cluster.client() as client:
        total = client.compute(archive.to_dask()["mapping_quality"].sum()).result()
        assert total == sum(record.mapping_quality for record in archive)


def test_a_bad_record_is_named_as_in_a_local_run(gobypy, cluster):
    bams.save("a.bam", bams.header() + bams.record() * 70 + bams.record(tags=b"XX?") + bams.record())
    arguments = ["compress", os.path.abspath("a.bam"), "-o", "a.goby", "--codec", "none", "--chunk-records", 1]
    error = gobypy(*arguments, "--scheduler", cluster.address, fails=True).err
    assert "record 71" in error
    assert error == gobypy(*arguments, fails=True).err


@pytest.mark.parametrize(("replaced", "cause"), [(True, "the file has changed"), (False, "that all workers see")])
def test_workers_must_see_the_file_that_was_planned(gobypy, cluster, monkeypatch, replaced, cause):
    folder, pack = Path.cwd().with_name(f"{Path.cwd().name}-input"), travel.Luggage.pack
    folder.mkdir()
    bams.save(path := folder / "a.bam", bams.header() + bams.record() * 9)

    def pack_and_change(luggage, job):
        packed = pack(luggage, job)
        bams.save(path, bams.header() + bams.record(tags=b"XXAx") * 9) if replaced else path.unlink(missing_ok=True)
        return packed

    monkeypatch.setattr(travel.Luggage, "pack", pack_and_change)
    arguments = [path, "-o", "a.goby", "--codec", "none", "--scheduler", cluster.address]
    assert cause in gobypy("compress", *arguments, fails=True).err


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["compress", "a.fq.gz", "--codec", "orcom"], "give --codec act"),
        (["compress", SAMPLE_REFERENCE], "leave out --scheduler"),
        (["recode", "genome.goby"], "leave out --scheduler"),
    ],
)
def test_what_cannot_be_shared_out_is_refused_before_connecting(gobypy, arguments, advice):
    bams.save("a.fq.gz", fastq(3))
    gobypy("compress", SAMPLE_REFERENCE, "-o", "genome.goby", "--codec", "zstd")
    assert advice in gobypy(*arguments, "-o", "a.goby", "--scheduler", "unused://", fails=True).err


def test_a_scheduler_that_does_not_answer(gobypy, bam):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        error = gobypy("compress", bam, "-o", "a.goby", "--scheduler", address, fails=True).err
    assert f"{address}: no Dask scheduler answers" in error
