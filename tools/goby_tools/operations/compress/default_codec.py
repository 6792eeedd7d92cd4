"""Picks the codec that suits a profile and the data."""

from collections.abc import Callable

from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import as_bytes
from goby_py.plugins.registry import registrations
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Importer
from goby_tools.settings import Coding

_FOR_KIND = {"reads": ("act", "orcom"), "genome": ("geco", "hirgc", "factor")}
_LEAST_OVERLAP_PERMILLE = 100
_CLOSE_PERCENT = 90
_LARGEST_MODELLED_REFERENCE = 1 << 28


def default_codec(
    importer: Importer, coding: Coding, reference: Reference, sample: Callable[[], Batch | None], share: int | None
) -> str:
    """`sample` gives the first chunk, which is about one part in `share` of the input, if that is known."""
    kind = kinds.of(importer.schema).name
    if kind not in _FOR_KIND or not kinds.of(importer.schema).has_columns_of(importer.schema):
        return "act"
    # An option that only some of the codecs have picks among them.
    codecs = {item.name: item.load() for item in registrations() if item.name in _FOR_KIND[kind]}
    able = [name for name, codec in codecs.items() if coding.settings.keys() <= codec.options.keys()]
    if len(able) == 1:
        return able[0]
    chosen = _for_reads(coding, sample, share) if kind == "reads" else _for_genomes(importer, coding, reference, sample)
    return chosen if chosen in able or not able else able[0]


def _for_reads(coding: Coding, sample: Callable[[], Batch | None], share: int | None) -> str:
    from goby_codecs.dna.sketch import repeated_permille
    from goby_codecs.orcom.consensus import LONGEST_READ

    if coding.profile == "fast" or (batch := sample()) is None:
        return "act"
    reads = Texts.of(batch["bases"])
    if 2 * reads.lengths[reads.lengths > LONGEST_READ // 2].sum() > len(reads.data):
        return "act"
    # In a sample of reads in no order, overlaps are as much rarer as the sample is smaller.
    overlap = repeated_permille(reads.data) * (share or _LEAST_OVERLAP_PERMILLE)
    return "orcom" if coding.reorder or overlap >= _LEAST_OVERLAP_PERMILLE else "act"


def _for_genomes(importer: Importer, coding: Coding, reference: Reference, sample: Callable[[], Batch | None]) -> str:
    from goby_codecs.dna.sketch import shared_percent

    if len(importer.header.source.files) > 1 or len(reference.files) > 1:
        return "factor"
    if not reference.files:
        return "geco"
    if (
        coding.profile == "fast"
        or reference.files[0].identity[0] > _LARGEST_MODELLED_REFERENCE
        or (batch := sample()) is None
    ):
        return "hirgc"
    close = shared_percent(Texts.of(batch["bases"]).data, map(as_bytes, reference.files[0].pieces())) >= _CLOSE_PERCENT
    return "hirgc" if close else "geco"
