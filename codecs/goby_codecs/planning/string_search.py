"""The search for a string column's model."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import TextModel, write_bytes, write_texts
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import LINK, NO_OPERAND, SIZE, SWITCH, TEXT, VALUE, Sources
from goby_codecs.models.strings import (
    DICTIONARY_NANOSECONDS,
    Copied,
    Dictionary,
    LinkedStrings,
    Reversed,
    ReversedSources,
    Spelled,
    Spliced,
    index_strings,
    known_strings,
    repeated_strings,
    same_strings,
    splice,
)
from goby_codecs.models.tokens import (
    ALL_DIGITS,
    HEX_WORDS,
    NANOSECONDS_PER_COLUMN,
    WHOLE_WORDS,
    Columns,
    Tokens,
    tokenize,
)
from goby_codecs.planning.byte_search import DeferredBytes, is_too_short, plan_bytes
from goby_codecs.planning.effort import Choice, Effort, are_bases, are_reads, cheapest, sample_texts
from goby_codecs.planning.number_search import FEW_ROWS, DeferredNumbers, plan_numbers
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.kernels.arrays import Bools, byte_counts

_FEWEST_BYTES = 16
_LONGEST_NAME = 400
_SHORTEST_READ = 16
_LONG_READ = 2000
_MOST_KNOWN_BYTES = 1 << 18
_SAMPLE_BYTES = 1 << 15
_MODIFIED = re.compile(rb"[ACGTUN][-+][a-zA-Z0-9]+[.?]?[,;]")
"""How a list of modified bases starts."""
# Shares of the bytes that must be in rows that match another column.
_LEAST_PER_BASE_PERCENT = 50
_LEAST_ALIKE_PERCENT = 30

# The steps of the search, in order. A part of a column is searched from a later step than the whole.
REVERSE, COPY, SPLICE, LINKS, DICTIONARY, TOKENS, SPELL = range(7)


@dataclass(frozen=True)
class DeferredStrings(TextModel):
    """Chooses a model when it writes: the column was empty or very short when the plan was made."""

    effort: Effort
    step: int = REVERSE

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        model: TextModel = Spelled(DeferredNumbers(self.effort), DeferredBytes(self.effort))
        if not is_too_short(len(texts.data), self.effort):
            model, sink.unplanned = plan_strings(texts, sources, self.effort.unshared(), self.step).model, True
        write_texts(sink, model, texts, sources)


def plan_strings(texts: Texts, sources: Sources, effort: Effort, step: int = REVERSE) -> Choice[TextModel]:
    if len(texts.data) <= _FEWEST_BYTES + effort.negligible_bits // 8:
        return effort.trial(DeferredStrings(effort, step), write_texts, texts, sources)
    if step == REVERSE and (lists := _plan_modifications(texts, sources, effort)):
        return lists
    if texts.rows > 1:
        wrappers = (_plan_reversed, _plan_copied, _plan_spliced, _plan_linked)
        last = len(wrappers) if texts.rows > FEW_ROWS else COPY if are_reads(texts) else REVERSE
        for wrapper in wrappers[step:last]:
            if choice := wrapper(texts, sources, effort):
                return choice
        if step <= DICTIONARY:
            firsts = index_strings(texts, Texts.empty(0))[1]
            distinct, size = len(firsts), int(texts.lengths[firsts].sum())
            if are_reads(texts) and (size > _LONG_READ * distinct or 10 * distinct > 9 * texts.rows):
                # Long strings recur within a chunk or not at all, and a repeat is cheaper than any model of it.
                if 200 * size <= 199 * len(texts.data):
                    return _plan_dictionary(texts, sources, effort, TOKENS, shares=False)
            elif 10 * distinct <= 9 * texts.rows:
                listed = _plan_dictionary(texts, sources, effort, TOKENS)
                return (
                    listed
                    if 3 * distinct <= texts.rows
                    else cheapest(listed, plan_strings(texts, sources, effort, TOKENS))
                )
        if step <= TOKENS and texts.rows > 4 and (tokens := _plan_tokens(texts, sources, effort)):
            return tokens
    return _plan_spelled(texts, sources, effort)


def _plan_spelled(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel]:
    lengths, body = plan_numbers(texts.lengths, sources, effort), plan_bytes(texts, sources, effort)
    return Choice(Spelled(lengths.model, body.model), lengths.cost + body.cost)


def _share(texts: Texts, rows: Bools) -> int:
    """Return the percentage of the bytes that are in these rows."""
    return 100 * int(texts.lengths[rows].sum()) // len(texts.data)


def _plan_modifications(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    if not _MODIFIED.match(texts.data[:32].tobytes()):
        return None
    from goby_codecs.models.per_base import modifications  # Other columns start faster without these.
    from goby_codecs.models.per_base.clues import Track

    names = (name for name in sources.of_view(TEXT) if are_bases(byte_counts(sources.texts(name).data[:_SAMPLE_BYTES])))
    if not (name := next(names, NO_OPERAND)):
        return None
    switch = next(iter(sources.of_view(SWITCH)), NO_OPERAND)
    bases = Track(name, 2 * bool(switch))
    sound, heads, rules, counts, gaps, letters = modifications.Parts.of(
        texts, bases.turned(sources.texts(name), switch, sources)
    )
    others = np.flatnonzero(~sound)
    parts: list[Choice[Any]] = [
        plan_numbers(sound.astype(np.int64), sources, effort),
        plan_strings(heads, sources, effort, DICTIONARY),
        plan_numbers(rules, modifications.list_sources(letters), effort),
        plan_numbers(counts, modifications.count_sources(letters, rules), effort),
        plan_numbers(gaps, modifications.gap_sources(letters, rules, counts), effort),
        plan_strings(take(texts, others), sources.subset(others), effort, DICTIONARY),
    ]
    model = modifications.Modifications(switch, bases, *(part.model for part in parts))
    return Choice(model, sum(part.cost for part in parts))


def _plan_reversed(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    """Reverse the reverse-strand rows of a column with a value per base: one whose lengths match another column's."""
    switches = [name for name in sources.of_view(SWITCH) if sources.numbers(name).any()]
    if not switches or len(texts.data) < _SHORTEST_READ * np.count_nonzero(texts.lengths):
        return None
    if all(
        _share(texts, sources.numbers(name - TEXT + SIZE) == texts.lengths) < _LEAST_PER_BASE_PERCENT
        for name in sources.of_view(TEXT)
    ):
        return None
    if effort.mixing_sample and are_reads(texts):
        from goby_codecs.planning.guides import Survey  # Short reads start faster without it.

        if Survey(texts, sources).is_turned_already:
            return None
    reversed_sources = ReversedSources(sources, switches[0])
    inner = plan_strings(reversed_sources.reverse(texts), reversed_sources, effort, COPY)
    return Choice(Reversed(switches[0], inner.model), inner.cost)


def _plan_linked(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    for link in sources.of_view(LINK):
        distances = sources.links(link)
        repeats = repeated_strings(texts, distances)
        # Strings from a short list often agree by chance, and a dictionary does better with those.
        by_chance = np.count_nonzero(repeats) < np.count_nonzero(distances) and _few_distinct(texts)
        if _share(texts, repeats) >= 1 and not by_chance:
            linked, stored = np.flatnonzero(distances), np.flatnonzero(~repeats)
            flags = plan_numbers(repeats[linked].astype(np.int64), sources.subset(linked), effort)
            rest = plan_strings(take(texts, stored), sources.subset(stored), effort, DICTIONARY)
            return Choice(LinkedStrings(link, flags.model, rest.model), flags.cost + rest.cost)
    return None


def _few_distinct(texts: Texts) -> bool:
    return 16 * len(index_strings(texts, Texts.empty(0))[1]) < texts.rows


def _plan_copied(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    sample, known = sample_texts(texts, sources, _SAMPLE_BYTES)
    alike = [name for name in known.of_view(TEXT) if _is_alike(sample, known, name)]
    shares = {name: _share(sample, same_strings(sample, known.texts(name))) for name in alike}
    if not shares or max(shares.values()) < _LEAST_ALIKE_PERCENT:
        return None
    source = max(shares, key=shares.__getitem__)
    same = same_strings(texts, sources.texts(source))
    stored = np.flatnonzero(~same)
    flags = plan_numbers(same.astype(np.int64), sources, effort)
    rest = plan_strings(take(texts, stored), sources.subset(stored), effort, SPLICE)
    choice: Choice[TextModel] = Choice(Copied(source, flags.model, rest.model), flags.cost + rest.cost)
    doubtful = 10 * len(stored) > texts.rows and _few_distinct(texts)
    return cheapest(choice, plan_strings(texts, sources, effort, LINKS)) if doubtful else choice


def _plan_spliced(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    if len(texts.data) > _LONGEST_NAME * texts.rows or _few_distinct(texts):
        return None
    sample, known = sample_texts(texts, sources, _SAMPLE_BYTES // 2)
    left = {
        name: _left_to_spell(sample, known.texts(name))
        for name in known.of_view(TEXT)
        if name - TEXT + VALUE in known.candidates() or _is_alike(sample, known, name)
    }
    if not left or 3 * min(left.values()) > len(sample.data):
        return None
    source = min(left, key=left.__getitem__)
    suffixes, removed, middles = splice(texts, sources.texts(source))
    ends, cuts = plan_numbers(suffixes, sources, effort), plan_numbers(removed, sources, effort)
    rest = plan_strings(middles, sources, effort, DICTIONARY)
    choice: Choice[TextModel] = Choice(
        Spliced(source, ends.model, cuts.model, rest.model), ends.cost + cuts.cost + rest.cost
    )
    return choice if choice.cost < texts.rows else cheapest(choice, plan_strings(texts, sources, effort, LINKS))


def _left_to_spell(sample: Texts, other: Texts) -> int:
    """Where a good part is common and the rest is one of a few strings, that rest counts as a byte."""
    middles = splice(sample, other)[2]
    is_listed = 4 * len(middles.data) <= 3 * len(sample.data) and _few_distinct(middles) and not _few_distinct(sample)
    return min(sample.rows, len(middles.data)) if is_listed else len(middles.data)


def _is_alike(sample: Texts, known: Sources, name: int) -> bool:
    return _share(sample, known.numbers(name - TEXT + SIZE) == sample.lengths) >= _LEAST_ALIKE_PERCENT


def _plan_dictionary(
    texts: Texts, sources: Sources, effort: Effort, inner: int, shares: bool = True
) -> Choice[TextModel]:
    table = _common_strings(texts, effort, inner) if shares and effort.sharing_chunks > 1 else b""
    known = known_strings(table)
    indices, new = index_strings(texts, known)
    numbers = plan_numbers(indices, sources, effort, known.rows)
    strings = plan_strings(take(texts, new), sources.subset(new), effort, inner)
    # Much of the table may be of no use to later chunks, so it is charged in full.
    cost = numbers.cost + strings.cost + 8 * len(table) + effort.time_cost(DICTIONARY_NANOSECONDS * texts.rows)
    return Choice(Dictionary(numbers.model, strings.model, table), cost)


def _common_strings(texts: Texts, effort: Effort, step: int) -> bytes:
    """Return a table of the strings that recur far apart, and so are likely to recur in later chunks."""
    indices, firsts = index_strings(texts, Texts.empty(0))
    lasts = np.zeros(len(firsts), np.int64)
    np.maximum.at(lasts, indices, np.arange(texts.rows))
    spread = np.flatnonzero(8 * (lasts - firsts) > texts.rows)
    rows = firsts[spread[np.argsort(-np.bincount(indices)[spread], kind="stable")]]
    common = take(texts, rows[texts.lengths[rows].cumsum() <= _MOST_KNOWN_BYTES])
    if not common.rows:
        return b""
    sink = Sink()
    sink.number(common.rows)
    write_texts(sink, DeferredStrings(effort, step) if effort.is_thorough else Spelled(Adaptive(), Zstd(9)), common)
    return bytes(sink.data)


def _plan_tokens(texts: Texts, sources: Sources, effort: Effort) -> Choice[TextModel] | None:
    if len(texts.data) > _LONGEST_NAME * texts.rows:
        return None
    sample = sample_texts(texts, sources, _SAMPLE_BYTES)[0]
    sizes = {}
    for rule in (WHOLE_WORDS, ALL_DIGITS, HEX_WORDS):
        patterns, numbers, _ = tokenize(sample, rule)
        if 2 * len(numbers) >= sample.rows:
            sizes[rule] = int(patterns.lengths[index_strings(patterns, Texts.empty(0))[1]].sum())
    if not sizes or 2 * min(sizes.values()) > len(sample.data):
        return None
    # Finer rules cut up the names of instruments and runs, so they must shrink the patterns a lot.
    rule = next(rule for rule, size in sizes.items() if size <= min(sizes.values()) + len(sample.data) // 16)

    patterns, numbers, offsets = tokenize(texts, rule)
    columns, choices = Columns(patterns, offsets, sources), []
    overhead = effort.time_cost(columns.count * NANOSECONDS_PER_COLUMN + 3 * len(texts.data))
    # Tokens seldom save more than half of zstd's size, so a larger overhead rules them out.
    if 2 * (overhead + effort.negligible_bits) > effort.trial(Zstd(1), write_bytes, texts, sources).cost:
        return None
    shapes = _plan_dictionary(patterns, sources, effort, SPELL)
    for column in range(columns.count):
        places, known = columns.locate(column)
        choices.append(plan_numbers(numbers[places], known, effort))
        columns.done(column, numbers[places])
    model = Tokens(rule, shapes.model, (*(choice.model for choice in choices), DeferredNumbers(effort)))
    choice: Choice[TextModel] = Choice(model, overhead + shapes.cost + sum(choice.cost for choice in choices))
    return choice if 32 * sizes[rule] < len(sample.data) else cheapest(choice, _plan_spelled(texts, sources, effort))
