"""What differs between alignments, reads, genomes and other records for the commands. Generic code asks the kind.

Each kind extends its namesake in `goby_py.kinds`. Modules that only some commands need are imported on first use,
for start-up time.
"""

from goby_py import kinds
from goby_py.descriptors.schema import Schema
from goby_tools.kinds.alignments import Alignments
from goby_tools.kinds.base import CommandKind
from goby_tools.kinds.genome import Genome
from goby_tools.kinds.reads import Reads
from goby_tools.kinds.records import Records

ALIGNMENTS, READS, GENOME, RECORDS = Alignments(), Reads(), Genome(), Records()
KINDS: dict[str, CommandKind] = {kind.name: kind for kind in (ALIGNMENTS, READS, GENOME, RECORDS)}


def kind_of(schema: Schema) -> CommandKind:
    return KINDS[kinds.of(schema).name]
