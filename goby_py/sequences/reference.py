"""Reference sequences: read from the files given, and recognized by the digest of their bases."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain

import numpy as np

from goby_py.container.reader import is_archive_file
from goby_py.errors import InputError, MissingReferenceError, located
from goby_py.io.atomic import StrPath
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.parallel.jobs import Resident
from goby_py.schemas.container_pb2 import ReferenceSequence
from goby_py.sequences import local_references
from goby_py.sequences.contig import IN_MEMORY, Contig, Spool, slices
from goby_py.sequences.fasta import read_fasta

ReadArchive = Callable[[str, "Reference"], Iterator[tuple[str | None, bytes]]]
"""Yields the bases of each segment of a genome archive, with its sequence's name if it is the first of that."""


class Reference(Resident):
    """The sequences of FASTA files, plain or compressed, and of genome archives."""

    def __init__(
        self, paths: StrPath | Sequence[StrPath] | None = None, read_archive: ReadArchive | None = None
    ) -> None:
        """Without `read_archive`, only FASTA is read. `open_reference` supplies it."""
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths or []
        self.paths = [os.fspath(path) for path in listed]
        self._spool = Spool()
        self._is_shared = False
        self._read_others = read_archive
        self._local: dict[bytes, Contig | None] = {}
        found: dict[str, list[Contig]] = {}
        # An archive may itself need a reference, so the FASTA files are read first.
        for path in sorted(self.paths, key=is_archive_file):
            self._use(found)
            if read_archive is not None and is_archive_file(path):
                found[path] = self._read_archive(path, read_archive)
            else:
                with located(path):
                    found[path] = read_fasta(path, self._spool)
        self._use({path: found[path] for path in self.paths})

    def _use(self, files: dict[str, list[Contig]]) -> None:
        self.contigs = [contig for contigs in files.values() for contig in contigs]
        self.files = [
            contigs[0]
            if len(contigs) == 1
            else Contig(
                f"{contigs[0].name} and {len(contigs) - 1:,} more",
                partial(_chained, contigs),
                sum(item.size for item in contigs),
                self._spool,
            )
            for contigs in files.values()
        ]
        """Each file's sequences, end to end."""
        self.by_name = {contig.name: contig for contig in reversed(self.contigs)}
        self._by_digest: dict[bytes, Contig] = {}
        self._digested = 0

    def before_fork(self) -> None:
        if self.contigs and not self._is_shared:
            from goby_py.sequences.shared_bases import SharedBases

            self._is_shared, sizes = True, [contig.size for contig in self.contigs]
            with suppress(OSError):
                shared = SharedBases(sizes, in_memory=sum(sizes) <= IN_MEMORY)
                for number, contig in enumerate(self.contigs):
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
        if (contig := self._local.get(wanted.md5)) is None or contig.identity[0] != wanted.length:
            contig = self._given(wanted) or self._look_locally(wanted)
        if contig is not None:
            return contig
        namesake = self.by_name.get(wanted.name)
        needed = f"sequence {wanted.name} ({wanted.length:,} bases, MD5 {wanted.md5.hex()})"
        if not self.paths:
            raise MissingReferenceError(f"a reference is needed and none was given: it must hold {needed}", "reference")
        cause = f"its {wanted.name} has other bases" if namesake else "no sequence has these bases"
        raise MissingReferenceError(f"{self} is the wrong reference: {needed} is needed, and {cause}", "reference")

    def _given(self, wanted: ReferenceSequence) -> Contig | None:
        for contig in chain([self.by_name.get(wanted.name)], self.files if wanted.whole_file else ()):
            if contig is not None and contig.identity == (wanted.length, wanted.md5):
                return contig
        contig = self.with_digest(wanted.md5)
        return contig if contig is not None and contig.identity[0] == wanted.length else None

    def _look_locally(self, wanted: ReferenceSequence) -> Contig | None:
        contig = local_references.by_digest(wanted, self._spool)
        if contig is None and self._usual is not None:
            contig = self._usual._given(wanted)
        self._local[wanted.md5] = contig
        return contig

    @cached_property
    def _usual(self) -> "Reference | None":
        paths = local_references.usual_files()
        return Reference(paths, self._read_others) if paths and paths != self.paths else None

    def describe_files(self) -> list[ReferenceSequence]:
        """Return the header's entries for a genome that is stored against these files."""
        return [
            ReferenceSequence(
                index=index, name=file.name, length=file.identity[0], md5=file.identity[1], whole_file=True
            )
            for index, file in enumerate(self.files)
        ]

    def _read_archive(self, path: str, read: ReadArchive) -> list[Contig]:
        spans: list[tuple[str, int]] = []

        def pieces() -> Iterator[bytes]:
            size = 0
            for name, bases in read(path, self):
                if name is not None:
                    spans.append((name, size))
                size += len(bases)
                yield bases

        text = self._spool.keep(pieces())
        if not spans:
            raise InputError(f"{path}: the archive has no sequences, so it is no reference")
        ends = [start for _, start in spans[1:]] + [len(text)]
        return [
            Contig(name, partial(slices, text, start, end), end - start, self._spool)
            for (name, start), end in zip(spans, ends, strict=True)
        ]


def _chained(contigs: list[Contig]) -> Iterator[bytes]:
    return (piece for contig in contigs for piece in contig.raw_pieces())


class NeededSequences:
    """The sequences that an archive's header lists, looked up in a Reference as they are used."""

    def __init__(self, listed: Iterable[ReferenceSequence] = (), reference: Reference | None = None) -> None:
        self.listed = {sequence.index: sequence for sequence in listed}
        self.reference = reference or Reference()
        self.indices = np.array(sorted(self.listed), np.int64)

    def copy(self, target: Bytes, to: Int64s, indices: Int64s, starts: Int64s, lengths: Int64s) -> None:
        """As `Contig.copy`, each stretch from the sequence with its index. Those on unlisted sequences are left out."""
        order = np.argsort(indices, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(indices[order])) + 1) if len(order) else ():
            if (sequence := self.listed.get(int(indices[own[0]]))) is not None:
                self.reference.find(sequence).copy(target, to[own], starts[own], lengths[own])

    def check(self) -> None:
        """Raise MissingReferenceError now, rather than at the first chunk that needs what is missing."""
        for sequence in self.listed.values():
            self.reference.find(sequence)
