"""decompress, as the command has it: into a folder, under the stored names, or for a whole tree."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import zip_longest
from typing import NamedTuple

from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.io.storage import is_url, shown_name
from goby_tools import flag_use
from goby_tools.formats.detect import output_format
from goby_tools.formats.input import is_read_once
from goby_tools.formats.output import PLAIN, compression_for
from goby_tools.operations.delivery.tasks import Setup, Totals
from goby_tools.operations.export.command import decompress
from goby_tools.operations.export.genomes import is_folder
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run


class Writing(NamedTuple):
    """The flags that say what is written, in the order that `decompress` takes them."""

    format: str | None
    level: int | None
    samples: Sequence[str]
    options: Sequence[str]
    tags: Sequence[str]
    writes_index: bool

    @property
    def changes_files(self) -> bool:
        return self.level is not None or bool(self.samples or self.options or self.tags)


def decompress_any(run: Run, archive: str, outputs: Sequence[str], writing: Writing, scheduler: str | None) -> Totals:
    if os.path.isdir(archive):
        return _decompress_tree(run, archive, outputs, scheduler)
    flag_use.refuse("--scheduler", "only the files of a tree are decompressed on a cluster")
    reader = open_records(run, archive)
    originals = [] if reader.container.index is None else reader.index.originals
    by_name = not outputs or (len(outputs) == 1 and is_folder(outputs[0]))
    if by_name and reader.kind.has_samples and not (originals and (not outputs or originals[0].HasField("modified"))):
        outputs, by_name = outputs or [os.path.join(_folder_of(archive), "")], False
    if by_name:
        outputs = _restore_by_name(run, reader, archive, outputs[0] if outputs else _folder_of(archive), writing)
    elif any(original.md5 for original in originals) and _asks_for_originals(reader, outputs, writing):
        from goby_tools.operations.delivery.restoring import restore_files

        restore_files(run, reader, outputs, writing.writes_index, with_times=False)
    else:
        decompress(run, reader, outputs, *writing)
    run.close()
    return Totals.of([archive], outputs)


def _folder_of(archive: str) -> str:
    return "." if is_url(archive) else os.path.dirname(archive) or "."


def _asks_for_originals(reader: BatchReader, outputs: Sequence[str], writing: Writing) -> bool:
    """Whether the outputs' names ask for the formats and the compression that the files had."""
    from goby_tools.operations.delivery.restoring import has_own_files, originals_of, source_formats

    originals = originals_of(reader)
    if writing.changes_files or len(outputs) != len(originals) or not has_own_files(reader):
        return False
    for output, original, format in zip(outputs, originals, source_formats(reader), strict=True):
        is_gzip = format == "bam" or output.lower().endswith((".gz", ".bgz"))
        is_alike = original.compression == ".gz" if is_gzip else compression_for(output, None) is PLAIN
        if (writing.format or output_format(output) or format) != format or not is_alike:
            return False
        if original.compression and not is_gzip:
            return False
    return True


def _restore_by_name(run: Run, reader: BatchReader, archive: str, folder: str, writing: Writing) -> list[str]:
    from goby_tools.operations.delivery import mirror, restoring

    if not is_url(archive) and is_read_once(archive):
        raise UsageError(f"{reader.name}: the names of its files are at its end, so name each output with -o")
    names, formats = restoring.file_names(reader, shown_name(archive), writing.format), restoring.source_formats(reader)
    paths = [os.path.join(folder, name) for name in names]
    for path in paths:
        mirror.refuse_unless_file(path)
    is_own_format = bool(restoring.originals_of(reader)) and writing.format in (None, formats[0])
    exact = [bool(own.md5) and not writing.changes_files for own in restoring.originals_of(reader) if is_own_format]
    old = {
        index: (path, os.stat(index).st_ino)
        for path, is_exact in zip_longest(paths, exact)
        for index in (*restoring.bam_indexes(path), *(path + suffix for suffix in restoring.OTHER_INDEXES))
        if not is_exact and os.path.isfile(index)
    }
    with _made_folder(folder), run:
        if is_own_format and restoring.has_own_files(reader) and not writing.changes_files:
            restoring.restore_files(run, reader, paths, writing.writes_index)
        else:
            format = formats[0] if is_own_format and len(formats) == 1 else writing.format
            decompress(run, reader, paths, *writing._replace(format=format))
    for index, (path, inode) in old.items():
        if os.stat(index).st_ino == inode:
            os.utime(path)  # Programs distrust an index that is older than its file.
            logging.getLogger("goby_py").warning("%s does not fit the new %s: make it again", index, path)
    return paths


@contextmanager
def _made_folder(folder: str) -> Iterator[None]:
    """A folder that is made for a run which fails is removed again."""
    if is_new := not os.path.isdir(folder):
        os.mkdir(folder)
    try:
        yield
    except BaseException:
        if is_new:
            with suppress(OSError):
                os.rmdir(folder)
        raise


def _decompress_tree(run: Run, tree: str, outputs: Sequence[str], scheduler: str | None) -> Totals:
    from goby_tools.operations.delivery.mirror import mirror
    from goby_tools.operations.delivery.tree_restoring import TreeRestorer

    if len(outputs) != 1 or not is_folder(outputs[0]):
        raise UsageError(f"{tree}: it is a folder: give -o BACK/ to restore the tree")
    for flag in ("--format", "--level", "--sample", "--option", "--tags", "--write-index", "--reads"):
        flag_use.refuse(flag, "a tree comes back as it was")
    flag_use.use("--reference")
    return mirror(tree, outputs[0], TreeRestorer(Setup.of(run, scheduler)).plan, run.force, scheduler)
