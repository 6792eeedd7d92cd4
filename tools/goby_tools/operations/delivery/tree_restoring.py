"""decompress OUT/ -o BACK/. Files that an earlier run restored are passed over."""

import filecmp
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from goby_py.errors import GobyError, InputError
from goby_py.schemas.container_pb2 import Original
from goby_tools.operations.delivery import mirror
from goby_tools.operations.delivery.restoring import (
    SUFFIX,
    OtherBytesError,
    bam_indexes,
    file_names,
    has_own_files,
    originals_of,
    restore_files,
    source_formats,
)
from goby_tools.operations.delivery.tasks import Setup, Task, Totals, attempt
from goby_tools.operations.export.command import decompress
from goby_tools.operations.open_records import open_records


class TreeRestorer(NamedTuple):
    setup: Setup

    def plan(self, source: str, target: str, names: list[str]) -> Iterator[Task]:
        plain = dict.fromkeys(own for own in names if not (mirror.is_archive_name(own) or mirror.is_unfinished(own)))
        for name in filter(mirror.is_archive_name, names):
            archive = os.path.join(source, name)
            indexes = [own for own in self._index_names(archive) if plain.pop(own, True) is None]
            yield partial(attempt, archive, partial(self._restore, archive, target, indexes))
        for name in plain:
            path, copy = os.path.join(source, name), os.path.join(target, mirror.unescaped(name))
            yield partial(attempt, path, partial(mirror.copy_file, path, copy, self.setup.force))

    def _index_names(self, archive: str) -> list[str]:
        """Return the names that the indexes of an archive's BAM may have."""
        with suppress(GobyError, OSError), self.setup.run() as run:  # Restoring it will say what is wrong.
            reader = run.open_archive(archive)
            if source_formats(reader) == ["bam"]:
                return bam_indexes(file_names(reader, archive)[0])
        return []

    def _restore(self, archive: str, target: str, indexes: Sequence[str]) -> Totals:
        with self.setup.run() as run:
            reader = open_records(run, archive)
            originals = originals_of(reader)
            if reader.kind.has_samples and not originals:
                folder = os.path.join(target, os.path.basename(archive).removesuffix(SUFFIX))
                if os.path.islink(folder):
                    raise InputError(f"{folder}: it is a link, and none is followed")
                decompress(run, reader, [os.path.join(folder, "")], None, None, ())
                return Totals.of([archive], [])
            paths = [os.path.join(target, name) for name in file_names(reader, archive)]
            for path in paths:
                mirror.refuse_unless_file(path)
            try:
                if not has_own_files(reader):
                    decompress(run, reader, paths, None, None, ())
                elif any(due := [None if _is_back(*pair) else pair[0] for pair in zip(paths, originals, strict=True)]):
                    restore_files(run, reader, due)
            except OtherBytesError:
                self._restore_indexes(archive, paths[0], indexes, b"")
                raise
        self._restore_indexes(archive, paths[0], indexes, originals[0].md5 if originals else b"")
        return Totals.of([archive], paths)

    def _restore_indexes(self, archive: str, bam: str, names: Sequence[str], md5: bytes) -> None:
        """An index holds places in the compressed file, so the stored one fits only the very same bytes."""
        for name in names:
            stored, path = (os.path.join(os.path.dirname(beside), name) for beside in (archive, bam))
            if md5:
                mirror.copy_file(stored, path, self.setup.force)
            elif not (mirror.is_there(path, os.lstat(stored).st_mtime_ns, None) and _is_older(bam, path)):
                self._index(bam, path, stored)

    def _index(self, bam: str, path: str, stored: str) -> None:
        from goby_tools.formats.sam import htslib, htslib_process

        with htslib.workplace() as folder, open(os.path.join(folder, "log"), "w+b") as log:
            made, form = os.path.join(folder, "index"), "-c" if path.endswith(".csi") else "-b"
            arguments = ["index", form, "-@", str(self.setup.threads - 1), "-o", made, os.path.abspath(bam)]
            command = [sys.executable, "-P", htslib_process.__file__, *arguments]
            if status := subprocess.call(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log):
                cause = "; ".join(htslib.messages_in(log)[:3]) or f"status {status}"
                raise InputError(f"{path}: htslib cannot index {bam}: {cause}")
            is_stale = os.path.isfile(path) and filecmp.cmp(path, stored, shallow=False)
            mirror.copy_file(made, path, self.setup.force or is_stale, like=stored)


def _is_back(path: str, original: Original) -> bool:
    size = original.size if original.md5 or not original.compression else None
    return original.HasField("modified") and mirror.is_there(path, original.modified, size)


def _is_older(bam: str, index: str) -> bool:
    """Whether the index was written after the BAM. Both were given the times of their originals."""
    return os.lstat(bam).st_ctime_ns <= os.lstat(index).st_ctime_ns
