"""Picks, for each template, the input that aligned it best."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.errors import UsageError
from goby_py.kernels.arrays import Int64s, sum_rows
from goby_py.parallel.jobs import Portable, ResidentFunction
from goby_py.sequences.alignments import ALIGNS, DELETION, SECONDARY, SUPPLEMENTARY, UNMAPPED
from goby_py.sequences.cigars import with_real_cigars
from goby_tools.alignments.tags import integer_tag
from goby_tools.operations.combine.inputs import Inputs
from goby_tools.run import Run
from goby_tools.tiers.numbering import Numbering, grown, zeros
from goby_tools.tiers.reduction import template_keys

# A template's total is _PRESENT, plus _MAPPED and the score for each primary record. Both outweigh any score.
_PRESENT, _MAPPED = 1 << 60, 1 << 40


def _scores(load: Load) -> tuple[Int64s, Int64s, Int64s, bool]:
    """Return the keys, each record's scores by AS and by edits, and whether all primary records have AS."""
    batch = with_real_cigars(load())
    counts = batch.numbers("flag") & (UNMAPPED | SECONDARY | SUPPLEMENTARY) == 0
    stated, is_stated = integer_tag(batch, b"AS")
    kinds, lengths, offsets = batch.numbers("cigar.kind") & 15, batch.numbers("cigar.length"), batch.offsets("cigar")
    edits, has_edits = integer_tag(batch, b"NM")
    varied = sum_rows(Texts.of(batch["variations.bases"]).lengths, batch.offsets("variations"))
    edits = np.where(has_edits, edits, varied + sum_rows(lengths * (kinds == DELETION), offsets))
    own = sum_rows(lengths * ALIGNS[kinds], offsets) - 2 * edits
    return template_keys(batch), (stated + _MAPPED) * counts, (own + _MAPPED) * counts, bool(is_stated[counts].all())


def best_loaders(run: Run, inputs: Inputs) -> Iterator[tuple[int, Load]]:
    """A template keeps all its records from one input, so that its mate fields stay true. The first wins a tie."""
    if not inputs.shares_queries:
        raise UsageError("--best must recognize each read in every input, so they need names or a link to their reads")
    numbering, resources, all_stated = Numbering(run.resources), run.resources, True
    # By template, then by the way of scoring.
    best, winners = np.zeros((2, 0), np.int64)
    for number, reader in enumerate(inputs.readers):
        _ = reader.index  # A pipe cannot be read twice.
        totals = zeros(0, resources)
        for keys, *scores, is_stated in run.pipeline.run(
            Portable(_scores, load) for load in inputs.loaders(number, True)
        ):
            places = 2 * numbering.add(keys)
            totals, all_stated = grown(totals, 2 * numbering.count, resources), all_stated and is_stated
            for way, values in enumerate(scores):
                totals[places[totals[places + way] == 0] + way] = _PRESENT
                np.add.at(totals, places + way, values)
        best, winners = grown(best, len(totals), resources), grown(winners, len(totals), resources)
        better = np.flatnonzero(totals > best[: len(totals)])
        best[better], winners[better] = totals[better], number

    @ResidentFunction
    def kept(number: int, load: Load) -> Batch:
        batch = load()
        return take(
            batch, np.flatnonzero(winners[2 * numbering.find(template_keys(batch)) + (not all_stated)] == number)
        )

    for number in range(len(inputs.readers)):
        for load in inputs.loaders(number, True):
            yield number, partial(kept, number, load)
