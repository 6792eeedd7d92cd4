"""Makes a signal end the command at once, whatever it is waiting for."""

import os
import signal
import threading
import time

SIGNALLED = 128
"""An exit status is this plus the number of the signal."""
_NUDGE_SECONDS = 0.02


def _stop(number: int, _: object) -> None:
    raise SystemExit(SIGNALLED + number)


def stop_on_signals() -> None:
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _stop)
    if hasattr(signal, "pthread_kill"):
        _interrupt_waits()


def _interrupt_waits() -> None:
    """Python runs handlers on the main thread, between its system calls.

    A signal that comes just before a call, or to another thread, does not end that call, which on a pipe may
    last for ever. So a thread hears of each signal through the wake-up descriptor, and interrupts the main
    thread with a harmless one until handlers have run.
    """
    handled = 0

    def count(*_: object) -> None:
        nonlocal handled
        handled += 1

    def watch(main_thread: int) -> None:
        while heard := os.read(source, 1):
            before = handled
            while heard[0] != signal.SIGURG and handled == before:
                signal.pthread_kill(main_thread, signal.SIGURG)
                time.sleep(_NUDGE_SECONDS)

    source, sink = os.pipe()
    os.set_blocking(sink, False)
    signal.signal(signal.SIGURG, count)
    signal.set_wakeup_fd(sink, warn_on_full_buffer=False)
    threading.Thread(target=watch, args=(threading.get_ident(),), daemon=True).start()
