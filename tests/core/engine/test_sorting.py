import os
import random
from functools import partial

import numpy as np
import pytest

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.descriptors.schema import Schema
from goby_py.engine.scattered import Scattered
from goby_py.engine.sorting import sorted_chunks
from goby_py.engine.spool import Spool
from goby_py.parallel.jobs import Portable
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Resources
from goby_py.schemas.reads_pb2 import Read
from support.archives import wire
from support.schemas import class_of, random_file, random_record


def keyed(layout, records, keys):
    return Batch.from_records(layout, records), np.array(keys)


def sort(layout, parts, memory, pipeline):
    jobs = (Portable(keyed, layout, *part) for part in parts)
    with Spool(None) as spool:
        loads = sorted_chunks(jobs, Bounds(7, 1 << 20, 1 << 20), spool, Resources(pipeline, memory))
        chunks = [list(batch.records()) for batch in pipeline.run(map(Portable, loads))]
        assert all(0 < len(chunk) <= 7 for chunk in chunks)
        return [record for chunk in chunks for record in chunk], spool.size


def in_order(parts):
    pairs = [pair for records, keys in parts for pair in zip(keys, records, strict=True)]
    return [record for _, record in sorted(pairs, key=lambda pair: pair[0])]


@pytest.mark.parametrize("memory", [1 << 30, 3000])
def test_batches_with_different_columns_sort_stably(memory):
    for seed in range(40):
        rng = random.Random(seed)
        message = class_of(random_file(rng))
        parts = []
        for count in rng.choices([0, 1, 1, 2, 9], k=8):
            records = [random_record(rng, message).SerializeToString() for _ in range(count)]
            parts.append((records, [rng.choice([b"a", b"ab", b"b" * 9]) for _ in records]))
        records = sort(Schema.of(message).layout, parts, memory, Pipeline(1))[0]
        assert wire(map(message.FromString, records)) == wire(map(message.FromString, in_order(parts))), seed


def test_workers_spill_and_merge():
    rng = random.Random(1)
    reads = [Read(query_index=number, bases=b"A" * rng.randrange(999)).SerializeToString() for number in range(600)]
    parts = [(reads[at : at + 20], rng.choices(range(50), k=20)) for at in range(0, 600, 20)]
    with Pipeline(2, processes=True) as pipeline:
        pipeline.expect(1 << 30)
        records, spilled = sort(Schema.of(Read).layout, parts, 300_000, pipeline)
        assert pipeline.workers == 2
    assert records == in_order(parts) and spilled > 250_000


def test_dropped_records_give_their_memory_back():
    batch = Batch.from_records(Schema.of(Read).layout, [Read(bases=b"A" * 50_000).SerializeToString()])
    with Spool(None, in_memory=True) as spool:
        first, second = (Scattered(spool, [spool.put(batch) for _ in range(20)]) for _ in range(2))
        held = partial(os.fstat, spool._file.fileno())
        before = held().st_blocks
        del first
        assert held().st_blocks < 0.51 * before
        assert second.take(np.array([0, 19])).records() == [batch.records()[0]] * 2
