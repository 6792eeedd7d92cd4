"""Combines the models' predictions of one bit.

With logistic mixing, three mixers, each with a weight set selected by its own context, feed a final mixer, whose
output is averaged with that of an adaptive probability map (APM). Otherwise the predictions are averaged, weighted by
their recent code lengths, as in equations 3 to 5 of the GeCo paper. The constants are part of the format.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.logarithm import BIT, log2
from goby_codecs.entropy.mixing import LOGIT_LIMIT, SQUASH
from goby_py.kernels.arrays import Int32s, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper
from goby_py.kernels.lanes import WIDTH, load_lanes, signed_dot, store_lanes

MIXERS = 3
SETS = 768
"""The weight sets of each mixer, and the contexts of the APM."""
PROBABILITY_BITS = 22
"""Of the adaptive probabilities: the APM's, the cells' and the copy states'."""
CERTAIN = (1 << PROBABILITY_BITS) - 1

_WEIGHT_BITS = 20
_EXTRA_BITS = PROBABILITY_BITS - 16
"""What an adaptive probability has beyond the 16 bits of `squash`."""
# The APM interpolates between points half a nat apart, which span the log-odds from -12 to 12 nats.
_APM_POINTS = 49
_APM_STEP_BITS = 7
# Empirical learning rates, as right shifts: a smaller shift adapts sooner and is noisier.
_APM_RATE_SHIFT = 8
_WEIGHT_RATE_SHIFT = 14
_ROUNDING = 1 << _WEIGHT_RATE_SHIFT - 1
# Entry i is 65536 * 2**(-i / 16).
_HALVINGS = np.array(
    [65536, 62757, 60097, 57549, 55109, 52773, 50535, 48393, 46341, 44376, 42495, 40693, 38968, 37316, 35734, 34219],
    np.int32,
)


class Network(NamedTuple):
    inputs: Int32s
    """Log-odds, padded with zeros to a whole number of vector lanes."""
    weights: Int32s
    chosen: Int64s
    """By mixer: where its current weights start."""
    outputs: Int64s
    """By mixer, then for the final mixer: its log-odds."""
    final_weights: Int32s
    apm: Int32s
    """By context and log-odds: the refined probability."""
    code_lengths: Int64s
    """By input, for averaging: its recent code length, which decays."""


def new_network(inputs: int) -> Network:
    width = -(-inputs // WIDTH) * WIDTH
    points = np.clip((np.arange(_APM_POINTS) << _APM_STEP_BITS) - 1, 0, 2 * LOGIT_LIMIT)
    return Network(
        np.zeros(width, np.int32),
        np.full(MIXERS * SETS * width, (1 << _WEIGHT_BITS) // max(inputs // 2, 1), np.int32),
        np.zeros(MIXERS, np.int64),
        np.zeros(MIXERS + 1, np.int64),
        np.full(3 * MIXERS, (1 << _WEIGHT_BITS) // MIXERS, np.int32),
        np.tile(SQUASH[points].astype(np.int32) << _EXTRA_BITS, SETS),
        np.zeros(inputs, np.int64),
    )


@helper
def squash(logit: int) -> int:
    return load(SQUASH, logit + LOGIT_LIMIT)


@helper
def clip(logit: int) -> int:
    return min(max(logit, -LOGIT_LIMIT), LOGIT_LIMIT)


@helper
def choose_weights(network: Network, mixer: int, choice: int) -> None:
    store(network.chosen, mixer, (mixer * SETS + choice) * len(network.inputs))


@helper
def _apm_point(network: Network, context: int) -> tuple[int, int]:
    place = load(network.outputs, MIXERS) + LOGIT_LIMIT + 1
    return context * _APM_POINTS + (place >> _APM_STEP_BITS), place & ((1 << _APM_STEP_BITS) - 1)


@helper
def mix(network: Network, node: int, context: int) -> int:
    """Return the probability of a one."""
    total = 0
    for mixer in range(MIXERS):
        first, dot = load(network.chosen, mixer), 0
        for which in range(0, len(network.inputs), WIDTH):
            dot += signed_dot(load_lanes(network.weights, first + which), load_lanes(network.inputs, which))
        store(network.outputs, mixer, clip(dot >> _WEIGHT_BITS))
        total += load(network.final_weights, node * MIXERS + mixer) * load(network.outputs, mixer)
    store(network.outputs, MIXERS, clip(total >> _WEIGHT_BITS))
    point, beyond = _apm_point(network, context)
    refined = load(network.apm, point) * ((1 << _APM_STEP_BITS) - beyond) + load(network.apm, point + 1) * beyond
    return min(max(squash(load(network.outputs, MIXERS)) + (refined >> _APM_STEP_BITS + _EXTRA_BITS) >> 1, 1), 65535)


@helper
def train(network: Network, node: int, context: int, bit: int, learning_rate: int) -> None:
    """Take a gradient step. `learning_rate` is that of the first layer, in sixteenths of the final mixer's."""
    target = bit << 16
    error = target - squash(load(network.outputs, MIXERS))
    for mixer in range(MIXERS):
        weight = node * MIXERS + mixer
        store(
            network.final_weights,
            weight,
            load(network.final_weights, weight)
            + (error * load(network.outputs, mixer) + _ROUNDING >> _WEIGHT_RATE_SHIFT),
        )
        first, own = load(network.chosen, mixer), (target - squash(load(network.outputs, mixer))) * learning_rate >> 4
        for which in range(0, len(network.inputs), WIDTH):
            # Lanes are unsigned, so a signed shift is done by adding 2**31 first and removing it afterwards.
            change = (load_lanes(network.inputs, which) * own + (_ROUNDING | 1 << 31) >> _WEIGHT_RATE_SHIFT) - (
                1 << 31 - _WEIGHT_RATE_SHIFT
            )
            store_lanes(network.weights, first + which, load_lanes(network.weights, first + which) + change)
    point, beyond = _apm_point(network, context)
    point += beyond >> _APM_STEP_BITS - 1
    store(network.apm, point, load(network.apm, point) + (bit * CERTAIN - load(network.apm, point) >> _APM_RATE_SHIFT))


@helper
def average(network: Network) -> int:
    """Weigh each prediction by two to the power of minus its recent code length."""
    least = load(network.code_lengths, 0)
    for which in range(len(network.code_lengths)):
        least = min(least, load(network.code_lengths, which))
    total = weights = 0
    for which in range(len(network.code_lengths)):
        sixteenths = (load(network.code_lengths, which) - least) * 16 // BIT
        weight = load(_HALVINGS, sixteenths & 15) >> min(sixteenths >> 4, 31)
        total, weights = total + weight * squash(load(network.inputs, which)), weights + weight
    return total // weights


@helper
def update_code_lengths(network: Network, bit: int, forgetting: int) -> None:
    for which in range(len(network.code_lengths)):
        probability = squash(load(network.inputs, which) * (2 * bit - 1))
        store(
            network.code_lengths,
            which,
            load(network.code_lengths, which) * forgetting // 1000 + 16 * BIT - log2(probability),
        )
