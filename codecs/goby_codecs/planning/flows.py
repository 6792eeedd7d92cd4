"""Finds whether 16-bit values are flow signals, and the order of the flows, from the signals and the bases alone."""

import numpy as np

from goby_codecs.models.per_base.clues import Track
from goby_codecs.models.per_base.words import LATEST_START, Flows, words_of
from goby_codecs.models.sources import NO_OPERAND, SIZE, SWITCH, TEXT, Sources
from goby_codecs.planning.effort import are_bases, spread_sample
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s, byte_counts

_UNITS = (100, 256)
"""The signal of one base: in SFF files and the tag FZ, and in Ion Torrent's tag ZM."""
_SAMPLE_BYTES = 1 << 17
_MOST_ROWS = 64
_RUNS_MATCHED = 16
_LONGEST_PERIOD = 64
_FLOWS_SEEN = 512


def find_flows(texts: Texts, sources: Sources) -> Flows:
    sample, known = spread_sample(texts, sources, _SAMPLE_BYTES)
    switch = next(iter(known.of_view(SWITCH)), NO_OPERAND)
    names = known.of_view(TEXT)
    for name in [name for name in names if are_bases(byte_counts(known.texts(name).data))][:1]:
        flows = Flows(b"", 0, switch, Track(name, 2 * bool(switch)))
        lengths = known.numbers(name - TEXT + SIZE)
        beside = [other for other in names if np.array_equal(known.numbers(other - TEXT + SIZE), lengths)]
        # The nearest column with a byte for each base is the qualities.
        flows = flows._replace(qualities=Track(beside[-1], flows.bases.turn))
        for unit in _UNITS:
            if order := _order(_votes(sample, flows.reads(known), unit)):
                return flows._replace(order=order, unit=unit)
    return Flows()


def _votes(sample: Texts, reads: Texts, unit: int) -> Int64Matrix:
    """Return, by flow and letter, how often a read had a run of the letter that the signal agreed with."""
    votes, words = np.zeros((_FLOWS_SEEN, 256), np.int64), words_of(sample).view(np.int16).astype(np.int64)
    for row in range(min(sample.rows, _MOST_ROWS)):
        signals = words[sample.bounds[row] // 2 : sample.bounds[row + 1] // 2][:_FLOWS_SEEN]
        calls = (signals + unit // 2) // unit
        flows = np.flatnonzero(calls > 0)
        # The first run may have lost bases to the key or the barcode.
        letters, lengths = (part[1:] for part in _runs(reads.data[reads.bounds[row] : reads.bounds[row + 1]]))
        if min(len(flows), len(lengths)) < _RUNS_MATCHED:
            continue
        windows = np.lib.stride_tricks.sliding_window_view(calls[flows], _RUNS_MATCHED)[:LATEST_START]
        for first in np.flatnonzero((windows == lengths[:_RUNS_MATCHED]).all(axis=1))[:1].tolist():
            size = min(len(flows) - first, len(lengths))
            agreed = int(np.append(calls[flows[first : first + size]] == lengths[:size], False).argmin())
            votes[flows[first : first + agreed], letters[:agreed]] += 1
    return votes


def _runs(read: Bytes) -> tuple[Bytes, Int64s]:
    starts = np.flatnonzero(np.diff(read.astype(np.int64), prepend=-1))
    return read[starts], np.diff(starts, append=len(read))


def _order(votes: Int64Matrix) -> bytes:
    """Return the shortest order that seven in eight of the votes agree with, and that gives every flow a letter."""
    for period in range(4, _LONGEST_PERIOD + 1 if votes.any() else 0):
        folded = votes[: len(votes) // period * period].reshape(-1, period, 256).sum(axis=0)
        if folded.max(axis=1).min() > 1 and 8 * folded.max(axis=1).sum() >= 7 * folded.sum():
            return folded.argmax(axis=1).astype(np.uint8).tobytes()
    return b""
