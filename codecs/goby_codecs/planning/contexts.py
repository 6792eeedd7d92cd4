"""The search for the adaptive coder's contexts and settings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from goby_codecs.entropy.integers import (
    GUESS_LAST,
    GUESS_ZERO,
    LINKED,
    PREVIOUS,
    PREVIOUS_SIZE,
    SECOND_PREVIOUS,
)
from goby_codecs.models.adaptive import LEAST_NANOSECONDS_PER_ROW, Adaptive, ModelContext
from goby_codecs.models.base import write_numbers
from goby_codecs.models.scale import zigzag
from goby_codecs.models.sources import (
    CHANGED,
    INDEX,
    LINK,
    NO_OPERAND,
    REMAINING,
    SIZE,
    VALUE,
    Sources,
    magnitudes,
)
from goby_codecs.planning.effort import Choice, Effort, cheapest
from goby_codecs.planning.estimate import Estimator, middle
from goby_py.kernels.arrays import Int64Matrix, Int64s

_SHORTLIST = 16
_LEAST_GAIN_BITS = 40
_WIDE_RANGE = 16
"""From this range of values on, storing the low bits unmodelled gets a trial."""
_FAST_COUNT_LIMIT_BITS = 5
_SLOW_COUNT_LIMIT_BITS = 10


def varying(sources: Sources, *views: int) -> tuple[list[int], Int64Matrix]:
    """Return the operands of these views, less those that are constant or the same as a later one."""
    names = sources.of_view(*views)
    matrix = sources.matrix(names)
    moves = matrix != matrix[:, :1]
    distinct = {row.tobytes(): place for place, row in enumerate(matrix) if moves[place].any()}
    kept = sorted(distinct.values())
    return [names[place] for place in kept], matrix[kept]


def plan_adaptive(values: Int64s, sources: Sources, effort: Effort, start: Adaptive, rows: int) -> Choice[Adaptive]:
    """`values` is a sample of `rows` values. `start` has the settings that are not to be searched."""

    def trial(model: Adaptive) -> Choice[Adaptive]:
        return effort.trial(model, write_numbers, values, sources)

    links = [name for name in sources.of_view(LINK) if sources.links(name).any()]
    start = replace(start, link=links[0] if links else NO_OPERAND)
    centre = middle(values)
    centred = [] if start.first_new is not None or centre == values.min() else [replace(start, centre=centre)]
    best = cheapest(*map(trial, [start, *centred]))
    if 3 * np.count_nonzero(values == centre) > len(values) and start.first_new is None:
        best = cheapest(best, trial(replace(start, centre=None if not centred else centre, guess=GUESS_ZERO)))
    least_gain = max(effort.negligible_bits * len(values) // rows, _LEAST_GAIN_BITS)
    if best.cost - effort.time_cost(Adaptive.overhead + LEAST_NANOSECONDS_PER_ROW * len(values)) < 2 * least_gain:
        return best

    shortlist = _shortlist(values, sources, start.link, effort, least_gain)
    plain = best.model
    for context in shortlist[:2]:
        alone = replace(plain, contexts=(context,))
        guessing = cheapest(trial(alone), trial(replace(alone, guess=GUESS_LAST)))
        best = cheapest(best, guessing)
        if effort.most_contexts > 1:
            best = cheapest(best, trial(replace(guessing.model, contexts=(context, ModelContext()))))
    for context in shortlist if effort.is_thorough else shortlist[:4]:
        if context not in best.model.contexts and len(best.model.contexts) < effort.most_contexts + (
            effort.most_contexts > 1
        ):
            best = cheapest(best, trial(replace(best.model, contexts=(*best.model.contexts, context))))
    if int(values.max()) - int(values.min()) >= _WIDE_RANGE:
        best = cheapest(best, trial(replace(best.model, depth=2)))
    fast_adapting = trial(replace(best.model, count_limit_bits=_FAST_COUNT_LIMIT_BITS))
    return (
        fast_adapting
        if fast_adapting.cost < best.cost
        else cheapest(best, trial(replace(best.model, count_limit_bits=_SLOW_COUNT_LIMIT_BITS)))
    )


def _shortlist(values: Int64s, sources: Sources, link: int, effort: Effort, least_gain: int) -> list[ModelContext]:
    """Return the contexts worth a trial, the most promising first."""
    names, matrix = varying(sources, VALUE, SIZE, CHANGED, INDEX, REMAINING)
    own = dict(_own_past(values, sources, link))
    contexts = [*(ModelContext(0, (name,)) for name in names), *map(ModelContext, own)]
    matrix = np.concatenate([matrix, np.stack(list(own.values()))])
    estimator = Estimator(values)
    enough = estimator.bits - max(estimator.bits // 100, least_gain)
    costs = estimator.costs(matrix)
    order = sorted(range(len(costs)), key=costs.__getitem__)
    singles = [contexts[place] for place in order[: effort.most_contexts + 1] if costs[place] < enough]
    if not singles:
        return []

    # Join contexts for as long as each one lowers the estimate further.
    joined, rest = [contexts[order[0]]], order[1 : _SHORTLIST * effort.most_contexts]
    estimator.adopt(matrix[order[0]])
    partners = []
    while rest and len(joined) < min(effort.most_contexts + 1, 4):
        costs = estimator.costs(matrix[rest])
        rest = [rest[place] for place in sorted(range(len(rest)), key=costs.__getitem__)]
        if min(costs) > estimator.bits - max(estimator.bits // 100, least_gain):
            break
        estimator.adopt(matrix[rest[0]])
        joined.append(joined[-1].joined(contexts[rest[0]]))
        partners.append(contexts[rest[0]])
        rest = rest[1:_SHORTLIST]
    return list(dict.fromkeys([joined[-1], joined[0], *partners, *joined, *singles]))


def _own_past(values: Int64s, sources: Sources, link: int) -> Iterable[tuple[int, Int64s]]:
    previous = np.roll(values, 1)
    yield PREVIOUS, previous
    yield SECOND_PREVIOUS, np.roll(values, 2)
    yield PREVIOUS_SIZE, magnitudes(zigzag(previous - middle(values)), 0)
    if link:
        distances = sources.links(link)
        yield LINKED, np.where(distances > 0, values[np.arange(len(values)) - distances], -1)
