"""An archive or a writer that is open when the process forks."""

import gc
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pytest

import goby_py
from goby_py.engine.regions import Regions
from goby_py.io import remote
from goby_py.sequences.contig import Contig
from support import sorted_sample
from support.commands import SAMPLE, SAMPLE_REFERENCE
from support.web import ftp_server, ranged, scripted_server

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

_task = None


def _run(number):
    return _task(number)


def in_children(task, count=3):
    global _task
    _task = task
    with multiprocessing.get_context("fork").Pool(count) as pool:
        return pool.map_async(_run, range(count), 1).get(30)


@pytest.fixture(autouse=True)
def _small_requests(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    for name in ("_HEAD_BYTES", "_LEAST_TAIL_BYTES", "_SPARE_BYTES"):
        monkeypatch.setattr(remote, name, 100)


def answers(archive, _=None):
    rng = random.Random(1)
    return (
        [[one.name for one in archive.fetch("chr1", start, start + 900)] for start in rng.sample(range(5000), 4)],
        [one.SerializeToString() for one in archive],
        [batch.numbers("position").tolist() for batch in archive.batches(["position"])],
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    target = tmp_path_factory.mktemp("forking") / "a.goby"
    return sorted_sample.compress(SAMPLE, target, "--chunk-records", 60, "--reference", SAMPLE_REFERENCE)


@pytest.fixture(scope="module")
def expected(path):
    with goby_py.open(path, reference=SAMPLE_REFERENCE) as archive:
        return answers(archive)


@pytest.mark.parametrize(("threads", "is_used"), [(1, False), (2, True)])
@pytest.mark.parametrize("kind", ["path", "file object", "http", "http without ranges", "ftp", "file://"])
def test_children_read_what_their_parent_opened(path, expected, kind, threads, is_used):
    data = path.read_bytes()
    with ExitStack() as exits:
        source = path if kind == "path" else path.as_uri()
        if kind == "file object":
            source = exits.enter_context(tempfile.NamedTemporaryFile())
            source.write(b"before" + data)
            source.seek(6)
        elif kind == "ftp":
            source = f"{exits.enter_context(ftp_server(path.parent))}/a.goby"
        elif kind.startswith("http"):
            answer = partial(ranged, data=data) if kind == "http" else lambda _: (200, {}, data)
            source = exits.enter_context(scripted_server(answer)).url
        archive = exits.enter_context(goby_py.open(source, reference=SAMPLE_REFERENCE, threads=threads))
        assert not is_used or answers(archive) == expected
        assert in_children(partial(answers, archive)) == [expected] * 3
        assert answers(archive) == expected


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("owner", "name"),
    [(remote.RemoteStorage, "_fetch"), (Regions, "__init__"), (Regions, "_decode"), (Contig, "pieces")],
)
def test_a_fork_in_the_middle_of_a_fetch(path, expected, monkeypatch, owner, name, threads):
    parent, reached, forked = os.getpid(), threading.Event(), threading.Event()
    original = getattr(owner, name)

    def held(self, *arguments):
        if os.getpid() == parent and (owner is not Contig or self._identity):
            reached.set()
            forked.wait(90)
        return original(self, *arguments)

    with (
        scripted_server(partial(ranged, data=path.read_bytes())) as server,
        goby_py.open(server.url, reference=SAMPLE_REFERENCE, threads=threads) as archive,
        ThreadPoolExecutor(1) as pool,
    ):
        monkeypatch.setattr(owner, name, held)
        begun = pool.submit(answers, archive)
        try:
            assert reached.wait(60)
            assert in_children(partial(answers, archive), 1) == [expected]
        finally:
            forked.set()
        assert begun.result() == expected


def test_a_fork_in_the_middle_of_an_import(tmp_path, monkeypatch):
    (tmp_path / "slow_to_load.py").write_text("import goby_py\ngoby_py.pause()\nLOADED = True\n")
    parent, reached, forked = os.getpid(), threading.Event(), threading.Event()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(goby_py, "pause", lambda: os.getpid() != parent or reached.set() or forked.wait(90), False)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(__import__, "slow_to_load")
        try:
            assert reached.wait(60)
            assert in_children(lambda _: __import__("slow_to_load").LOADED, 1) == [True]
        finally:
            forked.set()


def test_children_go_on_with_an_iteration(path, expected):
    with goby_py.open(path, reference=SAMPLE_REFERENCE, threads=2) as archive:
        records = iter(archive)
        next(records)
        assert in_children(lambda _: [one.SerializeToString() for one in records], 1) == [expected[1][1:]]
        assert [one.SerializeToString() for one in records] == expected[1][1:]


def test_a_child_that_closes_leaves_the_parent_its_connection(path, expected):
    with scripted_server(partial(ranged, data=path.read_bytes())) as server:
        archives = [goby_py.open(server.url, reference=SAMPLE_REFERENCE)]
        in_children(lambda _: (archives.pop().close(), gc.collect()), 1)
        with archives[0] as archive:
            assert answers(archive) == expected


_WRITING = """
import os, sys, goby_py
path, how = sys.argv[1:]
settings = dict(codec="none", chunk_records=2, threads=2)
if how == "append":
    goby_py.create(path, goby_py.Read, **settings).close()
file = open(path, "wb") if how == "file object" else None
with (goby_py.append if how == "append" else goby_py.create)(file or path, goby_py.Read, **settings) as writer:
    for number in range(40):
        writer.write(goby_py.Read(name=str(number)))
        if number == 20 and not os.fork():
            for use in (lambda: writer.write(goby_py.Read()), writer.close):
                try:
                    use()
                except goby_py.UsageError as error:
                    print(error)
            if file:
                file.close()
            sys.exit()
        elif number == 20:
            assert os.wait()[1] == 0
"""


@pytest.mark.parametrize("how", ["create", "append", "file object"])
def test_a_child_cannot_touch_its_parents_writer(tmp_path, how):
    path = tmp_path / "a.goby"
    command = [sys.executable, "-W", "ignore", "-c", _WRITING, path, how]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == f"{path}: a forked process cannot use its parent's writer: give each its own file\n" * 2
    with goby_py.open(path) as archive:
        assert [read.name for read in archive] == list(map(str, range(40)))


def test_a_child_does_not_keep_the_lock_of_an_append(tmp_path):
    goby_py.create(tmp_path / "a.goby", goby_py.Read, codec="none").close()
    writer = goby_py.append(tmp_path / "a.goby", goby_py.Read)
    writer.write(goby_py.Read(name="first"))
    with multiprocessing.get_context("fork").Pool(1):
        writer.close()
        with goby_py.append(tmp_path / "a.goby", goby_py.Read) as second:
            second.write(goby_py.Read(name="second"))
