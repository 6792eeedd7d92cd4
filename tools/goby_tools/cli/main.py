"""The process around a command: its signals, its messages and its exit status."""

import gc
import logging
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from goby_py.errors import GobyError
from goby_py.io import pipes
from goby_tools.cli.signals import SIGNALLED, stop_on_signals

_SIGPIPE = 13


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("warning: " * (record.levelno == logging.WARNING) + record.getMessage())


def _say(message: str) -> None:
    """Print one line. Names from files may hold anything, so control characters are escaped."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message)
    print(f"gobypy: {shown}", file=sys.stderr)


def _is_signal(error: BaseException | None) -> bool:
    status = error.code if isinstance(error, SystemExit) else None
    return isinstance(error, KeyboardInterrupt) or (isinstance(status, int) and status > SIGNALLED)


def execute(arguments: list[str]) -> int:
    """Run a command and return its exit status."""
    import click

    from goby_tools.cli.app import app

    logger, handler = logging.getLogger("goby_py"), _Messages()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        try:
            with app.make_context("gobypy", arguments) as context:
                app.invoke(context)
        finally:
            if not _is_signal(sys.exception()):  # Flushing to a full pipe could block for ever.
                sys.stdout.flush()
        return 0
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except BrokenPipeError:
        return SIGNALLED + _SIGPIPE
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    except GobyError as error:
        _say(str(error))
    except FileExistsError as error:
        _say(f"{error.filename}: the file exists; give --force to overwrite it")
    except OSError as error:
        _say(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
    except MemoryError:
        _say("out of memory: try fewer --threads")
    finally:
        logger.removeHandler(handler)
    return 1


def _keep_freed_memory() -> None:
    """Each chunk allocates much the same buffers, which glibc would hand back and fault in again."""
    import ctypes

    trim_threshold, top_pad, mmap_threshold = -1, -2, -3
    with suppress(OSError, AttributeError, TypeError):
        tune = ctypes.CDLL(None).mallopt
        tune(mmap_threshold, 1 << 25)
        tune(trim_threshold, 1 << 27)
        tune(top_pad, 1 << 24)


def _compile_on_all_cores() -> None:
    from goby_py.kernels.jit import ON_MISS
    from goby_tools.compilers import BESIDE

    ON_MISS.append(BESIDE)


def _answered_from_index(arguments: list[str]) -> bool:
    """Setting up the commands takes as long as all the rest of a plain `flagstat FILE`. They report any error."""
    if len(arguments) != 2 or arguments[0] not in ("flagstat", "idxstats") or arguments[1].startswith("-"):
        return False
    from goby_tools.operations.inspect.indexed_counts import text_from_index

    with suppress(GobyError, OSError):
        if (text := text_from_index(*arguments)) is not None:
            sys.stdout.buffer.write(text)
            sys.stdout.flush()
            return True
    return False


def main() -> NoReturn:
    if request := os.environ.get("_GOBYPY_COMPLETE"):
        from click.shell_completion import shell_complete

        from goby_tools.cli.app import app

        sys.exit(shell_complete(app, {}, "gobypy", "_GOBYPY_COMPLETE", request))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # We use no BLAS, and its threads slow the start.
    gc.set_threshold(50_000)  # Imports make many objects, and none of them is garbage.
    if _answered_from_index(sys.argv[1:]):
        os._exit(0)
    if "--help" not in sys.argv:
        _keep_freed_memory()
        _compile_on_all_cores()
    stop_on_signals()
    pipes.only_inherited = True
    status = execute(sys.argv[1:])
    sys.stderr.flush()
    # Every file is closed by now, so tearing the interpreter down would only take time.
    os._exit(status)
