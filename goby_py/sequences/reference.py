"""Reference sequences: read from the files given, and recognized by the digest of their bases."""

import logging
import os
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from goby_py.container.reader import is_archive_file
from goby_py.errors import GobyError, InputError, MissingReferenceError, UsageError, located
from goby_py.io.atomic import StrPath
from goby_py.io.storage import is_url, shown_name
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.parallel.jobs import Resident
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences import local_references
from goby_py.sequences.contig import IN_MEMORY, Contig, Copy, Spool, clipped, grouped
from goby_py.sequences.fasta import read_fasta
from goby_py.sequences.reference_file import ReferenceFile

OpenArchive = Callable[[str, "Reference", Spool], ReferenceFile]
"""Opens a genome archive, which may itself need the reference that it is given."""


class Reference(Resident):
    """The sequences of FASTA files, plain or compressed, and of genome archives."""

    def __init__(
        self, paths: StrPath | Sequence[StrPath] | None = None, open_archive: OpenArchive | None = None
    ) -> None:
        """Without `open_archive`, only FASTA is read. `open_reference` supplies it."""
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths or []
        self.paths = [os.fspath(path) for path in listed]
        if urls := list(filter(is_url, self.paths)):
            raise UsageError(f"{shown_name(urls[0])}: a reference is never downloaded: give a file")
        self._spool = Spool()
        self._open_archive = open_archive
        self._sources: dict[str, ReferenceFile] = {}
        self._found: dict[tuple[int, bytes], Contig] = {}
        self._by_digest: dict[bytes, Contig] = {}
        self._digested = 0
        opened: dict[str, ReferenceFile] = {}
        # An archive may itself need a reference, so the FASTA files are opened first.
        for path in sorted(dict.fromkeys(self.paths), key=is_archive_file):
            if open_archive is not None and is_archive_file(path):
                opened[path] = open_archive(path, self._part(self.paths, opened), self._spool)
            else:
                with located(path):
                    opened[path] = read_fasta(path, self._spool)
        self._sources = {path: opened[path] for path in self.paths}

    def _part(self, paths: list[str], sources: dict[str, ReferenceFile]) -> "Reference":
        part = Reference(None, self._open_archive)
        part.paths, part._sources = paths, dict(sources)
        return part

    @cached_property
    def contigs(self) -> list[Contig]:
        return [contig for source in self._sources.values() for contig in source.contigs]

    @cached_property
    def files(self) -> list[Contig]:
        """Each file's sequences, end to end."""
        return [source.whole for source in self._sources.values()]

    @cached_property
    def by_name(self) -> dict[str, Contig]:
        return {contig.name: contig for contig in reversed(self.contigs)}

    @property
    def suits_workers(self) -> bool:
        """Whether worker processes can look up regions without repeating each other's work."""
        # What GOBY_REFERENCE lists is not opened for the sake of this.
        usual = vars(self).get("_usual")
        return all(source.suits_workers for source in self._sources.values()) and (not usual or usual.suits_workers)

    def before_fork(self) -> None:
        made = (contig for source in self._sources.values() for contig in list(source.made.values()))
        if contigs := [contig for contig in made if contig.needs_room]:
            from goby_py.sequences.shared_bases import SharedBases

            sizes = [contig.size for contig in contigs]
            with suppress(OSError):
                shared = SharedBases(sizes, in_memory=sum(sizes) <= IN_MEMORY)
                for number, contig in enumerate(contigs):
                    contig.share = partial(shared.bases, number)

    def __str__(self) -> str:
        return ", ".join(self.paths)

    def with_digest(self, md5: bytes) -> Contig | None:
        """The sequences are read in order, each once, until one has it."""
        # Threads may repeat each other's steps, which does no harm.
        while md5 not in self._by_digest and (at := self._digested) < len(self.contigs):
            self._by_digest.setdefault(self.contigs[at].identity[1], self.contigs[at])
            self._digested = at + 1
        return self._by_digest.get(md5)

    def find(self, wanted: ReferenceSequence) -> Contig:
        """Return the sequence with these bases, under whatever name: from the files given, or else the user's own."""
        identity = wanted.length, wanted.md5
        if (contig := self._found.get(identity) or self._given(wanted) or self._look_locally(wanted)) is not None:
            return self._found.setdefault(identity, contig)
        namesake = self.by_name.get(wanted.name)
        needed = f"sequence {wanted.name} ({wanted.length:,} bases, MD5 {wanted.md5.hex()})"
        if not self.paths:
            raise MissingReferenceError(f"a reference is needed and none was given: it must hold {needed}", "reference")
        cause = f"its {wanted.name} has other bases" if namesake else "no sequence has these bases"
        raise MissingReferenceError(f"{self} is the wrong reference: {needed} is needed, and {cause}", "reference")

    def find_all(self, wanted: Sequence[ReferenceSequence]) -> None:
        for source in self._sources.values():
            source.expect(len(wanted))
        for sequence in wanted:
            self.find(sequence)

    def _given(self, wanted: ReferenceSequence) -> Contig | None:
        identity = wanted.length, wanted.md5
        for source in () if wanted.whole_file else self._sources.values():
            with suppress(InputError):  # If the fault is not that of a stale index, it comes again below.
                if (likely := source.likely(wanted.name, wanted.length)) is not None and likely.identity == identity:
                    return likely
        return next((contig for contig in self._candidates(wanted) if contig and contig.identity == identity), None)

    def _candidates(self, wanted: ReferenceSequence) -> Iterator[Contig | None]:
        for source in self._sources.values():
            yield source.by_name.get(wanted.name)
            if wanted.whole_file and source.whole.size >= wanted.length:
                yield source.whole
                yield from source.former_files(wanted.length)
        yield self.with_digest(wanted.md5)

    def _look_locally(self, wanted: ReferenceSequence) -> Contig | None:
        contig = local_references.by_digest(wanted.name, wanted.md5.hex(), self._spool)
        if contig is not None and contig.identity[0] == wanted.length:
            return contig
        return (self._usual and self._usual._given(wanted)) or self._remembered(wanted)

    def _remembered(self, wanted: ReferenceSequence) -> Contig | None:
        if self.paths or not wanted.whole_file or not (paths := local_references.remembered_files(wanted.md5)):
            return None
        with suppress(GobyError, OSError):  # The files may have become anything since.
            if (contig := (reference := Reference(paths, self._open_archive))._given(wanted)) is not None:
                logging.getLogger("goby_py").warning("a reference is needed and none was given: using %s", reference)
                return contig
        return None

    def glance(self, wanted: ReferenceSequence) -> Copy | None:
        """Return what copies unchecked stretches of a sequence, if finding it would cost more."""
        if wanted.whole_file or (wanted.length, wanted.md5) in self._found:
            return None
        if self.paths:
            return self._glance_at_given(wanted)
        return local_references.glance(wanted) or (self._usual._glance_at_given(wanted) if self._usual else None)

    def _glance_at_given(self, wanted: ReferenceSequence) -> Copy | None:
        glances = (source.glance(wanted.name, wanted.length) for source in self._sources.values())
        return next(filter(None, glances), None)

    @cached_property
    def _usual(self) -> "Reference | None":
        paths = local_references.usual_files()
        return Reference(paths, self._open_archive) if paths and paths != self.paths else None

    def usual_files(self) -> list["Reference"]:
        """Return a reference for each file that GOBY_REFERENCE lists."""
        sources = {} if self._usual is None else self._usual._sources
        return [self._part([path], {path: source}) for path, source in sources.items()]

    def describe_files(self) -> list[ReferenceSequence]:
        """Return the header's entries for a genome that is stored against these files."""
        return [
            ReferenceSequence(
                index=index, name=file.name, length=file.identity[0], md5=file.identity[1], whole_file=True
            )
            for index, file in enumerate(self.files)
        ]


class NeededSequences:
    """The sequences that an archive's header lists, looked up in a Reference as they are used."""

    def __init__(self, listed: Iterable[ReferenceSequence] = (), reference: Reference | None = None) -> None:
        self.listed = {sequence.index: sequence for sequence in listed}
        self.reference = reference or Reference()
        self.indices = np.array(sorted(self.listed), np.int64)

    def copy(self, target: Bytes, to: Int64s, indices: Int64s, starts: Int64s, lengths: Int64s) -> None:
        """As `Contig.copy`, each stretch from the sequence with its index. Those on unlisted sequences are left out."""
        for index, own in grouped(indices):
            if (sequence := self.listed.get(index)) is not None:
                self._copier(sequence)(target, to[own], *clipped(starts[own], lengths[own], _length_of(sequence)))

    def _copier(self, sequence: ReferenceSequence) -> Copy:
        return self.reference.find(sequence).copy

    def check(self, used: Container[int] | None = None) -> None:
        """Raise MissingReferenceError now, rather than at the first chunk that needs what is missing."""
        self.reference.find_all([item for index, item in self.listed.items() if used is None or index in used])


class GlancedSequences(NeededSequences):
    """Gives stretches without reading their whole sequences. What is made of them must be checked in some other way."""

    def __init__(self, needed: NeededSequences) -> None:
        self.listed, self.reference, self.indices = needed.listed, needed.reference, needed.indices
        self.gave_unchecked = False

    def _copier(self, sequence: ReferenceSequence) -> Copy:
        glance = self.reference.glance(sequence)
        self.gave_unchecked |= glance is not None
        return glance or super()._copier(sequence)


def _length_of(sequence: ReferenceSequence) -> int:
    """A header may state any length, and arrays take 63 bits."""
    return min(sequence.length, 1 << 62)
