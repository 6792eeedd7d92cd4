"""Joins the models' predictions of one bit.

Either several logistic mixers, each with its own choice of weights, feed a last mixer and a correction;
or, as in GeCo, the predictions are averaged by how well each has done lately.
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
"""The choices of weights that each mixer has."""

_WEIGHT_BITS = 20
_CURVE_POINTS = 49
_CURVE_STEP_BITS = 7
# 65536 times two to the power of minus an index in sixteenths, below one halving.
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
    """By mixer, then for the last mixer: its log-odds."""
    last_weights: Int32s
    curves: Int32s
    """By context and log-odds: the corrected probability, in 22 bits."""
    merits: Int64s
    """By input, for averaging: its recent code length, which decays."""


def new_network(inputs: int) -> Network:
    width = -(-inputs // WIDTH) * WIDTH
    points = np.clip((np.arange(_CURVE_POINTS) << _CURVE_STEP_BITS) - 1, 0, 2 * LOGIT_LIMIT)
    return Network(
        np.zeros(width, np.int32),
        np.full(MIXERS * SETS * width, (1 << _WEIGHT_BITS) // max(inputs // 2, 1), np.int32),
        np.zeros(MIXERS, np.int64),
        np.zeros(MIXERS + 1, np.int64),
        np.full(3 * MIXERS, (1 << _WEIGHT_BITS) // MIXERS, np.int32),
        np.tile(SQUASH[points].astype(np.int32) << 6, SETS),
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
def _curve_point(network: Network, context: int) -> tuple[int, int]:
    place = load(network.outputs, MIXERS) + LOGIT_LIMIT + 1
    return context * _CURVE_POINTS + (place >> _CURVE_STEP_BITS), place & ((1 << _CURVE_STEP_BITS) - 1)


@helper
def mix(network: Network, node: int, context: int) -> int:
    """Return the probability of a one."""
    total = 0
    for mixer in range(MIXERS):
        first, dot = load(network.chosen, mixer), 0
        for which in range(0, len(network.inputs), WIDTH):
            dot += signed_dot(load_lanes(network.weights, first + which), load_lanes(network.inputs, which))
        store(network.outputs, mixer, clip(dot >> _WEIGHT_BITS))
        total += load(network.last_weights, node * MIXERS + mixer) * load(network.outputs, mixer)
    store(network.outputs, MIXERS, clip(total >> _WEIGHT_BITS))
    point, beyond = _curve_point(network, context)
    corrected = (
        load(network.curves, point) * ((1 << _CURVE_STEP_BITS) - beyond) + load(network.curves, point + 1) * beyond
    )
    return min(max(squash(load(network.outputs, MIXERS)) + (corrected >> _CURVE_STEP_BITS + 6) >> 1, 1), 65535)


@helper
def train(network: Network, node: int, context: int, bit: int, rate: int) -> None:
    target = bit << 16
    error = target - squash(load(network.outputs, MIXERS))
    for mixer in range(MIXERS):
        weight = node * MIXERS + mixer
        store(
            network.last_weights,
            weight,
            load(network.last_weights, weight) + (error * load(network.outputs, mixer) + (1 << 13) >> 14),
        )
        first, own = load(network.chosen, mixer), (target - squash(load(network.outputs, mixer))) * rate >> 4
        for which in range(0, len(network.inputs), WIDTH):
            # Lanes are unsigned, so a half of their range is added for the shift, and then taken off.
            change = (load_lanes(network.inputs, which) * own + (1 << 13 | 1 << 31) >> 14) - (1 << 17)
            store_lanes(network.weights, first + which, load_lanes(network.weights, first + which) + change)
    point, beyond = _curve_point(network, context)
    point += beyond >> _CURVE_STEP_BITS - 1
    store(network.curves, point, load(network.curves, point) + (bit * 0x3FFFFF - load(network.curves, point) >> 8))


@helper
def average(network: Network) -> int:
    """Weigh each prediction by two to the power of minus its recent code length."""
    least = load(network.merits, 0)
    for which in range(len(network.merits)):
        least = min(least, load(network.merits, which))
    total = weights = 0
    for which in range(len(network.merits)):
        sixteenths = (load(network.merits, which) - least) * 16 // BIT
        weight = load(_HALVINGS, sixteenths & 15) >> min(sixteenths >> 4, 31)
        total, weights = total + weight * squash(load(network.inputs, which)), weights + weight
    return total // weights


@helper
def judge(network: Network, bit: int, forgetting: int) -> None:
    for which in range(len(network.merits)):
        chance = squash(load(network.inputs, which) * (2 * bit - 1))
        store(network.merits, which, load(network.merits, which) * forgetting // 1000 + 16 * BIT - log2(chance))
