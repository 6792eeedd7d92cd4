"""The search for the model of a column's bytes."""

from dataclasses import dataclass, replace

import numpy as np

from goby_codecs.dna.sketch import repeated_permille
from goby_codecs.entropy.logarithm import entropy_bits
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.entropy.symbols import AVERAGE, OLDER, VOLATILITY
from goby_codecs.models import nucleotides
from goby_codecs.models.base import ByteModel, write_bytes
from goby_codecs.models.general import LEVELS, STORED, Zstd
from goby_codecs.models.mixed import MOST_TAPS, REPEAT, ByteContext, Mixed
from goby_codecs.models.sources import SIZE, TEXT, Sources
from goby_codecs.models.tabled import Tables
from goby_codecs.models.taps import AFTER, BEFORE, BESIDE, MEAN, POSITION, ROW, Tap
from goby_codecs.planning.effort import Choice, Effort, are_bases, are_reads, cheapest, sample_texts
from goby_codecs.planning.number_search import plan_numbers
from goby_codecs.planning.tables import plan_tabled
from goby_py.columns.packed import Texts
from goby_py.columns.widths import are_near_zero
from goby_py.kernels.arrays import Int64s, byte_counts

_FEW_BYTES = 200
_FEW_FLAGS = 32
_TABLED_FROM = 2000
_GUIDED_FROM = 1 << 19
_LEAST_TEXT_ALPHABET = 44
"""Bytes of this many values, which zstd codes in under 3/4 of their entropy, are text and get no rANS trial."""
_ALPHABET_SAMPLE = 1 << 15
_SEQUENCE_MATCH_ORDER, _TEXT_MATCH_ORDER = 12, 5
_FAST_COUNT_LIMIT, _FAST_LEARNING_RATE = 127, 5
_ZSTD_SAMPLE = 1 << 18
_BULK_BASES, _MOSTLY_PERMILLE = 1 << 20, 500
_PLACE = frozenset([Tap(POSITION)])


def is_too_short(size: int, effort: Effort) -> bool:
    """Whether bytes that were negligible when a plan was made are still too few for a search."""
    return size <= _FEW_BYTES + 2 * effort.negligible_bits


@dataclass(frozen=True)
class DeferredBytes(ByteModel):
    """Chooses a model when it writes: there were too few bytes for a search when the plan was made."""

    effort: Effort

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        model: ByteModel = Zstd(LEVELS[2])
        if not is_too_short(len(texts.data), self.effort):
            model, sink.unplanned = plan_bytes(texts, sources, self.effort.unshared()).model, True
        write_bytes(sink, model, texts, sources)


def plan_bytes(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel]:
    if len(texts.data) <= _FEW_BYTES + effort.negligible_bits // 4:
        return effort.trial(DeferredBytes(effort), write_bytes, texts, sources)
    if _are_words(texts):
        return _plan_words(texts, sources, effort)
    return _plan_moves(texts, sources, effort) or _plan_single_bytes(texts, sources, effort)


def _are_words(texts: Texts) -> bool:
    """Whether these are long strings of 16-bit values, most of them near zero."""
    if len(texts.data) < _TABLED_FROM or (texts.bounds & 1).any() or not are_near_zero(texts.data):
        return False
    low, high = (byte_counts(texts.data[half:_ZSTD_SAMPLE:2]) for half in (0, 1))
    return 2 * entropy_bits(high) < entropy_bits(low)


def _plan_words(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel]:
    from goby_codecs.models.per_base.words import Flows, Reduced, Words  # Short reads start faster without these.
    from goby_codecs.planning.flows import find_flows

    flows = find_flows(texts, sources) if effort.mixing_sample else Flows()
    reduced = Reduced.of(texts, sources, flows)
    inner = _plan_single_bytes(reduced.texts, reduced.sources, effort)
    escaped = plan_numbers(reduced.escaped, Sources(len(reduced.escaped)), effort)
    return Choice(Words(flows, inner.model, escaped.model), inner.cost + escaped.cost)


def _plan_moves(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel] | None:
    """Take strings for move tables if they have as many flags set as another column has bytes."""
    if texts.data[1:_FEW_FLAGS].max() > 1 or len(texts.data) < _TABLED_FROM:
        return None
    from goby_codecs.models.per_base.moves import Dwells, Moves  # Other columns start faster without it.

    if (dwells := Dwells.of(texts)) is None:
        return None
    counts = dwells.stays.lengths
    sizes = (sources.numbers(name - TEXT + SIZE) for name in sources.of_view(TEXT))
    if all(2 * counts[size == counts].sum() <= counts.sum() for size in sizes):
        return None
    moves, stays = plan_numbers(counts, sources, effort), _plan_single_bytes(dwells.stays, sources, effort)
    return Choice(Moves(moves.model, stays.model), moves.cost + stays.cost)


def _plan_single_bytes(texts: Texts, sources: Sources, effort: Effort) -> Choice[ByteModel]:
    size = len(texts.data)
    general = _on_sample(Zstd(LEVELS[1]), texts, sources, effort, _ZSTD_SAMPLE)
    best: Choice[ByteModel] = cheapest(Choice(Zstd(STORED), 8 * size + 32), general)
    taps: tuple[Tap, ...] = ()
    counts = np.bincount(sample_texts(texts, sources, _ALPHABET_SAMPLE)[0].data, minlength=256)
    is_dna = are_bases(counts)
    # Unaligned reads that mostly overlap shrink severalfold, which is worth far more time than usual.
    overlaps = is_dna and size >= _BULK_BASES and repeated_permille(texts.data) >= _MOSTLY_PERMILLE
    on_bases = effort.for_bulk() if overlaps else effort
    for level in nucleotides.LEVELS if is_dna else ():
        if on_bases.time_cost(nucleotides.Nucleotides(level).work(size)) < best.cost // 3:
            best = cheapest(best, on_bases.trial(nucleotides.Nucleotides(level), write_bytes, texts, sources))
    is_text = (
        np.count_nonzero(counts) >= _LEAST_TEXT_ALPHABET
        and 4 * general.cost * counts.sum() < 3 * entropy_bits(counts) * size
    )
    guided, on_tables = None, effort
    if effort.mixing_sample and not is_dna and are_reads(texts):
        from goby_codecs.planning.guides import plan_guided  # Short reads start faster without it.

        if guided := plan_guided(texts, sources, effort.for_slow_records()):
            best, on_tables = cheapest(best, guided), effort.for_slow_records()
    # Plain tables and mixing beat a guide only where there are too few bytes to pay for it.
    is_settled = guided is not None and size >= _GUIDED_FROM and not effort.is_thorough
    if size >= _TABLED_FROM and not (is_settled or is_text or (is_dna and not effort.mixing_sample)):
        tabled = plan_tabled(texts, sources, on_tables)
        taps = Tables.parse(tabled.table).features.taps
        best = cheapest(best, on_tables.trial(tabled, write_bytes, texts, sources))
    repetitive = 10 * general.cost < 11 * best.cost
    for level in LEVELS[2:] if repetitive else ():
        if effort.time_cost(Zstd(level).work(size)) < best.cost // 4:
            best = cheapest(best, _on_sample(Zstd(level), texts, sources, effort, _ZSTD_SAMPLE))
    if effort.mixing_sample and not is_settled:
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
    few_letters = 50 * np.sort(counts)[:-4].sum() < counts.sum()  # Four letters make up over 98%.
    # Mixing seldom saves a tenth, unless there are repeats or other columns to predict from.
    likely_gain = to_beat // (3 if repetitive or few_letters or any(tap.kind > ROW for tap in taps) else 10)
    if effort.time_cost(Mixed((ByteContext(),) * 2).work(size, decisions)) > likely_gain:
        return None

    is_signal = bool(taps) or not (few_letters or repetitive)
    pool = _sequence_contexts() if few_letters else _text_contexts() if repetitive else []
    pool = list(dict.fromkeys(pool + _signal_contexts(taps) * is_signal))
    sample, known = sample_texts(texts, sources, effort.mixing_sample * (4 if few_letters else 1))
    start = Mixed((), _SEQUENCE_MATCH_ORDER if few_letters else _TEXT_MATCH_ORDER)
    # Try a few contexts of the pool first, and stop if they cost over 4/3 of the best model so far.
    probe = effort.trial(replace(start, contexts=tuple(pool[1 :: len(pool) // 4])), write_bytes, sample, known)
    if not effort.is_thorough and 3 * probe.cost * size > 4 * to_beat * len(sample.data):
        return None
    model = _grow(start, pool, sample, known, effort)
    tuned = [
        model,
        replace(model, restarts=False),
        replace(model, count_limit=_FAST_COUNT_LIMIT),
        replace(model, learning_rate=_FAST_LEARNING_RATE),
    ]
    model = cheapest(*(effort.trial(option, write_bytes, sample, known) for option in tuned)).model
    estimate = effort.trial(model, write_bytes, sample, known).cost * size // len(sample.data)
    # A sample understates what an adaptive model learns, so an estimate within 5/4 is tried on the whole column.
    return effort.trial(model, write_bytes, texts, sources) if 4 * estimate < 5 * to_beat else None


def _grow(model: Mixed, pool: list[ByteContext], sample: Texts, known: Sources, effort: Effort) -> Mixed:
    """Add contexts by lazy greedy selection: gains shrink as contexts are added, so only the best is tried again."""

    def cost_with(context: ByteContext) -> int:
        contexts = (*model.contexts, context)
        if len(frozenset().union(*(item.taps for item in contexts))) > MOST_TAPS:
            return cost
        return effort.trial(replace(model, contexts=contexts), write_bytes, sample, known).cost

    cost = 16 * len(sample.data)
    gains = {context: cost - cost_with(context) for context in pool}
    up_to_date = set(pool)
    while gains and len(model.contexts) < effort.most_contexts + 2:
        context = max(gains, key=gains.__getitem__)
        if context not in up_to_date:
            gains[context] = cost - cost_with(context)
            up_to_date.add(context)
        elif model.contexts and 1000 * gains[context] < cost:
            break
        else:
            model, cost, up_to_date = (
                replace(model, contexts=(*model.contexts, context)),
                cost - gains.pop(context),
                set(),
            )
    return model


def _sequence_contexts() -> list[ByteContext]:
    return [
        ByteContext(2),
        ByteContext(4),
        ByteContext(6),
        ByteContext(8),
        ByteContext(11),
        ByteContext(16),
        ByteContext(0, REPEAT),
        ByteContext(2, REPEAT),
    ]


def _text_contexts() -> list[ByteContext]:
    return [
        ByteContext(0),
        ByteContext(1),
        ByteContext(2),
        ByteContext(3),
        ByteContext(4),
        ByteContext(6),
        ByteContext(0, REPEAT),
        ByteContext(1, REPEAT),
    ]


def _signal_contexts(taps: tuple[Tap, ...]) -> list[ByteContext]:
    """Return contexts for values that drift, such as qualities, around the taps that rANS found useful."""
    older, average, volatility = 1 << OLDER, 1 << AVERAGE, 1 << VOLATILITY
    contexts = [
        ByteContext(0, 0, _PLACE),
        ByteContext(2),
        ByteContext(1, older | volatility),
        ByteContext(1, average, coarse=1),
        ByteContext(1, 0, _PLACE),
        ByteContext(0, average | volatility, _PLACE, coarse=3),
    ]
    rows = frozenset(tap for tap in taps if tap.kind == ROW)
    if rows:
        contexts += [ByteContext(0, 0, rows | _PLACE), ByteContext(1, older, rows)]
    beside = [Tap(BESIDE, name) for name in dict.fromkeys(tap.operand for tap in taps if tap.kind > ROW)][:2]
    for tap in beside:
        before, after = Tap(BEFORE, tap.operand), Tap(AFTER, tap.operand)
        contexts += [
            ByteContext(1, 0, frozenset([tap, before])),
            ByteContext(0, average, frozenset([before, tap, after]), coarse=2),
            ByteContext(0, 0, rows | {*beside, before}),
            ByteContext(1, 0, rows | {*beside, before}),
            ByteContext(0, 0, rows | _PLACE | {tap}),
        ]
    if beside:
        contexts += [
            ByteContext(1, older, frozenset(beside)),
            ByteContext(1, 0, frozenset(taps) - {Tap(MEAN)} - _PLACE),
        ]
    return contexts
