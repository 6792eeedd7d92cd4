import errno
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from goby_py.errors import InputError
from goby_py.parallel import cores, mailboxes
from goby_py.parallel.behind import LEAST_WORKERS, Behind
from goby_py.parallel.jobs import Portable, ResidentFunction, WorkerError, in_parent, room_for_result
from goby_py.parallel.pipeline import BYTES_PER_WORKER, Pipeline


def with_workers(count=2):
    pipeline = Pipeline(count, processes=True)
    pipeline.expect(count * BYTES_PER_WORKER)
    return pipeline


def processes_of(pipeline):
    with pipeline:
        return set(pipeline.run(Portable(os.getpid) for _ in range(50)))


def test_workers_start_only_when_asked_for_and_worth_it():
    unasked, small = Pipeline(2), Pipeline(2, processes=True)
    unasked.expect(1 << 40)
    small.expect(BYTES_PER_WORKER)
    assert processes_of(unasked) == processes_of(small) == {os.getpid()}
    workers = processes_of(with_workers())
    assert os.getpid() not in workers
    assert not any(os.path.exists(f"/proc/{worker}") for worker in workers)


def test_arrays_that_are_kept_stay_whole_while_later_jobs_reuse_the_memory():
    with with_workers() as pipeline:
        made = pipeline.run(Portable(np.full, 30_000, number) for number in range(300))
        doubled = list(pipeline.run(Portable(np.multiply, array, 2) for array in made))
    assert [set(array) for array in doubled] == [{2 * number} for number in range(300)]


def test_results_that_are_made_in_shared_memory_stay_whole():
    def job(number):
        room = room_for_result(size := 9000 + 999 * (number % 50))
        array = np.empty(size, np.uint8) if room is None else np.frombuffer(room, np.uint8)
        array[:] = number % 251
        return array, np.full(10_000, number)

    resident = ResidentFunction(job)
    with with_workers() as pipeline:
        results = list(pipeline.run(Portable(resident, number) for number in range(600)))
    for number, (array, other) in enumerate(results):
        assert (array.tobytes(), other.min(), other.max()) == (job(number)[0].tobytes(), number, number)


def test_results_before_a_failure_are_given_though_they_share_its_part():
    def job(number):
        if number == 205:
            raise InputError("the one")
        return number

    results, resident = [], ResidentFunction(job)
    with with_workers() as pipeline, pytest.raises(InputError, match="the one"):
        results.extend(pipeline.run(Portable(resident, number) for number in range(300)))
    assert results == list(range(205))


def test_a_job_can_leave_calls_to_the_parent():
    seen = []
    note = ResidentFunction(seen.append)
    with with_workers() as pipeline:
        list(pipeline.run(Portable(in_parent, note, number) for number in range(40)))
    assert sorted(seen) == list(range(40))


def test_a_killed_worker_is_named():
    die = ResidentFunction(lambda: os.kill(os.getpid(), signal.SIGKILL))
    with with_workers() as pipeline, pytest.raises(WorkerError, match="a worker process was killed"):
        list(pipeline.run(Portable(die) for _ in range(20)))


@pytest.mark.parametrize("where", ["parent", "worker", "semaphores"])
def test_without_shared_memory_the_jobs_run_on_threads(monkeypatch, caplog, where):
    parent, write_at = os.getpid(), mailboxes.write_at

    def full(*arguments, **_):
        if where == "semaphores" or (os.getpid() == parent) == (where == "parent"):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_at(*arguments)

    monkeypatch.setattr("_multiprocessing.SemLock" if where == "semaphores" else f"{mailboxes.__name__}.write_at", full)
    assert processes_of(with_workers()) == {parent}
    assert [record.args for record in caplog.records] == [("No space left on device",)]


def test_calls_made_behind_keep_their_order_and_stop_at_a_failure():
    calls = []
    with with_workers(LEAST_WORKERS) as pipeline:
        pipeline.start(Portable(int)).result()
        with pytest.raises(ZeroDivisionError), Behind(pipeline) as behind:
            for number in range(-40, 5):
                behind.call(partial(lambda by: calls.append((40 / by, threading.get_ident())), number))
        with Behind(pipeline, may_block=True) as behind:
            behind.call(lambda: calls.append((0, threading.get_ident())))
    assert [value for value, _ in calls] == [*(40 / number for number in range(-40, 0)), 0]
    assert [thread == threading.get_ident() for _, thread in calls] == [False] * 40 + [True]


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text("""
import resource
import goby_py
from goby_py.parallel import pipeline
from goby_py.schemas.reads_pb2 import Read

pipeline.BYTES_PER_WORKER = 1
print("once")
for processes in (False, True):
    name = f"{processes}.goby"
    with goby_py.create(name, Read, codec="zstd", chunk_records=9, threads=2, processes=processes) as out:
        for number in range(200):
            out.write(Read(name=b"%d" % number))
    with goby_py.open(name, threads=2, processes=processes) as archive:
        count = sum(batch.count for batch in archive.batches())
    print(count, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss > 0)
""")
    result = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (result.stdout, result.stderr) == ("once\n200 False\n200 True\n", "")
    assert (tmp_path / "True.goby").read_bytes() == (tmp_path / "False.goby").read_bytes()


@pytest.mark.parametrize(
    ("membership", "files", "memory", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, None, 3),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50", "cpu,cpuacct/cpu.cfs_period_us": "100"}, None, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None, 32),
        ("0::/", {}, 1 << 30, 5),
        ("0::/", {}, 1 << 20, 1),
    ],
)
def test_the_default_respects_affinity_quotas_and_memory(tmp_path, monkeypatch, membership, files, memory, expected):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(32)))
    assert cores.usable_cores(memory) == expected
