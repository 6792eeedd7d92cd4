import os
import signal
import threading
import time

import pytest

from goby_py.io.pipes import read_fully


def test_a_signal_that_comes_with_the_last_bytes_is_handled():
    source, sink = os.pipe()
    handled, in_time = threading.Event(), []

    def feed():
        with open(sink, "wb") as out:
            out.write(bytes(1 << 20))  # More than a pipe holds, so the reading has begun.
            out.flush()
            signal.raise_signal(signal.SIGUSR1)  # On this thread, so that it interrupts no system call.
            out.write(b"last")
            out.flush()
            in_time.append(handled.wait(20))

    def stop(*_):
        handled.set()
        raise TimeoutError

    before, feeder = signal.signal(signal.SIGUSR1, stop), threading.Thread(target=feed)
    try:
        with open(source, "rb") as pipe:
            feeder.start()
            with pytest.raises(TimeoutError):
                read_fully(pipe, 1 << 21)
            pipe.read()
        feeder.join()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert in_time == [True]


@pytest.mark.parametrize("buffering", [0, -1])
def test_a_signal_that_interrupts_no_call_ends_the_wait(buffering):
    source, sink = os.pipe()
    handled, in_time = threading.Event(), []

    def signal_later():
        with open(sink, "wb", buffering=0) as out:
            out.write(b"some")
            time.sleep(0.3)
            signal.raise_signal(signal.SIGUSR1)
            in_time.append(handled.wait(10))

    def stop(*_):
        handled.set()
        raise TimeoutError

    before, sender = signal.signal(signal.SIGUSR1, stop), threading.Thread(target=signal_later)
    try:
        with open(source, "rb", buffering) as pipe, pytest.raises(TimeoutError):
            sender.start()
            read_fully(pipe, 100)
        sender.join()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert in_time == [True]
