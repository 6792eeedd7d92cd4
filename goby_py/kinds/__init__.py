"""What differs between alignments, reads, genomes and other records. Generic code asks the kind."""

from functools import lru_cache

from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_py.kinds.alignments import AlignmentKind
from goby_py.kinds.base import RecordKind
from goby_py.kinds.genome import GenomeKind
from goby_py.kinds.reads import ReadKind

ALIGNMENTS, READS, GENOME = AlignmentKind(), ReadKind(), GenomeKind()
RECORDS = RecordKind()
"""The kind of every schema that is not one of ours."""
KINDS = (ALIGNMENTS, READS, GENOME, RECORDS)


@lru_cache(maxsize=256)
def of(schema: Schema) -> RecordKind:
    """Return the kind whose message this is a version of: by having all its fields, or by name."""
    for kind in KINDS:
        if kind.message is not None and (
            schema.extends(kind.message)
            or (
                schema.name == kind.message.DESCRIPTOR.full_name
                and evolution.is_readable(Schema.of(kind.message).descriptor, schema.descriptor)
            )
        ):
            return kind
    return RECORDS
