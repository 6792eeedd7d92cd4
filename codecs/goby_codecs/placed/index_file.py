"""A reference's index as a file in the user's cache: built once, and mapped by every process that places reads.

The file is the packed text, zeros up to a whole bucket, the table, and a digest of all that. It is named after the
digests of the reference's bases.
"""

import logging
import mmap
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO
from weakref import WeakKeyDictionary

import numpy as np
import xxhash

from goby_codecs.dna.codes import pack
from goby_codecs.placed.packed import MARGIN, codes_of
from goby_codecs.placed.seeds import BUCKET_BYTES, SeedIndex, Shape, make_buckets
from goby_py import cache_files
from goby_py.errors import InputError
from goby_py.kernels.arrays import as_bytes
from goby_py.plugins.codec import Resources
from goby_py.sequences.contig import Contig
from goby_py.sequences.reference import NeededSequences, Reference

LEAST_CACHED_BASES = 1 << 20
_LAYOUT = 1
"""Part of the name, so that releases whose files differ can share a cache."""
_LEAST_ANNOUNCED_BASES = 1 << 27
_DIGEST_SIZE = 8
_PATIENCE_SECONDS = 1800.0
_LEAST_PART, _MOST_PART = 1 << 24, 1 << 28


_opened: WeakKeyDictionary[Reference, dict[str, SeedIndex]] = WeakKeyDictionary()


def open_index(needed: NeededSequences, resources: Resources) -> SeedIndex:
    """Return the index of the listed sequences, end to end."""
    name = xxhash.xxh3_128_hexdigest(b"".join(item.md5 for item in needed.listed.values()))
    opened = _opened.setdefault(needed.reference, {})
    if name not in opened:
        opened[name] = _open(needed, name, resources)
    return opened[name]


def _open(needed: NeededSequences, name: str, resources: Resources) -> SeedIndex:
    listed = needed.listed.values()
    contigs, shape = list(map(needed.reference.find, listed)), Shape.of(sum(item.length for item in listed))
    if shape.size < LEAST_CACHED_BASES:
        text = as_bytes(b"".join(_packed(contigs)))
        return SeedIndex(text, make_buckets(text, shape, 0, shape.buckets), shape)
    path = cache_files.users_cache() / "seeds" / f"{name}-{_LAYOUT}.seeds"
    if (index := _cached(path, shape)) is not None:
        return index
    with cache_files.turn([path], _PATIENCE_SECONDS):
        return _cached(path, shape) or _build(path, partial(_write, contigs, shape, resources), shape)


def _cached(path: Path, shape: Shape) -> SeedIndex | None:
    """All of it is checked: reads that were placed on a damaged text could not be restored."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        data = _map(file)
        if len(data) == _file_size(shape) and xxhash.xxh3_64_digest(data[:-_DIGEST_SIZE]) == data[-_DIGEST_SIZE:]:
            return _index_in(data, shape)
    return None


def _build(path: Path, write: partial[memoryview], shape: Shape) -> SeedIndex:
    log, size = logging.getLogger("goby_py"), f"{_file_size(shape) / 1e6:,.0f} MB"
    if shape.size >= _LEAST_ANNOUNCED_BASES:
        log.warning("indexing the reference, which is done once: %s in %s", size, path.parent)
    try:
        cache_files.remove_unfinished(path)
        with cache_files.writing(path) as file:
            return _index_in(write(file), shape)
    except OSError as error:
        log.warning("the reference's index cannot be kept in %s (%s): set XDG_CACHE_HOME", path.parent, error.strerror)
    try:
        with tempfile.TemporaryFile() as file:
            return _index_in(write(file), shape)
    except OSError as error:
        error.filename = f"the reference's index, of {size}, in {tempfile.gettempdir()} (choose another with --tmp-dir)"
        raise


def _write(contigs: Sequence[Contig], shape: Shape, resources: Resources, file: BinaryIO) -> memoryview:
    """The table is made in parts that fit the memory, each in its own pass over the text."""
    digest = xxhash.xxh3_64()

    def put(pieces: Iterable[bytes | memoryview]) -> None:
        for piece in pieces:
            digest.update(piece)
            file.write(piece)
        file.flush()

    put(_packed(contigs))
    put([bytes(-file.tell() % BUCKET_BYTES)])
    if file.tell() != _text_size(shape):
        raise InputError("the reference changed while it was read")
    text = as_bytes(_map(file))
    part = min(max(resources.memory // 8, _LEAST_PART), _MOST_PART) // BUCKET_BYTES
    jobs = (
        partial(make_buckets, text, shape, at, min(at + part, shape.buckets)) for at in range(0, shape.buckets, part)
    )
    ahead = min(max(resources.memory // 2 // (part * BUCKET_BYTES) - 2, 1), resources.pipeline.threads)
    put(buckets.data for buckets in resources.pipeline.run(jobs, ahead))
    put([digest.digest()])
    return _map(file)


def _packed(contigs: Sequence[Contig]) -> Iterator[bytes]:
    yield MARGIN
    codes = np.zeros(0, np.uint8)
    for piece in (piece for contig in contigs for piece in contig.pieces()):
        codes = np.concatenate([codes, codes_of(as_bytes(piece))])
        whole, codes = np.split(codes, [len(codes) & -4])
        yield pack(whole)
    yield pack(codes) + MARGIN


def _map(file: BinaryIO) -> memoryview:
    return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def _text_size(shape: Shape) -> int:
    return -(-((shape.size + 3) // 4 + 2 * len(MARGIN)) // BUCKET_BYTES) * BUCKET_BYTES


def _file_size(shape: Shape) -> int:
    return _text_size(shape) + shape.buckets * BUCKET_BYTES + _DIGEST_SIZE


def _index_in(data: memoryview, shape: Shape) -> SeedIndex:
    return SeedIndex(as_bytes(data[: _text_size(shape)]), as_bytes(data[_text_size(shape) : -_DIGEST_SIZE]), shape)
