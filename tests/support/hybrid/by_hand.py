"""A slow writer of hybrid chunks that follows docs/goby-hybrid-layout.md, and a small chunk's lists."""

import gzip
import struct
import zlib
from itertools import groupby, pairwise
from pathlib import Path

from goby_py.schemas.legacy_alignments_pb2 import EntryChunk
from support.legacy import END, chunk, save_entries

TEMPLATES = [
    {"target_index": 0, "position": 10, "name": b"a", "tags": [b"NM:i:1"]},
    {"mate": {"target_index": 0, "position": 500}},
]
# By their numbers on the page. The others are empty.
LISTS = {
    1: [2, 8],
    2: [0, 0],
    3: [8, 5],
    4: [60, -1],
    5: [0, 1],
    6: [0, 1],
    7: [1, 0],
    8: [1, -1, 0],
    9: [0, 1],
    10: [6, 6],
    11: [2, 0],
    12: [0, 1],
    13: [1, 1],
    14: [5, 0, 4],
    15: [1, 1],
    16: [0, 0],
    17: [3, 6],
    18: [0x4143, 0x472D],
    19: [30],
    20: [1, 0, 0],
    21: [1, 2],
    22: [1, 1, 1],
    25: [0],
    26: [0, 0, 0],
    30: [0, 0, 0],
    34: [0, 0, 5],
    35: [1, 2, 3, 3, 3],
    36: [-1, -1],
    37: [-1, -1],
    38: [99, 131],
    39: [-1, -1],
    40: [2, -1, -1],
    41: [-1, -1, -1],
    42: [ord("T"), ord("G")],
    44: [2, -1, 1],
    45: [7, 8],
}
QUERIES = [7, 8, 7]


def fold(value):
    return 2 * value if value >= 0 else -2 * value - 1


def octal(value):
    digits = f"{value:o}"
    return "".join(f"{at == len(digits):d}{int(digit):03b}" for at, digit in enumerate(digits, 1))


def delta(value):
    digits = f"{value + 1:b}"
    return "0" * (len(digits).bit_length() - 1) + f"{len(digits):b}" + digits[1:]


def block(symbols, count):
    low, width, shifts, weights = 0, 1 << 62, 0, [1] * count
    for symbol in symbols:
        unit, before = width // sum(weights), sum(weights[:symbol])
        low, width = low + unit * before, unit * weights[symbol] if symbol < count - 1 else width - unit * before
        weights[symbol] += 1
        while width <= 1 << 61:
            low, width, shifts = 2 * low, 2 * width, shifts + 1
    closing = next(bits for bits in range(63) if -low % 2 ** (62 - bits) + 2 ** (62 - bits) <= width)
    return f"{-(-low >> 62 - closing) + (1 << shifts + closing):b}"[1:]


def sequence(values, version):
    if not values:
        return octal(0)
    alphabet = sorted(set(values))
    is_range, is_signed = version >= 12 and alphabet[-1] - alphabet[0] < len(alphabet), alphabet[0] < 0
    head = octal(len(values)) + f"{is_range:d}" * (version >= 12) + f"{is_signed:d}" + octal(len(alphabet))
    stated = [octal(fold(value) if is_signed else value + 1) for value in alphabet[: 1 if is_range else None]]
    return head + "".join(stated) + block([alphabet.index(value) for value in values], len(alphabet))


def listed(values, version):
    runs = [(len(list(run)), value) for value, run in groupby(values)]
    if len(runs) == len(values):
        return "0" + sequence(values, version)
    return "1" + "".join(sequence(part, version) for part in zip(*runs, strict=True))


def coded(lists=LISTS, version=13, model=0, has_multiplicities=False):
    bits = delta(version) + delta(model) * (version >= 13) + f"1{not has_multiplicities:d}"
    for number in range(1, 47):
        if number == 34:
            steps = [fold(after - before) for before, after in pairwise(QUERIES)]
            bits += delta(0) + octal(QUERIES[0]) + listed(steps, version)
        bits += listed(lists.get(number, []), version)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def payload(bits, templates=TEMPLATES):
    left_overs = gzip.compress(EntryChunk(records=templates).SerializeToString())
    return struct.pack(">II", len(bits), zlib.crc32(bits)) + bits + left_overs


def save(content, **header):
    """Write a payload as in.entries, with in.header."""
    save_entries([], **header)
    Path("in.entries").write_bytes(chunk(content, 0xFE) + END)


def save_mutated(mutate, rng):
    """Change the values, the bits or the .perm file, and keep the checksum right."""
    lists, way = {number: list(values) for number, values in LISTS.items()}, rng.randrange(6)
    for _ in range(rng.choice([1, 1, 2, 3]) * (way < 3)):
        values, value = (
            lists.setdefault(rng.randint(1, 46), []),
            rng.choice([-2, -1, 0, 1, 2, 3, 45, 300, 2**26, 2**29]),
        )
        at = rng.randrange(len(values) or 1)
        values[at : at + rng.choice([1, 1, 1, 0])] = [value] * rng.choice([1, 1, 1, 0])
    bits = coded(lists, rng.choice([10, 12, 13, 13]), rng.choice([0] * 8 + [1, 2]), rng.random() < 0.1)
    permutation = struct.pack(">6I", 1, 8, 3, 1, 7, 9)
    Path("in.perm").write_bytes(mutate(permutation, rng) if way == 3 else permutation)
    save(payload(mutate(bits, rng) if way > 3 else bits), is_permuted=True)
