"""A progress bar on standard error, shown only on a terminal and only once the work has taken a while."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from goby_tools.compilers import BESIDE

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


@contextmanager
def progress(
    label: str, total: int | None, done: Callable[[], int], shown: bool = True, in_bytes: bool = True
) -> Iterator[None]:
    """`done` is polled for the bytes handled so far. `total` is None for a pipe."""
    if not (shown and sys.stderr.isatty()):
        yield
        return
    finished = threading.Event()
    painter = threading.Thread(target=_paint, args=(label, total, done, in_bytes, finished), daemon=True)
    painter.start()
    try:
        yield
    finally:
        finished.set()
        painter.join()


def _paint(label: str, total: int | None, done: Callable[[], int], in_bytes: bool, finished: threading.Event) -> None:
    if finished.wait(_QUIET_SECONDS):
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        *((bars.DownloadColumn(), bars.TransferSpeedColumn()) if in_bytes else (bars.MofNCompleteColumn(),)),
        bars.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done())
        while not finished.wait(_REFRESH_SECONDS):
            bar.update(task, description=label + BESIDE.note, completed=done(), refresh=True)
