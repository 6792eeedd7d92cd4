"""What it takes to start a run like another, here or on a worker, and to go through many files."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

from goby_py.errors import GobyError
from goby_py.parallel.jobs import Portable
from goby_py.sequences.local_references import usual_files
from goby_py.sequences.reference import Reference
from goby_tools.run import Run


class Setup(NamedTuple):
    threads: int
    references: list[str]
    force: bool
    memory: int
    tmp_dir: str | None
    processes: bool
    needed: list[str]
    """The files that archives may need in order to be decoded."""
    reference: Reference | None
    """Opened once for all the runs of this process."""

    @classmethod
    def of(cls, run: Run, scheduler: str | None = None) -> Self:
        """A worker has its own folder to work in, and gives each task one thread."""
        references = [os.path.abspath(path) if scheduler and os.path.exists(path) else path for path in run.references]
        needed = [os.path.abspath(path) for path in (*references, *usual_files())]
        threads, tmp_dir = (1, None) if scheduler else (run.pipeline.threads, run.resources.tmp_dir)
        reference = None if scheduler else run.reference
        processes = run.processes and not scheduler
        return cls(threads, references, run.force, run.resources.memory, tmp_dir, processes, needed, reference)

    def run(self) -> Run:
        run = Run(self.threads, self.references, self.force, self.memory, self.tmp_dir, processes=self.processes)
        if self.reference is not None:
            run.reference = self.reference
        return run

    def is_reference(self, path: str) -> bool:
        return any(os.path.exists(other) and os.path.samefile(path, other) for other in self.needed)


class Totals(NamedTuple):
    """Bytes. Zero where they are not known."""

    read: int = 0
    written: int = 0

    @classmethod
    def of(cls, inputs: Iterable[str], outputs: Iterable[str]) -> Self:
        return cls(*(sum(os.path.getsize(path) for path in own if os.path.isfile(path)) for own in (inputs, outputs)))


class Outcome(NamedTuple):
    totals: Totals = Totals()
    failures: tuple[str, ...] = ()


Task = Callable[[], Outcome]


def attempt(path: str, work: Callable[[], Totals | Outcome]) -> Outcome:
    """Turn a failure into a line that names a file, so that the other files can go on."""
    try:
        result = work()
        return result if isinstance(result, Outcome) else Outcome(result)
    except FileExistsError as error:
        failure = f"{error.filename}: another file has this name; give --force to overwrite it"
    except BrokenPipeError:
        raise
    except OSError as error:
        failure = f"{error.filename or path}: {error.strerror or error}"
    except GobyError as error:
        failure = str(error) if os.path.dirname(path) in str(error) else f"{path}: {error}"
    except MemoryError:
        failure = f"{path}: out of memory: try fewer --threads"
    return Outcome(failures=(failure,))


def combined(outcomes: Iterable[Outcome]) -> Outcome:
    every = list(outcomes)
    totals = Totals(sum(own.totals.read for own in every), sum(own.totals.written for own in every))
    return Outcome(totals, tuple(failure for own in every for failure in own.failures))


def run_tasks(tasks: Iterable[Task], scheduler: str | None = None) -> Outcome:
    """Report each failure as it comes."""
    return combined(map(_reported, _outcomes(tasks, scheduler)))


def _outcomes(tasks: Iterable[Task], scheduler: str | None) -> Iterator[Outcome]:
    if scheduler is None:
        yield from (task() for task in tasks)
        return
    from goby_tools.operations.cluster.pipeline import ClusterPipeline

    with ClusterPipeline(scheduler) as pipeline:
        # All are sent at once: files differ so much in size that a window would leave workers idle.
        for started in [pipeline.start(Portable(_with_warnings, task)) for task in tasks]:
            outcome, warnings = started.result()
            for warning in warnings:
                logging.getLogger("goby_py").warning("%s", warning)
            yield outcome


def _with_warnings(task: Task) -> tuple[Outcome, list[str]]:
    """Tasks may share a worker's process, each on a thread."""
    thread, warnings, logger = threading.get_ident(), [], logging.getLogger("goby_py")

    def hold(record: logging.LogRecord) -> bool:
        if is_own := record.thread == thread and record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return not is_own

    logger.addFilter(hold)
    try:
        return task(), warnings
    finally:
        logger.removeFilter(hold)


def _reported(outcome: Outcome) -> Outcome:
    for failure in outcome.failures:
        logging.getLogger("goby_py").error("%s", failure)
    return outcome


def require_success(root: str, outcome: Outcome) -> Totals:
    if count := len(outcome.failures):
        raise GobyError(f"{root}: {count:,} failed, as listed above; the other files are done")
    return outcome.totals
