"""The one check that every flag given was used.

A flag counts as unused until the code that acts on it calls `use`, so one that is forgotten is reported.
If ignoring a flag would give the wrong output, call `refuse` before anything is written.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from goby_py.errors import UsageError

ALWAYS_USED = frozenset(
    """--output --threads --memory --tmp-dir --verify --scheduler --inputs-from --drop --tier2 --option --sample --slice
    --against --json --plot --check --by --best --more-than --host --port --allow-host --allow-origin
    --keep-md5 --remove-source --cpu
    --chunk-records --totals --min-MQ --min-BQ --min-read-len --exclude-flags --require-flags --rf --ff --target-file
    --use-index --count --header-only --no-header --bam --tags --write-index --output-fmt""".split()  # noqa: SIM905
)
"""Every command that has one of these acts on it, or refuses it."""
CAUSES = {
    "--reference": "nothing here is decoded with a reference, or stored against one",
    "--reads": "no records here are restored from a reads archive, or left to one",
    "--force": "no file is written",
    "--level": "the output is not in a compressed format that has levels",
    "--header": "only alignments have a header",
    "--format": "the inputs are archives",
    "--kind": "the inputs are archives",
    "--paired": "the inputs are archives",
    "--schema": "no input is JSON lines or protobuf",
    "--message": "no .proto file is read",
    "--proto-path": "no .proto file is read",
    "--reorder": "the codec keeps the order",
    "--codec": "no records are coded",
    "--profile": "the chunks are copied as they are: give --codec to code them again",
}
"""Why each of the other flags can go unused."""

_given: ContextVar[Mapping[str, Sequence[str]]] = ContextVar("given")
_unused: ContextVar[list[str]] = ContextVar("unused")
_remarks: ContextVar[list[str]] = ContextVar("remarks")


@contextmanager
def checked(given: Mapping[str, Sequence[str]]) -> Iterator[None]:
    """Run a command that was given these flags, each with its values as typed. If it succeeds, warn of unused ones."""
    tokens = _given.set(given), _unused.set([flag for flag in given if flag not in ALWAYS_USED]), _remarks.set([])
    try:
        yield
        report()
    finally:
        _given.reset(tokens[0])
        _unused.reset(tokens[1])
        _remarks.reset(tokens[2])


def use(*flags: str, when: object = True) -> None:
    if when:
        unused = _unused.get([])
        unused[:] = [flag for flag in unused if flag not in flags]


def value_of(flag: str) -> str | None:
    return _given.get({}).get(flag, [None])[-1]


def refuse(flag: str, cause: str) -> None:
    """Stop if the flag was given."""
    if flag in _given.get({}):
        raise UsageError(f"{flag} does not apply: {cause}")


def overridden(flag: str, last: str) -> None:
    _remarks.get([]).append(f"{flag} is given more than once, and only the last counts: {last}")


def report() -> None:
    """Warn of unused flags now. A command that runs until it is stopped calls this itself."""
    unused, remarks = _unused.get([]), _remarks.get([])
    remarks += [f"{flag} has no effect" + (f": {CAUSES[flag]}" if flag in CAUSES else " here") for flag in unused]
    for remark in remarks:
        logging.getLogger("goby_py").warning("%s", remark)
    unused.clear()
    remarks.clear()
