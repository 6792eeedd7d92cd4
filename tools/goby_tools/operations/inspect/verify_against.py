"""verify --against: whether an archive holds what its source files do."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import chunk_bounds
from goby_py.errors import InputError, located
from goby_py.kernels.arrays import Int64Matrix, first_true
from goby_py.parallel.jobs import Portable
from goby_py.sequences.samples import digest_groups, find_sample, group_digest, sample_name
from goby_tools.formats.fastx.sample_files import stored_names
from goby_tools.formats.table import ANY_SCHEMA
from goby_tools.kinds import kind_of
from goby_tools.operations.drop import ONE_TAG, reduced
from goby_tools.operations.open_input import open_importer
from goby_tools.operations.open_records import open_records
from goby_tools.operations.records_digest import canonical
from goby_tools.run import Run
from goby_tools.settings import Reading


def compare(run: Run, path: str, sources: Sequence[str]) -> str:
    """Call it once the archive has been verified, so that its digests stand for its content."""
    reader = open_records(run, path, whole=True)
    header, schema = reader.header.message, reader.header.schema
    kind = kind_of(schema)
    if kind.has_samples and len(header.source.files) > 1 and reader.index.coverage is not None:
        return _compare_samples(run, reader, sources)
    is_any = kind.message is None or header.source.format in ANY_SCHEMA
    reading = Reading(kind=None if is_any else kind.name, paired=header.source.paired)
    differs = f"{reader.name} differs from {', '.join(sources)}"

    importer = open_importer(run, sources, reading, schema if is_any else None)
    tier2 = kind.is_tier2(header)
    drop = [loss for loss in header.dropped if (loss in kind.droppable and not tier2) or loss.startswith(ONE_TAG)]
    importer = reduced(run, importer, ",".join(drop) or None, tier2)
    digests_of = partial(_record_digests, "order" in header.dropped)
    theirs = run.pipeline.run(
        Portable(_load_digests, digests_of, load) for load in importer.loaders(chunk_bounds(schema, None))
    )
    ours = reader.map(digests_of, in_workers=True)
    if "order" in header.dropped:
        if _total(ours) != _total(theirs):
            raise InputError(f"{differs}: they do not hold the same reads")
    else:
        first = _first_difference(ours, theirs)
        # Equal genomes may be cut into different segments, so read to the end and let the digests decide.
        for _ in theirs if kind.has_samples else ():
            pass
        stored = reader.index.source_digests
        if stored and list(importer.digests) == stored:
            return f"it holds all of {', '.join(sources)}"
        if first is not None:
            raise InputError(f"{differs}, first at record {first:,}")
        if stored and not header.dropped:
            raise InputError(f"{differs}: the records are the same, but not the header or how they are written")
    return f"it holds the records of {', '.join(sources)}" + f", less their {', '.join(header.dropped)}" * bool(
        header.dropped
    )


def _compare_samples(run: Run, reader: BatchReader, sources: Sequence[str]) -> str:
    files, stored = reader.header.message.source.files, reader.index.source_digests
    numbers = _samples_of(reader, sources)
    alone = {group[0]: digest for group, digest in digest_groups(stored) if len(group) == 1}
    found = {}
    for source, number in zip(sources, numbers, strict=True):
        importer = open_importer(run, [source], Reading(kind=reader.kind.name), None)
        theirs = _segments_digest(run.pipeline.run(importer.loaders(chunk_bounds(reader.header.schema, None))))
        found[number] = importer.digests[0]
        if number in alone:
            is_same = found[number] == alone[number]
        else:
            is_same = theirs == _segments_digest(
                reader.map(lambda batch: batch, reader.sample_loaders(files[number].name))
            )
        if not is_same:
            raise InputError(f"{reader.name} differs from {source}, in its sample {sample_name(files[number].name)}")
    proven: set[int] = set()
    for group, digest in digest_groups(stored):
        if all(number in found for number in group):
            if digest != group_digest([found[number] for number in group]):
                first, last = (sample_name(files[group[end]].name) for end in (0, -1))
                raise InputError(f"{reader.name} differs from the file of one of its samples from {first} to {last}")
            proven.update(group)
    others = len(files) - len(set(numbers))
    left = f"; {others:,} of its {len(files):,} samples had no file to compare with" * bool(others)
    return f"it holds {'all' if proven >= found.keys() else 'the records'} of {', '.join(sources)}{left}"


def _samples_of(reader: BatchReader, sources: Sequence[str]) -> list[int]:
    """Files are matched by name. Where there is one for each sample, those with other names take the rest in order."""
    files = reader.header.message.source.files
    known = {sample_name(file.name): number for number, file in enumerate(files)}
    names = list(map(sample_name, stored_names(sources)))
    rest = iter(sorted(set(known.values()) - {known.get(name) for name in names}) if len(names) == len(files) else ())
    numbers = [known[name] if name in known else next(rest, None) for name in names]
    with located(reader.name):
        return [
            find_sample(files, name) if number is None else number for name, number in zip(names, numbers, strict=True)
        ]


def _segments_digest(batches: Iterable[Batch]) -> bytes:
    digest = xxhash.xxh3_128()
    for batch in batches:
        digest.update(canonical(batch.replacing({"sample": None})).serialized)
    return digest.digest()


def _record_digests(unnumbered: bool, batch: Batch) -> Int64Matrix:
    """Return two words for each record."""
    records = canonical(batch.replacing({"query_index": None}) if unnumbered else batch).records()
    return np.frombuffer(b"".join(map(xxhash.xxh3_128_digest, records)), np.int64).reshape(-1, 2)


def _load_digests(digests_of: Callable[[Batch], Int64Matrix], load: Load) -> Int64Matrix:
    return digests_of(load())


def _total(chunks: Iterable[Int64Matrix]) -> list[int]:
    """It does not depend on the order."""
    return sum((chunk.sum(0) for chunk in chunks), np.zeros(2, np.int64)).tolist()


def _first_difference(ours: Iterator[Int64Matrix], theirs: Iterator[Int64Matrix]) -> int | None:
    """Return the number of the first record that differs or that one side lacks. The chunks need not line up."""
    none = one = other = np.zeros((0, 2), np.int64)
    done = 0
    while True:
        one, other = (
            held if len(held) else next(filter(len, rest), none) for held, rest in ((one, ours), (other, theirs))
        )
        if not (count := min(len(one), len(other))):
            return done + 1 if len(one) or len(other) else None
        if (row := first_true((one[:count] != other[:count]).any(1))) is not None:
            return done + row + 1
        one, other, done = one[count:], other[count:], done + count
