"""compress DIR -o OUT/. The output is its own record of what is done, so a run that was stopped just goes on."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from goby_py.errors import GobyError, InputError
from goby_py.schemas.container_pb2 import Original
from goby_tools.formats import sniffers
from goby_tools.formats.detect import output_format
from goby_tools.operations.delivery import mates, mirror
from goby_tools.operations.delivery.removal import remove_sources
from goby_tools.operations.delivery.restoring import OTHER_INDEXES, originals_of
from goby_tools.operations.delivery.storing import Stamp, add_md5, content_start, described, store_files
from goby_tools.operations.delivery.tasks import Outcome, Setup, Task, Totals, attempt, combined
from goby_tools.settings import Coding, Keeping, Reading


def archives_by_file(setup: Setup, folder: str) -> dict[str, str]:
    """Return, by name, the archive that each file is in."""
    held: dict[str, str] = {}
    for name in filter(mirror.is_archive_name, mirror.Listing.of(folder).files):
        with suppress(GobyError):  # Whatever would be written in its place is refused then.
            held |= dict.fromkeys(_originals(setup, archive := os.path.join(folder, name)), archive)
    return held


def _originals(setup: Setup, archive: str) -> dict[str, Original]:
    with setup.run() as run:
        run.decodes = False
        return {os.fsdecode(original.name): original for original in originals_of(run.open_archive(archive))}


class TreeStorer(NamedTuple):
    setup: Setup
    coding: Coding
    keeping: Keeping

    def plan(self, source: str, target: str, names: list[str]) -> Iterator[Task]:
        held = archives_by_file(self.setup, target)
        by_archive, fastq = defaultdict(list), []
        for name in names:
            path, copy = os.path.join(source, name), os.path.join(target, mirror.escaped(name))
            format = output_format(name)
            if name in held:
                by_archive[held[name]].append(path)
            elif format not in ("bam", "fastq", "fasta") or self._stays_plain(path, copy):
                yield partial(attempt, path, partial(mirror.copy_file, path, copy, self.setup.force))
            elif format == "fastq":
                fastq.append(name)
            else:
                yield partial(self._store_all, [path], target)
        for archive, paths in by_archive.items():
            yield partial(attempt, paths[0], partial(self._resume, paths, archive))
        for group in mates.named_alike(fastq):
            yield partial(self._store_all, [os.path.join(source, name) for name in group], target)

    def _stays_plain(self, path: str, copy: str) -> bool:
        """A file that was copied once is not stored beside its copy, since both would come back under one name."""
        is_odd = os.path.basename(path).startswith("._") or not os.path.getsize(path)
        return is_odd or os.path.lexists(copy) or self.setup.is_reference(path)

    def _resume(self, paths: Sequence[str], archive: str) -> Totals:
        originals = _originals(self.setup, archive)
        for path in paths:
            original, stamp = originals[os.path.basename(path)], Stamp.of(path)
            lacks_md5 = self._needs_md5(path) and not original.md5
            if lacks_md5 or (original.size, original.modified) != (stamp.size, stamp.modified):
                cause = "holds it without its MD5" if lacks_md5 else "holds another version of it"
                if len(paths) < len(originals):
                    raise InputError(f"{path}: {archive} {cause}, and mates that are no longer here: move one away")
                if not self.setup.force:
                    raise InputError(f"{path}: {archive} {cause}; give --force to overwrite that")
                return self._store(paths, archive)
        return self._finish(paths, archive)

    def _store_all(self, paths: Sequence[str], target: str) -> Outcome:
        return combined(self._store_group(group, target) for group in mates.in_step(paths))

    def _store_group(self, paths: Sequence[str], target: str) -> Outcome:
        archive = os.path.join(target, mates.archive_name(mates.base_names(paths)))
        outcome = attempt(paths[0], partial(self._store_new, paths, archive))
        if outcome.failures and len(paths) > 1 and not os.path.lexists(archive):
            logging.getLogger("goby_py").warning("%s; so each file is stored alone", outcome.failures[0])
            return combined(self._store_group([path], target) for path in paths)
        return outcome

    def _store_new(self, paths: Sequence[str], archive: str) -> Totals:
        if os.path.isfile(archive) and not os.path.islink(archive):
            others: dict[str, Original] = {}
            with suppress(GobyError):
                others = _originals(self.setup, archive)
            if others:
                raise InputError(f"{paths[0]}: {archive} holds other files, so it is not overwritten: move it away")
        return self._store(paths, archive)

    def _store(self, paths: Sequence[str], archive: str) -> Totals:
        mirror.refuse_unless_file(archive)
        stamps = {path: Stamp.of(path) for path in paths}
        originals = list(map(described, paths))
        with self.setup.run() as run:
            for path, original in zip(paths, originals, strict=True):
                start = sniffers.Start(content_start(path))
                is_other = not sniffers.is_bam(start) and (sniffers.is_cram(start) or sniffers.is_sam(start))
                cause = "it would not come back exactly" if is_other else None
                if cause := cause or (add_md5(original, path, run.pipeline) if self._needs_md5(path) else None):
                    return self._copy(paths, archive, f"{path}: {cause}")
            store_files(run, stamps, originals, archive, Reading(paired=len(paths) > 1), self.coding)
        return self._finish(paths, archive)

    def _copy(self, paths: Sequence[str], archive: str, cause: str) -> Totals:
        if os.path.lexists(archive):
            raise InputError(f"{cause}, and {archive} is in the way of its copy: move that away")
        logging.getLogger("goby_py").warning("%s, so it is copied%s", cause, " with its mates" * (len(paths) > 1))
        copies = [os.path.join(os.path.dirname(archive), name) for name in mates.base_names(paths)]
        for path, copy in zip(paths, copies, strict=True):
            mirror.copy_file(path, copy, self.setup.force)
        return Totals.of(paths, copies)

    def _needs_md5(self, path: str) -> bool:
        return self.keeping.keep_md5 or any(os.path.lexists(path + suffix) for suffix in OTHER_INDEXES)

    def _finish(self, paths: Sequence[str], archive: str) -> Totals:
        totals = Totals.of(paths, [archive])
        if self.keeping.remove_source:
            remove_sources(self.setup, archive, paths, self.keeping.keep_md5)
        return totals
