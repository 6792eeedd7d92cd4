"""hits: lists the reads that matched too often, as the Goby paper's too-many-hits file does."""

from collections.abc import Iterator

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Int64s
from goby_py.sequences.alignments import LAST_READ, SUPPLEMENTARY, UNMAPPED
from goby_tools.alignments.tags import integer_tag
from goby_tools.formats.alignments import names_of
from goby_tools.kinds import ALIGNMENTS
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run
from goby_tools.tiers.numbering import Numbering, grown
from goby_tools.tiers.reduction import template_keys


def too_many_hits(run: Run, path: str, most: int) -> Iterator[tuple[bytes, int]]:
    """A read's hits are its records, or what their NH or X0 tag states. A pair counts as its worse read."""
    reader = open_records(run, path)
    ALIGNMENTS.require(reader, "only alignments have hits")
    listed = {b"%d" % item.query_index: item.hits for item in reader.header.message.too_many_hits}
    numbering, counted, stated = Numbering(run.resources), np.zeros(0, np.int64), np.zeros(0, np.int64)
    for keys, flags, tagged in reader.map(_measure):
        numbers = numbering.add(keys)
        counted, stated = (
            grown(counted, 2 * numbering.count, run.resources),
            grown(stated, numbering.count, run.resources),
        )
        np.add.at(counted, 2 * numbers + (flags & LAST_READ != 0), flags & (UNMAPPED | SUPPLEMENTARY) == 0)
        np.maximum.at(stated, numbers, tagged)
    done = 0
    for keys, names in reader.map(_named):
        numbers, rows = np.unique(numbering.find(keys), return_index=True)
        hits = np.maximum.reduce([counted[2 * numbers], counted[2 * numbers + 1], stated[numbers]])
        for at in np.flatnonzero((numbers >= done) & (hits > most)):
            yield names.item(rows[at]), max(int(hits[at]), listed.pop(names.item(rows[at]), 0))
        done = max(done, numbers.max(initial=-1) + 1)
    yield from ((name, hits) for name, hits in listed.items() if hits > most)


def _measure(batch: Batch) -> tuple[Int64s, Int64s, Int64s]:
    stated = np.maximum(integer_tag(batch, b"NH")[0], integer_tag(batch, b"X0")[0])
    return template_keys(batch), batch.numbers("flag"), stated


def _named(batch: Batch) -> tuple[Int64s, Texts]:
    return template_keys(batch), names_of(batch)
