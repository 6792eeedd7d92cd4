"""The commands as functions. Each argument is the flag of that name, and is checked as the flag is."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from goby_py.errors import UsageError
from goby_py.io.atomic import StrPath
from goby_tools import flag_use
from goby_tools.formats.table import KIND_NAMES, READABLE, WRITABLE
from goby_tools.operations.delivery.compressing import compress_any
from goby_tools.operations.delivery.decompressing import Writing, decompress_any
from goby_tools.operations.delivery.tree_checks import verify_any
from goby_tools.run import Run
from goby_tools.settings import LEAST_MEMORY, Coding, Keeping, Reading, parse_size
from goby_tools.view_settings import tag_names

Paths = StrPath | Iterable[StrPath] | None
Words = str | Iterable[str] | None


def compress(
    inputs: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    reference: Paths = None,
    profile: str = "default",
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    chunk_records: int | None = None,
    reorder: bool = False,
    verify: bool = False,
    keep_md5: bool = False,
    remove_source: bool = False,
    format: str | None = None,
    kind: str | None = None,
    paired: bool = False,
    drop: Words = None,
    tier2: bool = False,
    reads: StrPath | None = None,
    schema: StrPath | None = None,
    message: str | None = None,
    proto_path: Paths = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    processes: bool = False,
    memory: int | str | None = None,
    tmp_dir: StrPath | None = None,
) -> None:
    """Store alignments, reads, genomes or any protobuf records in an archive, as `gobypy compress` does."""
    _check_choice("format", format, READABLE)
    _check_choice("kind", kind, KIND_NAMES)
    coding = Coding(codec, profile, _settings(options), chunk_records, reorder, verify)
    losses, folders = ",".join(_each(drop)) or None, _each(proto_path)
    reading = Reading(format, kind, paired, losses, tier2, (), _path(schema), message, folders)
    flags: dict[str, object]
    flags = {"--reorder": reorder, "--kind": kind, "--schema": schema, "--message": message, "--proto-path": folders}
    flags |= {"--drop": losses, "--tier2": tier2, "--paired": paired, "--format": format, "--option": coding.options}
    with _run(flags, reference, reads, overwrite, threads, processes, memory, tmp_dir) as run:
        keeping = Keeping(keep_md5, remove_source)
        compress_any(run, _each(inputs), os.fspath(output), reading, coding, keeping, scheduler)


def decompress(
    archive: StrPath,
    outputs: StrPath | Iterable[StrPath],
    *,
    reference: Paths = None,
    format: str | None = None,
    level: int | None = None,
    options: Mapping[str, object] | None = None,
    samples: Words = None,
    tags: Words = None,
    write_index: bool = False,
    scheduler: str | None = None,
    reads: StrPath | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    processes: bool = False,
    memory: int | str | None = None,
    tmp_dir: StrPath | None = None,
) -> None:
    """Restore an archive's records in the format that the output's suffix names, as `gobypy decompress` does."""
    _check_choice("format", format, WRITABLE)
    _check_choice("level", level, range(10))
    if not (paths := _each(outputs)):
        raise UsageError("expected at least one output")
    names, settings = tag_names(_each(tags)), _settings(options)
    flags: dict[str, object]
    flags = {"--level": level is not None, "--format": format, "--option": settings, "--tags": names}
    flags |= {"--scheduler": scheduler, "--sample": samples, "--write-index": write_index}
    with _run(flags, reference, reads, overwrite, threads, processes, memory, tmp_dir) as run:
        writing = Writing(format, level, _each(samples), settings, names, write_index)
        decompress_any(run, os.fspath(archive), paths, writing, scheduler)


def verify(
    archive: StrPath,
    *,
    against: Paths = None,
    reference: Paths = None,
    reads: StrPath | None = None,
    threads: int | None = None,
    processes: bool = False,
    memory: int | str | None = None,
    tmp_dir: StrPath | None = None,
) -> str:
    """Check every byte and decode every record, as `gobypy verify` does.

    Return a line that says what was checked. Damage, or a difference from `against`, raises a GobyError.
    """
    path, sources = os.fspath(archive), _each(against)
    with _run({"--against": sources}, reference, reads, False, threads, processes, memory, tmp_dir) as run:
        return verify_any(run, path, sources)


@contextmanager
def _run(
    flags: Mapping[str, object],
    reference: Paths,
    reads: StrPath | None,
    overwrite: bool,
    threads: int | None,
    processes: bool,
    memory: int | str | None,
    tmp_dir: StrPath | None,
) -> Iterator[Run]:
    """`flags` are those that the operation may refuse or leave unused. One with a false value was not given."""
    if threads is not None and threads < 1:
        raise UsageError(f"expected one thread or more, found {threads}")
    size = parse_size(memory) if isinstance(memory, str) else memory
    if size is not None and size < LEAST_MEMORY:
        raise UsageError(f"expected a memory of {LEAST_MEMORY:,} bytes or more, found {memory!r}")
    references = _each(reference)
    given = {**flags, "--reference": references, "--reads": reads}
    with (
        flag_use.checked({flag: [str(value)] for flag, value in given.items() if value}),
        Run(threads, references, overwrite, size, _path(tmp_dir), _path(reads), processes) as run,
    ):
        yield run


def _each(given: Paths) -> list[str]:
    return [os.fspath(given)] if isinstance(given, str | os.PathLike) else [os.fspath(item) for item in given or ()]


def _path(path: StrPath | None) -> str | None:
    return None if path is None else os.fspath(path)


def _settings(options: Mapping[str, object] | None) -> Sequence[str]:
    return tuple(f"{key}={value}" for key, value in (options or {}).items())


def _check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"expected {name} to be one of {', '.join(map(str, choices))}; found {value!r}")
