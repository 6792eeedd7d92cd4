import multiprocessing
import os
import sys
import threading
from functools import partial

import pytest

from goby_py.parallel.forking import Lock
from goby_py.parallel.pipeline import PARTS_PER_THREAD, Pipeline


def test_results_keep_their_order_when_jobs_end_out_of_it():
    second_done = threading.Event()
    with Pipeline(2) as pipeline:
        results = list(pipeline.run([lambda: second_done.wait(30) and "first", lambda: second_done.set() or "second"]))
    assert results == ["first", "second"]


@pytest.mark.parametrize("threads", [1, 3])
def test_jobs_are_taken_only_as_there_is_room(threads):
    taken = []
    with Pipeline(threads) as pipeline:
        for result in pipeline.run(taken.append(number) or partial(int, number) for number in range(100)):
            assert len(taken) - result <= PARTS_PER_THREAD * threads + 1


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_failure_reaches_the_caller(threads):
    with Pipeline(threads) as pipeline, pytest.raises(ValueError, match="'x'"):
        list(pipeline.run(partial(int, text) for text in ["1", "x", "y", *"2" * 50]))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_finishes_what_was_under_way_and_starts_more():
    parent, forked = os.getpid(), threading.Event()

    def job(number):
        return number if number < 2 or os.getpid() != parent or forked.wait(30) else None

    with Pipeline(2) as pipeline:
        results = pipeline.run(partial(job, number) for number in range(20))
        assert next(results) == 0
        child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(list(results) != [*range(1, 20)]))
        child.start()
        forked.set()
        child.join(30)
        child.kill()
        assert (child.exitcode, list(results)) == (0, [*range(1, 20)])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_lock_is_free_for_every_thread_of_a_forked_child():
    lock, held, forked, pair = Lock(), threading.Event(), threading.Event(), threading.Barrier(2)

    def hold():
        with lock:
            held.set()
            forked.wait(30)

    def take():
        with lock:
            pass
        pair.wait(30)

    with Pipeline(2) as pipeline:
        pipeline.start(hold)
        held.wait(30)
        child = multiprocessing.get_context("fork").Process(target=lambda: list(pipeline.run([take, take])))
        child.start()
        forked.set()
        child.join(30)
        child.kill()
        assert child.exitcode == 0
