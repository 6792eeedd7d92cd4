"""The search for a numeric column's model.

Nothing here is part of the format: another value changes which recipe is written, and any decoder reads it. The
thresholds are empirical choices, with no record of what else was tried. Each trades the time of the search against
the bits that a wider search might save. Ratios are compared in integers, so every machine makes the same choice.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from goby_codecs.entropy.integers import GUESS_LAST, PREVIOUS_SIZE
from goby_codecs.entropy.logarithm import entropy_bits
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.adaptive import LEAST_NANOSECONDS_PER_ROW, Adaptive, ModelContext
from goby_codecs.models.base import NumberModel, is_constant, write_numbers
from goby_codecs.models.plain import MOST_PRECISION, Buckets, MinimalBinary, Runs, bucket_precision, split_runs
from goby_codecs.models.scale import Scale, largest_code
from goby_codecs.models.sources import INDEX, LINK, NO_OPERAND, SIZE, VALUE, Extended, Sources, magnitudes
from goby_codecs.models.transforms import (
    RANK_NANOSECONDS,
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

# When to search at all.
FEW_ROWS = 48
"""A column this short gets no search."""
_ALLOWED_GROWTH = 8
"""A column that was negligible may grow by this factor before it gets a search."""
_LEAST_ADAPTIVE_GAIN_BITS = 128
_LEAST_PROGRESSION_ROWS = 5

# Rough sizes of the parts of a recipe, in bits.
_LINKED_RECIPE_BITS = 80
_DELTA_RECIPE_BITS = 40
_RUNS_RECIPE_BITS = 24
_TERM_BITS = 24
_RUNS_OVERHEAD_BITS = 64
"""With the recipes of the lengths and of the values."""

# The adaptive coder's time, in nanoseconds per row, before a trial has counted its decisions.
_USUAL_ADAPTIVE_NANOSECONDS = 32

# A sample is a part of the column, from one to a few times the effort's `sample_rows`.
_ROWS_PER_SAMPLED_ROW = 8
_MOST_SAMPLE_MULTIPLE = 3
_MOST_LEARNING_GAIN = 4
"""The second half of a sample is taken to cost at least one part in this many of the whole."""
_CLOSE_PERCENT = 150
"""An estimate that loses, but is under this share of the best cost, is checked on the whole column."""

# Floats as decimals.
_FLOAT_SAMPLE_ROWS = 512
_MOST_DECIMALS = 12
_MOST_ULPS = 2
"""A float this near a decimal, in units in the last place, counts as that decimal."""
_ENOUGH_DECIMALS_PERCENT = 99
"""The fewest decimals are taken that fit this share of the floats that any number of them fits."""

# Links, transforms and runs.
_MOST_ROWS_PER_LINK = 8
_MOST_TERMS = 4
_USEFUL_TRANSFORM_PERCENT = 95
"""A transform is planned only if its estimate is below this share of the plain one."""
_DECISIVE_CODED_GAIN = 8
_DECISIVE_ESTIMATED_GAIN = 4
"""If a transform shrinks the column by either factor, the plain values get no trial."""
_LEAST_MEAN_RUN = 16

# Ranks pay where the distinct values are sparse: where a value takes more bits than its rank.
_FEW_DISTINCT = 64
_LEAST_SPREAD_BITS_IF_FEW = 2
_LEAST_SPREAD_BITS = 5
_LEAST_ROWS_PER_DISTINCT = 3
_NEGLIGIBLE_LIST_RATIO = 16
"""If the ranks cost this many times the list of distinct values, no other model is tried."""

# Buckets under static rANS.
_BULK_ROWS = 4000
"""A shorter column does not repay a frequency table."""
_SHARED_PRECISION = 3
_ESTIMATE_PRECISION = 2

_SORTED_VALUES = Delta(NO_OPERAND, Adaptive((ModelContext(PREVIOUS_SIZE),), depth=3))


@dataclass(frozen=True)
class DeferredNumbers(NumberModel):
    """Chooses a model when it writes: the column was constant, empty or very short when the plan was made."""

    effort: Effort
    first_new: int | None = None

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        model = _choose_without_trial(values, self.effort, self.first_new)
        if not _needs_no_search(
            values, self.effort.for_chunk_bits(_ALLOWED_GROWTH * self.effort.negligible_bits * self.effort.gain_divisor)
        ):
            sink.unplanned = True
            if self.effort.sharing_chunks == 1 or self.effort.repays_search(4 * min(_rough_bits(values))):
                model = _plan_varied(values, sources, self.effort.unshared(), self.first_new).model
        write_numbers(sink, model, values, sources)


def _rough_bits(values: Int64s) -> tuple[int, int]:
    """Estimate the bits under minimal binary coding, without run-length coding and with it."""
    width, runs = _width_and_runs(values)
    return width * len(values), runs * (width + len(values).bit_length()) + _RUNS_OVERHEAD_BITS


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


def _choose_without_trial(values: Int64s, effort: Effort, first_new: int | None) -> NumberModel:
    plain, runs = _rough_bits(values)
    steps_alike = (
        len(values) >= _LEAST_PROGRESSION_ROWS
        and int(values[1]) - int(values[0]) == int(values[-1]) - int(values[-2]) != 0
    )
    if steps_alike and is_constant(np.diff(values)):
        return Delta(NO_OPERAND, MinimalBinary())
    if min(plain, runs) > _LEAST_ADAPTIVE_GAIN_BITS + effort.time_cost(
        2 * Adaptive.overhead + _USUAL_ADAPTIVE_NANOSECONDS * len(values)
    ):
        return Adaptive(centre=middle(values), guess=GUESS_LAST, first_new=first_new, depth=2)
    return MinimalBinary() if plain <= runs else Runs(MinimalBinary(), MinimalBinary())


def plan_numbers(values: Int64s, sources: Sources, effort: Effort, first_new: int | None = None) -> Choice[NumberModel]:
    """With `first_new`, the values are dictionary indices."""
    if _needs_no_search(values, effort):
        return effort.trial(DeferredNumbers(effort, first_new), write_numbers, values, sources)
    return _plan_varied(values, sources, effort, first_new)


def plan_floats(bits: Int64s, dtype: str, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    sample = bits[:: len(bits) // _FLOAT_SAMPLE_ROWS + 1]
    exact = [
        np.count_nonzero(np.abs(split_decimals(sample, dtype, places)[1]) <= _MOST_ULPS)
        for places in range(_MOST_DECIMALS)
    ]
    if 2 * max(exact) < len(sample) or is_constant(bits):
        return plan_numbers(bits, sources, effort)
    decimals = next(
        places for places, count in enumerate(exact) if 100 * count >= _ENOUGH_DECIMALS_PERCENT * max(exact)
    )
    units, errors = split_decimals(bits, dtype, decimals)
    whole, rest = (
        plan_numbers(units, sources, effort),
        plan_numbers(errors, Extended(sources, [units], [0]), effort),
    )
    return Choice(Decimal(dtype, decimals, whole.model, rest.model), whole.cost + rest.cost)


def _sample(values: Int64s, sources: Sources, effort: Effort) -> tuple[Int64s, Sources]:
    """A long column gets a larger sample, since contexts with many values need it."""
    wanted = max(len(values) // _ROWS_PER_SAMPLED_ROW, effort.sample_rows)
    rows = sample_rows(len(values), min(wanted, _MOST_SAMPLE_MULTIPLE * effort.sample_rows))
    return (values, sources) if rows is None or is_constant(values[rows]) else (values[rows], sources.subset(rows))


def _plan_varied(values: Int64s, sources: Sources, effort: Effort, first_new: int | None) -> Choice[NumberModel]:
    for link in sources.of_view(LINK):
        distances = sources.links(link)
        repeats, linked = repeated_numbers(values, distances), np.count_nonzero(distances)
        if _MOST_ROWS_PER_LINK * linked > len(values) and np.count_nonzero(repeats) == linked:
            stored = np.flatnonzero(~repeats)
            rest = plan_numbers(values[stored], sources.subset(stored), effort, first_new)
            return Choice(LinkedNumbers(link, DeferredNumbers(effort), rest.model), rest.cost + _LINKED_RECIPE_BITS)
    if first_new is not None:
        return _plan_coder(values, sources, effort, first_new)

    sample, known = _sample(values, sources, effort)
    plain_bits = Estimator(sample).bits
    bits, plan_transformed = min(_transforms(sample, known), key=lambda transform: transform[0])
    if 100 * bits >= _USEFUL_TRANSFORM_PERCENT * plain_bits:
        return _plan_coder(values, sources, effort)
    transformed = plan_transformed(values, sources, effort)
    # Contexts on the plain values can match a weak transform, but seldom a strong one.
    if (
        _DECISIVE_CODED_GAIN * transformed.cost * len(sample) < plain_bits * len(values)
        or _DECISIVE_ESTIMATED_GAIN * bits < plain_bits
    ):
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
        yield Estimator(rest).bits + _TERM_BITS * len(terms), partial(_plan_residual, tuple(terms.items()))


def _plan_delta(link: int, values: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    inner = _plan_coder(differences(values, link, sources), without_first(sources), effort)
    return Choice(Delta(link, inner.model), inner.cost + _DELTA_RECIPE_BITS)


def _plan_residual(terms: Terms, values: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    inner = _plan_coder(values - prediction(terms, sources), sources, effort)
    return Choice(Residual(terms, inner.model), inner.cost + _TERM_BITS * len(terms) + effort.time_cost(len(values)))


def _plan_coder(
    values: Int64s, sources: Sources, effort: Effort, first_new: int | None = None, is_stable: bool = True
) -> Choice[NumberModel]:
    """Choose among the coders, for values that are not to be transformed any further.

    `is_stable` is false for values, such as ranks, whose meaning differs from chunk to chunk. A table that is trained
    on those cannot be shared.
    """
    if _needs_no_search(values, effort):
        return plan_numbers(values, sources, effort, first_new)
    choices: list[Choice[NumberModel]] = [effort.trial(MinimalBinary(), write_numbers, values)]
    if first_new is None:
        distinct, ranks = rank_values(values)
        spread = largest_code(Scale.fit(distinct, None)[1]).bit_length() - len(distinct).bit_length()
        if _are_sparse(spread, len(distinct), len(values)):
            table = cheapest(
                *(effort.trial(model, write_numbers, distinct) for model in (_SORTED_VALUES, MinimalBinary()))
            )
            inner = _plan_ranks(ranks, sources, effort)
            listing: Choice[NumberModel] = Choice(
                Ranks(table.model, inner.model),
                table.cost + inner.cost + effort.time_cost(RANK_NANOSECONDS * len(values)),
            )
            if len(values) >= _BULK_ROWS and len(distinct) <= _FEW_DISTINCT:
                distinct, ranks = rank_values(values, by_count=True)
                counted = Ranks(MinimalBinary(), _bucketed(ranks, None, effort), by_count=True)
                listing = cheapest(
                    *(effort.trial(model, write_numbers, values, sources) for model in (listing.model, counted))
                )
            if _NEGLIGIBLE_LIST_RATIO * table.cost < inner.cost:
                return listing
            choices.append(listing)

    starts, lengths = split_runs(values)
    if _LEAST_MEAN_RUN * len(starts) < len(values):
        counts = plan_numbers(lengths - 1, Sources(len(starts)), effort)
        heads = plan_numbers(values[starts], sources.subset(starts), effort, first_new)
        choices.append(Choice(Runs(counts.model, heads.model), counts.cost + heads.cost + _RUNS_RECIPE_BITS))
        if (
            choices[-1].cost
            <= effort.time_cost(Adaptive.overhead + LEAST_NANOSECONDS_PER_ROW * len(values)) + effort.negligible_bits
        ):
            return cheapest(*choices)

    sample, known = _sample(values, sources, effort)
    adaptive = plan_adaptive(sample, known, effort, Adaptive(first_new=first_new), len(values))
    if len(sample) < len(values):
        # The first half of the sample bears the cost of learning, so other rows are estimated from the second.
        half = len(sample) // 2
        early = effort.trial(adaptive.model, write_numbers, sample[:half], known.subset(counting(half)))
        later = (
            max(adaptive.cost - early.cost, adaptive.cost // _MOST_LEARNING_GAIN) * (len(values) - len(sample)) // half
        )
        adaptive = Choice(adaptive.model, adaptive.cost + later)
        if (
            100 * adaptive.cost < _CLOSE_PERCENT * cheapest(*choices).cost < _CLOSE_PERCENT * adaptive.cost
            or effort.is_thorough
        ):
            adaptive = effort.trial(adaptive.model, write_numbers, values, sources)
    best = cheapest(*choices, adaptive)
    # A shared table needs the same base in every chunk. A minimum of zero is likely to recur; otherwise fix a centre.
    centre = (
        adaptive.model.centre
        if Scale.fit_bulk(values, None)[0].base == 0 or effort.sharing_chunks == 1
        else middle(values)
    )
    is_bulk = len(values) >= _BULK_ROWS and (is_stable or effort.sharing_chunks == 1)
    if is_bulk and _bucket_bits(sample, centre) * len(values) < best.cost * len(sample):
        buckets = effort.trial(_bucketed(values, centre, effort), write_numbers, values)
        if buckets.cost < best.cost and best is adaptive and len(sample) < len(values):
            best = effort.trial(adaptive.model, write_numbers, values, sources)
        best = cheapest(best, buckets)
    return best


def _are_sparse(spread: int, distinct: int, rows: int) -> bool:
    """`spread` is how many more bits a value takes than its rank."""
    if distinct <= _FEW_DISTINCT:
        return spread >= _LEAST_SPREAD_BITS_IF_FEW
    return spread >= _LEAST_SPREAD_BITS and _LEAST_ROWS_PER_DISTINCT * distinct <= rows


def _bucketed(values: Int64s, centre: int | None, effort: Effort) -> Buckets:
    codes = Scale.fit_bulk(values, centre)[1]
    precision = min(bucket_precision(codes), _SHARED_PRECISION if effort.sharing_chunks > 1 else MOST_PRECISION)
    return Buckets(centre, one_table(magnitudes(codes, precision).astype(np.uint8), effort.sharing_chunks), precision)


def _bucket_bits(sample: Int64s, centre: int | None) -> int:
    codes = Scale.fit_bulk(sample, centre)[1]
    buckets = magnitudes(codes, _ESTIMATE_PRECISION)
    return entropy_bits(np.bincount(buckets)) + int(np.maximum((buckets >> _ESTIMATE_PRECISION) - 1, 0).sum())


def _plan_ranks(ranks: Int64s, sources: Sources, effort: Effort) -> Choice[NumberModel]:
    sample, known = _sample(ranks, sources, effort)
    plain = _plan_coder(ranks, sources, effort, is_stable=False)
    if (
        ranks.max() > _FEW_DISTINCT
        and 2 * Estimator(differences(sample, NO_OPERAND, known)).bits < Estimator(sample).bits
    ):
        return cheapest(plain, _plan_delta(NO_OPERAND, ranks, sources, effort))
    return plain
