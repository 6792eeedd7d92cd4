"""Reference sequences: read from the files given, and recognized by the digest of their bases."""

import hashlib
import mmap
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from goby_py.container.reader import is_archive_file
from goby_py.errors import InputError, MissingReferenceError, located
from goby_py.io.atomic import StrPath
from goby_py.io.compression import BLOCK_SIZE, decompressed, is_compressed, read_blocks
from goby_py.io.encodings import detect_encoding, whole_lines
from goby_py.kernels.arrays import Bytes, as_bytes
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import Resident, in_worker
from goby_py.schemas.container_pb2 import ReferenceSequence

# Bases past this many stay in a temporary file, so that a large genome is paged and not held.
IN_MEMORY = 1 << 27

_UPPER = bytes(range(256)).upper()
_NOT_BASES = bytes(range(33)) + bytes(range(127, 256))
_NAME = re.compile(rb"[ \t]*(\S*)[^\r\n]*")


ReadArchive = Callable[[str, "Reference"], Iterator[tuple[str | None, bytes]]]
"""Yields the bases of each segment of a genome archive, with its sequence's name if it is the first of that."""


class Contig:
    """One sequence of a reference. Its bases are read when first needed."""

    def __init__(self, name: str, read: Callable[[], Iterable[bytes]], size: int, spool: "_Spool") -> None:
        """`read` gives `size` bytes, line ends included."""
        self.size = size
        self.share: Callable[[Iterable[bytes]], Bytes] | None = None
        """In a worker: what keeps the bases where the other workers find them."""
        self.name = name
        self.raw_pieces = read
        self._spool = spool
        self._identity: tuple[int, bytes] | None = None
        self._bases: Bytes | None = None
        self._lock = Lock()

    def pieces(self) -> Iterator[bytes]:
        """Yield the bases in upper case, and note their length and digest on the way."""
        digest, length = hashlib.md5(usedforsecurity=False), 0
        for piece in self.raw_pieces():
            piece = piece.translate(_UPPER, _NOT_BASES)
            length += len(piece)
            if self._identity is None:
                digest.update(piece)
            yield piece
        self._identity = self._identity or (length, digest.digest())

    @property
    def identity(self) -> tuple[int, bytes]:
        """The length and the MD5 digest."""
        while self._identity is None:
            for _ in self.pieces():
                pass
        return self._identity

    @property
    def bases(self) -> Bytes:
        with self._lock:
            if self._bases is None and self.share is not None and in_worker():
                with suppress(OSError):  # With no room there, each worker has a copy.
                    self._bases = self.share(self.pieces())
            if self._bases is None:
                self._bases = as_bytes(memoryview(self._spool.keep(self.pieces())))
            return self._bases


class _Spool:
    def __init__(self) -> None:
        self._room = IN_MEMORY

    def keep(self, pieces: Iterable[bytes]) -> bytes | mmap.mmap:
        held, pieces = [], iter(pieces)
        size = 0
        for piece in pieces:
            held.append(piece)
            size += len(piece)
            if size > max(self._room, BLOCK_SIZE):
                with tempfile.TemporaryFile() as file:
                    file.writelines(held)
                    file.writelines(pieces)
                    file.flush()
                    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._room -= size
        return b"".join(held)


class Reference(Resident):
    """The sequences of FASTA files, plain or compressed, and of genome archives."""

    def __init__(
        self, paths: StrPath | Sequence[StrPath] | None = None, read_archive: ReadArchive | None = None
    ) -> None:
        """Without `read_archive`, only FASTA is read. `open_reference` supplies it."""
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths or []
        self.paths = [os.fspath(path) for path in listed]
        self._spool = _Spool()
        self._is_shared = False
        found: dict[str, list[Contig]] = {}
        # An archive may itself need a reference, so the FASTA files are read first.
        for path in sorted(self.paths, key=is_archive_file):
            self._use(found)
            if read_archive is not None and is_archive_file(path):
                found[path] = self._read_archive(path, read_archive)
            else:
                with located(path):
                    found[path] = list(self._read_fasta(path))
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
        """Return the sequence with these bases, under whatever name."""
        namesake = self.by_name.get(wanted.name)
        for contig in chain([namesake], self.files if wanted.whole_file else ()):
            if contig is not None and contig.identity == (wanted.length, wanted.md5):
                return contig
        if (contig := self.with_digest(wanted.md5)) is not None and contig.identity[0] == wanted.length:
            return contig
        needed = f"sequence {wanted.name} ({wanted.length:,} bases, MD5 {wanted.md5.hex()})"
        if not self.paths:
            raise MissingReferenceError(f"a reference is needed and none was given: it must hold {needed}", "reference")
        cause = f"its {wanted.name} has other bases" if namesake else "no sequence has these bases"
        raise MissingReferenceError(f"{self} is the wrong reference: {needed} is needed, and {cause}", "reference")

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
            Contig(name, partial(_slices, text, start, end), end - start, self._spool)
            for (name, start), end in zip(spans, ends, strict=True)
        ]

    def _read_fasta(self, path: str) -> Iterator[Contig]:
        text: bytes | mmap.mmap
        with open(path, "rb") as file:
            start = file.peek(8)
            if (
                os.path.isfile(path)
                and start
                and not is_compressed(start)
                and detect_encoding(start) == ("utf-8", False)
            ):
                text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            else:
                text = self._spool.keep(whole_lines(decompressed(read_blocks(file))))
        at = text.find(b">", 0, BLOCK_SIZE)
        if at < 0 or any(line.strip() and line[:1] != b";" for line in text[:at].splitlines()):
            raise InputError(f"not a FASTA reference: expected '>', found {text[:20]!r}")
        while at < len(text):
            title = _NAME.match(text, at + 1)
            assert title is not None
            at = text.find(b">", title.end())
            while at >= 0 and text[at - 1] not in b"\r\n":
                at = text.find(b">", at + 1)
            at = len(text) if at < 0 else at
            yield Contig(
                title[1].decode(errors="replace"),
                partial(_slices, text, title.end(), at),
                at - title.end(),
                self._spool,
            )


def _chained(contigs: list[Contig]) -> Iterator[bytes]:
    return (piece for contig in contigs for piece in contig.raw_pieces())


def _slices(text: bytes | mmap.mmap, start: int, end: int) -> Iterator[bytes]:
    return (text[at : min(at + BLOCK_SIZE, end)] for at in range(start, end, BLOCK_SIZE))


class NeededSequences:
    """The sequences that an archive's header lists, looked up in a Reference as they are used."""

    def __init__(self, listed: Iterable[ReferenceSequence] = (), reference: Reference | None = None) -> None:
        self.listed = {sequence.index: sequence for sequence in listed}
        self.reference = reference or Reference()
        self.indices = np.array(sorted(self.listed), np.int64)

    def bases(self, index: int) -> Bytes:
        return self.reference.find(self.listed[index]).bases

    def check(self) -> None:
        """Raise MissingReferenceError now, rather than at the first chunk that needs what is missing."""
        for sequence in self.listed.values():
            self.reference.find(sequence)
