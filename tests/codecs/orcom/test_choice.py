import random

import pytest

from goby_py import Read
from goby_py.columns.batch import Batch
from goby_py.descriptors.schema import Schema
from goby_py.plugins.codec import Resources
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.kinds import kind_of
from goby_tools.kinds.base import Preview
from goby_tools.settings import Coding


@pytest.mark.parametrize(("chunks", "codec"), [(20, "act"), (20_000, "orcom")])
def test_a_large_genome_shows_little_overlap_in_one_chunk(chunks, codec):
    rng, schema = random.Random(1), Schema.of(Read)
    reads = [bytes(rng.choices(b"ACGT", k=150)) for _ in range(3000)]
    batch = Batch.from_records(schema.layout, [Read(bases=bases).SerializeToString() for bases in [*reads, reads[0]]])
    preview = Preview(Header(), Reference(), lambda: batch, chunks, Resources(None))
    assert kind_of(schema).best_codec(Coding(), preview) == codec
