"""verify --against: whether an archive holds what its source files do."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, zip_longest

import xxhash

from goby_py.batch import Batch
from goby_py.errors import InputError
from goby_py.header import is_tier2
from goby_py.writing import chunk_bounds
from goby_tools.operations.digesting import canonical
from goby_tools.operations.importing import open_importer
from goby_tools.operations.losses import reduced
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Reading


def compare(run: Run, path: str, sources: Sequence[str]) -> str:
    """Call it once the archive has been verified, so that its digests stand for its content."""
    reader = run.open_records(path, whole=True)
    header, schema = reader.header.message, reader.header.schema
    is_any = schema.kind == "records" or header.source.format in ("json", "protobuf")
    reading = Reading(kind=None if is_any else schema.kind, paired=header.source.paired)
    differs = f"{reader.name} differs from {', '.join(sources)}"

    importer = open_importer(run, sources, reading, schema if is_any else None)
    tier2 = is_tier2(header)
    drop = [loss for loss in header.dropped if loss in ("names", "qualities", "tags") and not tier2]
    importer = reduced(run, importer, ",".join(drop) or None, tier2)
    theirs = _records(run.pipeline.run(importer.loaders(*chunk_bounds(schema, None))), "order" in header.dropped)
    ours = _records(reader.map(lambda batch: batch), "order" in header.dropped)
    if "order" in header.dropped:
        if sum(map(xxhash.xxh3_128_intdigest, ours)) != sum(map(xxhash.xxh3_128_intdigest, theirs)):
            raise InputError(f"{differs}: they do not hold the same reads")
    else:
        pairs = enumerate(zip_longest(ours, theirs), 1)
        first = next((number for number, (one, other) in pairs if one != other), None)
        # Genomes may be cut into other segments and still be the same.
        for _ in theirs if schema.kind == "genome" else ():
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


def _records(batches: Iterable[Batch], unnumbered: bool) -> Iterator[bytes]:
    return chain.from_iterable(
        canonical(batch.replacing({"query_index": None}) if unnumbered else batch).records() for batch in batches
    )
