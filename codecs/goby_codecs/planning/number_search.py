"""The search for a numeric column's model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from goby_codecs.entropy.integers import GUESS_LAST, PREVIOUS_SIZE
from goby_codecs.entropy.logarithm import entropy_bits
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.base import NumberModel, is_constant, write_numbers
from goby_codecs.models.plain import Buckets, MinimalBinary, Runs, bucket_precision, split_runs
from goby_codecs.models.scale import Scale, largest_code
from goby_codecs.models.sources import INDEX, LINK, NO_OPERAND, SIZE, VALUE, Extended, Sources, magnitudes
from goby_codecs.models.transforms import (
    Decimal,
    Delta,
    LinkedNumbers,
    Ranks,
    Residual,
    Terms,
    differences,
    prediction,
    rank_values,
    repeated_numbers,
    split_decimals,
    without_first,
)
from goby_codecs.planning.contexts import plan_adaptive, varying
from goby_codecs.planning.effort import Choice, Effort, cheapest, sample_rows
from goby_codecs.planning.estimate import Estimator, best_multiple, middle
from goby_codecs.planning.tables import one_table
from goby_py.kernels.arrays import Int64s, counting
from goby_py.kernels.intrinsics import bit_length, load
from goby_py.kernels.jit import quick_kernel

FEW_ROWS = 48
"""A column this short gets no search."""
_LENIENCE = 8
"""A column that was negligible may grow by this factor before it gets a search."""
_BULK_ROWS = 4000
_SHARED_PRECISION = 3
_MOST_TERMS = 4
_MOST_DECIMALS = 12
_RECIPE_BITS = 80
_STEPS = Delta(NO_OPERAND, Adaptive((ModelContext(PREVIOUS_SIZE),), depth=3))


@dataclass(frozen=True)
class DeferredNumbers(NumberModel):
    """Stands for a column that was constant, empty or very short when the plan was made."""

    effort: Effort
    first_fresh: int | None = None

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        model = _quick(values, self.effort, self.first_fresh)
        if not _needs_no_search(
            values, self.effort.for_chunk_bits(_LENIENCE * self.effort.negligible_bits * self.effort.gain_divisor)
        ):
            model = _plan_varied(values, sources, self.effort.unshared(), self.first_fresh).model
            sink.unplanned = True
        write_numbers(sink, model, values, sources)


def _rough_bits(values: Int64s) -> tuple[int, int]:
    """Return about what minimal binary takes, and what runs of it take."""
    width, runs = _width_and_runs(values)
    return width * len(values), runs * (width + len(values).bit_length()) + 64


@quick_kernel
def _width_and_runs(values: Int64s) -> tuple[int, int]:
    low = high = load(values, 0)
    runs = 1
    for row in range(1, len(values)):
        low, high = min(low, load(values, row)), max(high, load(values, row))
        runs += load(values, row) != load(values, row - 1)
    return bit_length(high - low), runs


def _needs_no_search(values: Int64s, effort: Effort) -> bool:
    if len(values) <= FEW_ROWS or is_constant(values):
        return True
    return min(_rough_bits(values)) <= effort.negligible_bits + effort.time_cost(Adaptive.overhead)


def _quick(values: Int64s, effort: Effort, first_fresh: int | None) -> NumberModel:
    """Choose without a trial."""
    plain, runs = _rough_bits(values)
    steps_alike = len(values) > 4 and int(values[1]) - int(values[0]) == int(values[-1]) - int(values[-2]) != 0
    if steps_alike and is_constant(np.diff(values)):
        return Delta(NO_OPERAND, MinimalBinary())
    if min(plain, runs) > 128 + effort.time_cost(2 * Adaptive.overhead + 32 * len(values)):
        return Adaptive(centre=middle(values), guess=GUESS_LAST, first_fresh=first_fresh, depth=2)
    return MinimalBinary() if plain <= runs else Runs(MinimalBinary(), MinimalBinary())


def plan_numbers(
    values: Int64s, sources: Sources, effort: Effort, first_fresh: int | None = None
) -> Choice[NumberModel]:
    """With `first_fresh`, the values are dictionary indices."""
    if _needs_no_search(values, effort):
        return effort.trial(DeferredNumbers(effort, first_fresh), write_numbers, values, sources)
    return _plan_varied(values, sources, effort, first_fresh)


def plan_floats(bits: Int64s, dtype: str, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    sample = bits[:: len(bits) // 512 + 1]
    exact = [
        np.count_nonzero(np.abs(split_decimals(sample, dtype, places)[1]) <= 2) for places in range(_MOST_DECIMALS)
    ]
    if 2 * max(exact) < len(sample) or is_constant(bits):
        return plan_numbers(bits, sources, effort)
    decimals = next(places for places, count in enumerate(exact) if 100 * count >= 99 * max(exact))
    units, errors = split_decimals(bits, dtype, decimals)
    whole, rest = (
        plan_numbers(units, sources, effort),
        plan_numbers(errors, Extended(sources, [units], [0]), effort),
    )
    return Choice(Decimal(dtype, decimals, whole.model, rest.model), whole.cost + rest.cost)


def _sample(values: Int64s, sources: Sources, effort: Effort) -> tuple[Int64s, Sources]:
    """A long column gets a larger sample, since contexts with many values need it."""
    rows = sample_rows(len(values), min(max(len(values) // 8, effort.sample_rows), 3 * effort.sample_rows))
    return (values, sources) if rows is None or is_constant(values[rows]) else (values[rows], sources.subset(rows))


def _plan_varied(values: Int64s, sources: Sources, effort: Effort, first_fresh: int | None) -> Choice[NumberModel]:
    for link in sources.of_view(LINK):
        distances = sources.links(link)
        repeats, linked = repeated_numbers(values, distances), np.count_nonzero(distances)
        if 8 * linked > len(values) and np.count_nonzero(repeats) == linked:
            stored = np.flatnonzero(~repeats)
            rest = plan_numbers(values[stored], sources.subset(stored), effort, first_fresh)
            return Choice(LinkedNumbers(link, DeferredNumbers(effort), rest.model), rest.cost + _RECIPE_BITS)
    if first_fresh is not None:
        return _plan_coder(values, sources, effort, first_fresh)

    sample, known = _sample(values, sources, effort)
    plain_bits = Estimator(sample).bits
    bits, plan_transformed = min(_transforms(sample, known), key=lambda transform: transform[0])
    if 20 * bits >= 19 * plain_bits:
        return _plan_coder(values, sources, effort)
    transformed = plan_transformed(values, sources, effort)
    # Contexts can do for plain values what a transform does, but seldom when it does this well.
    if 8 * transformed.cost * len(sample) < plain_bits * len(values) or 4 * bits < plain_bits:
        return transformed
    return cheapest(transformed, _plan_coder(values, sources, effort))


PlanTransform = Callable[[Int64s, Sources, Effort], Choice[NumberModel]]


def _transforms(sample: Int64s, known: Sources) -> Iterator[tuple[int, PlanTransform]]:
    """Yield each transform's estimated bits on the sample, and the function that plans it."""
    for link in (NO_OPERAND, *(name for name in known.of_view(LINK) if known.links(name).any())):
        yield Estimator(differences(sample, link, known)).bits, partial(_plan_delta, link)
    names, matrix = varying(known, VALUE, SIZE, INDEX)
    terms: dict[int, int] = {}
    rest = sample
    while len(terms) < _MOST_TERMS and (found := best_multiple(rest, matrix)):
        place, factor = found
        terms[names[place]] = terms.get(names[place], 0) + factor
        rest = rest - factor * matrix[place]
        yield Estimator(rest).bits + 24 * len(terms), partial(_plan_residual, tuple(terms.items()))


def _plan_delta(link: int, values: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    inner = _plan_coder(differences(values, link, sources), without_first(sources), effort)
    return Choice(Delta(link, inner.model), inner.cost + 40)


def _plan_residual(terms: Terms, values: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    inner = _plan_coder(values - prediction(terms, sources), sources, effort)
    return Choice(Residual(terms, inner.model), inner.cost + 24 * len(terms) + effort.time_cost(len(values)))


def _plan_coder(
    values: Int64s, sources: Sources, effort: Effort, first_fresh: int | None = None, is_steady: bool = True
) -> Choice[NumberModel]:
    """Choose among the coders, for values that are not to be transformed any further.

    Values that are not steady mean something else in each chunk, so no table can be trained on them.
    """
    if _needs_no_search(values, effort):
        return plan_numbers(values, sources, effort, first_fresh)
    choices: list[Choice[NumberModel]] = [effort.trial(MinimalBinary(), write_numbers, values)]
    if first_fresh is None:
        distinct, ranks = rank_values(values)
        spread = largest_code(Scale.fit(distinct, None)[1]).bit_length() - len(distinct).bit_length()
        if spread >= 2 and (len(distinct) <= 64 or (spread >= 5 and 3 * len(distinct) <= len(values))):
            table = cheapest(*(effort.trial(model, write_numbers, distinct) for model in (_STEPS, MinimalBinary())))
            inner = _plan_ranks(ranks, sources, effort)
            listing: Choice[NumberModel] = Choice(
                Ranks(table.model, inner.model), table.cost + inner.cost + effort.time_cost(12 * len(values))
            )
            if len(values) >= _BULK_ROWS and len(distinct) <= 64:
                distinct, ranks = rank_values(values, by_count=True)
                counted = Ranks(MinimalBinary(), _bucketed(ranks, None, effort), by_count=True)
                listing = cheapest(
                    *(effort.trial(model, write_numbers, values, sources) for model in (listing.model, counted))
                )
            if 16 * table.cost < inner.cost:
                return listing
            choices.append(listing)

    starts, lengths = split_runs(values)
    if 16 * len(starts) < len(values):
        counts = plan_numbers(lengths - 1, Sources(len(starts)), effort)
        heads = plan_numbers(values[starts], sources.subset(starts), effort, first_fresh)
        choices.append(Choice(Runs(counts.model, heads.model), counts.cost + heads.cost + 24))
        if choices[-1].cost <= effort.time_cost(Adaptive.overhead + 16 * len(values)) + effort.negligible_bits:
            return cheapest(*choices)

    sample, known = _sample(values, sources, effort)
    adaptive = plan_adaptive(sample, known, effort, Adaptive(first_fresh=first_fresh), len(values))
    if len(sample) < len(values):
        # The sample pays for the learning, so the other rows are charged at the rate of its second half.
        half = len(sample) // 2
        early = effort.trial(adaptive.model, write_numbers, sample[:half], known.subset(counting(half)))
        later = max(adaptive.cost - early.cost, adaptive.cost // 4) * (len(values) - len(sample)) // half
        adaptive = Choice(adaptive.model, adaptive.cost + later)
        if 2 * adaptive.cost < 3 * cheapest(*choices).cost < 3 * adaptive.cost or effort.is_thorough:
            adaptive = effort.trial(adaptive.model, write_numbers, values, sources)
    best = cheapest(*choices, adaptive)
    # Zero is likely to be the smallest value of the next chunk too, and any other is not.
    centre = (
        adaptive.model.centre
        if Scale.fit_bulk(values, None)[0].base == 0 or effort.sharing_chunks == 1
        else middle(values)
    )
    is_bulk = len(values) >= _BULK_ROWS and (is_steady or effort.sharing_chunks == 1)
    if is_bulk and _bucket_bits(sample, centre) * len(values) < best.cost * len(sample):
        buckets = effort.trial(_bucketed(values, centre, effort), write_numbers, values)
        if buckets.cost < best.cost and best is adaptive and len(sample) < len(values):
            best = effort.trial(adaptive.model, write_numbers, values, sources)
        best = cheapest(best, buckets)
    return best


def _bucketed(values: Int64s, centre: int | None, effort: Effort) -> Buckets:
    codes = Scale.fit_bulk(values, centre)[1]
    precision = min(bucket_precision(codes), _SHARED_PRECISION if effort.sharing_chunks > 1 else 7)
    return Buckets(centre, one_table(magnitudes(codes, precision).astype(np.uint8), effort.sharing_chunks), precision)


def _bucket_bits(sample: Int64s, centre: int | None) -> int:
    codes = Scale.fit_bulk(sample, centre)[1]
    buckets = magnitudes(codes, 2)
    return entropy_bits(np.bincount(buckets)) + int(np.maximum((buckets >> 2) - 1, 0).sum())


def _plan_ranks(ranks: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    sample, known = _sample(ranks, sources, effort)
    plain = _plan_coder(ranks, sources, effort, is_steady=False)
    if ranks.max() > 64 and 2 * Estimator(differences(sample, NO_OPERAND, known)).bits < Estimator(sample).bits:
        return cheapest(plain, _plan_delta(NO_OPERAND, ranks, sources, effort))
    return plain
