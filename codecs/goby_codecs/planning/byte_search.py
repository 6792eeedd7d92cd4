"""The search for the model of a column's bytes."""

from dataclasses import dataclass, replace

import numpy as np

from goby_codecs.dna.sketch import repeated_permille
from goby_codecs.entropy.logarithm import entropy_bits
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.entropy.symbols import AVERAGE, OLDER, UNREST
from goby_codecs.models import nucleotides
from goby_codecs.models.base import ByteModel, write_bytes
from goby_codecs.models.general import LEVELS, STORED, Zstd
from goby_codecs.models.mixed import MOST_TAPS, REPEAT, Blend, Mixed
from goby_codecs.models.sources import Sources
from goby_codecs.models.tabled import Tables
from goby_codecs.models.taps import AFTER, BEFORE, BESIDE, MEAN, POSITION, ROW, Tap
from goby_codecs.planning.effort import Choice, Effort, cheapest, sample_texts
from goby_codecs.planning.tables import plan_tabled
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Int64s

_FEW_BYTES = 200
_TABLED_FROM = 2000
_PROSE_LETTERS = 44
_ZSTD_SAMPLE = 1 << 18
_BULK_BASES, _MOSTLY_PERMILLE = 1 << 20, 500
_PLACE = frozenset([Tap(POSITION)])


def is_few(size: int, effort: Effort) -> bool:
    """Whether bytes that were negligible when a plan was made are still too few for a search."""
    return size <= _FEW_BYTES + 2 * effort.negligible_bits


@dataclass(frozen=True)
class DeferredBytes(ByteModel):
    """Stands for bytes that were very few when the plan was made."""

    effort: Effort

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        model: ByteModel = Zstd(LEVELS[2])
        if not is_few(len(texts.data), self.effort):
            model, sink.unplanned = plan_bytes(texts, sources, self.effort.unshared()).model, True
        write_bytes(sink, model, texts, sources)


def plan_bytes(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel]:
    size = len(texts.data)
    if size <= _FEW_BYTES + effort.negligible_bits // 4:
        return effort.trial(DeferredBytes(effort), write_bytes, texts, sources)
    general = _on_sample(Zstd(LEVELS[1]), texts, sources, effort, _ZSTD_SAMPLE)
    best: Choice[ByteModel] = cheapest(Choice(Zstd(STORED), 8 * size + 32), general)
    taps: tuple[Tap, ...] = ()
    counts = np.bincount(sample_texts(texts, sources, 1 << 15)[0].data, minlength=256)
    is_dna = 10 * counts[list(b"ACGT")].sum() > 9 * counts.sum()
    # Unaligned reads that mostly overlap shrink severalfold, which is worth far more time than usual.
    overlaps = is_dna and size >= _BULK_BASES and repeated_permille(texts.data) >= _MOSTLY_PERMILLE
    on_bases = effort.for_bulk() if overlaps else effort
    for level in nucleotides.LEVELS if is_dna else ():
        if on_bases.time_cost(nucleotides.Nucleotides(level).work(size)) < best.cost // 3:
            best = cheapest(best, on_bases.trial(nucleotides.Nucleotides(level), write_bytes, texts, sources))
    is_prose = (
        np.count_nonzero(counts) >= _PROSE_LETTERS and 4 * general.cost * counts.sum() < 3 * entropy_bits(counts) * size
    )
    if size >= _TABLED_FROM and not is_prose and not (is_dna and not effort.mixing_sample):
        tabled = plan_tabled(texts, sources, effort)
        taps = Tables.parse(tabled.table).features.taps
        best = cheapest(best, effort.trial(tabled, write_bytes, texts, sources))
    repetitive = 10 * general.cost < 11 * best.cost
    for level in LEVELS[2:] if repetitive else ():
        if effort.time_cost(Zstd(level).work(size)) < best.cost // 4:
            best = cheapest(best, _on_sample(Zstd(level), texts, sources, effort, _ZSTD_SAMPLE))
    if effort.mixing_sample:
        best = cheapest(best, _plan_mixed(texts, sources, effort, counts, taps, best.cost, repetitive))
    return best


def _on_sample(model: ByteModel, texts: Texts, sources: Sources, effort: Effort, size: int) -> Choice[ByteModel]:
    sample, known = sample_texts(texts, sources, size)
    return Choice(model, effort.trial(model, write_bytes, sample, known).cost * len(texts.data) // len(sample.data))


def _plan_mixed(
    texts: Texts,
    sources: Sources,
    effort: Effort,
    counts: Int64s,
    taps: tuple[Tap, ...],
    to_beat: int,
    repetitive: bool,
) -> Choice[ByteModel] | None:
    size = len(texts.data)
    decisions = size + size * entropy_bits(counts) // int(counts.sum()) * 3 // 4
    few_letters = 50 * np.sort(counts)[:-4].sum() < counts.sum()
    # Mixing seldom saves a tenth, unless there are repeats or other columns to predict from.
    hope = to_beat // (3 if repetitive or few_letters or any(tap.kind > ROW for tap in taps) else 10)
    if effort.time_cost(Mixed((Blend(),) * 2).work(size, decisions)) > hope:
        return None

    is_signal = bool(taps) or not (few_letters or repetitive)
    pool = _sequence_blends() if few_letters else _text_blends() if repetitive else []
    pool = list(dict.fromkeys(pool + _signal_blends(taps) * is_signal))
    sample, known = sample_texts(texts, sources, effort.mixing_sample * (4 if few_letters else 1))
    start = Mixed((), 12 if few_letters else 5)
    # A few contexts of each family show whether the search has any hope.
    scout = effort.trial(replace(start, blends=tuple(pool[1 :: len(pool) // 4])), write_bytes, sample, known)
    if not effort.is_thorough and 3 * scout.cost * size > 4 * to_beat * len(sample.data):
        return None
    model = _grow(start, pool, sample, known, effort)
    tuned = [model, replace(model, restarts=False), replace(model, patience=127), replace(model, rate=5)]
    model = cheapest(*(effort.trial(option, write_bytes, sample, known) for option in tuned)).model
    estimate = effort.trial(model, write_bytes, sample, known).cost * size // len(sample.data)
    # A sample understates what an adaptive model learns, so a near miss gets the whole column.
    return effort.trial(model, write_bytes, texts, sources) if 4 * estimate < 5 * to_beat else None


def _grow(model: Mixed, pool: list[Blend], sample: Texts, known: Sources, effort: Effort) -> Mixed:
    """Add the best context, again and again. A gain only shrinks, so few need a second trial."""

    def cost_with(blend: Blend) -> int:
        blends = (*model.blends, blend)
        if len(frozenset().union(*(item.taps for item in blends))) > MOST_TAPS:
            return cost
        return effort.trial(replace(model, blends=blends), write_bytes, sample, known).cost

    cost = 16 * len(sample.data)
    gains = {blend: cost - cost_with(blend) for blend in pool}
    fresh = set(pool)
    while gains and len(model.blends) < effort.most_contexts + 2:
        blend = max(gains, key=gains.__getitem__)
        if blend not in fresh:
            gains[blend] = cost - cost_with(blend)
            fresh.add(blend)
        elif model.blends and 1000 * gains[blend] < cost:
            break
        else:
            model, cost, fresh = replace(model, blends=(*model.blends, blend)), cost - gains.pop(blend), set()
    return model


def _sequence_blends() -> list[Blend]:
    return [Blend(2), Blend(4), Blend(6), Blend(8), Blend(11), Blend(16), Blend(0, REPEAT), Blend(2, REPEAT)]


def _text_blends() -> list[Blend]:
    return [Blend(0), Blend(1), Blend(2), Blend(3), Blend(4), Blend(6), Blend(0, REPEAT), Blend(1, REPEAT)]


def _signal_blends(taps: tuple[Tap, ...]) -> list[Blend]:
    """Return contexts for values that drift, such as qualities, around the taps that rANS found useful."""
    older, average, unrest = 1 << OLDER, 1 << AVERAGE, 1 << UNREST
    blends = [
        Blend(0, 0, _PLACE),
        Blend(2),
        Blend(1, older | unrest),
        Blend(1, average, coarse=1),
        Blend(1, 0, _PLACE),
        Blend(0, average | unrest, _PLACE, coarse=3),
    ]
    rows = frozenset(tap for tap in taps if tap.kind == ROW)
    if rows:
        blends += [Blend(0, 0, rows | _PLACE), Blend(1, older, rows)]
    beside = [Tap(BESIDE, name) for name in dict.fromkeys(tap.operand for tap in taps if tap.kind > ROW)][:2]
    for tap in beside:
        before, after = Tap(BEFORE, tap.operand), Tap(AFTER, tap.operand)
        blends += [
            Blend(1, 0, frozenset([tap, before])),
            Blend(0, average, frozenset([before, tap, after]), coarse=2),
            Blend(0, 0, rows | {*beside, before}),
            Blend(1, 0, rows | {*beside, before}),
            Blend(0, 0, rows | _PLACE | {tap}),
        ]
    if beside:
        blends += [Blend(1, older, frozenset(beside)), Blend(1, 0, frozenset(taps) - {Tap(MEAN)} - _PLACE)]
    return blends
