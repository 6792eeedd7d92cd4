"""BAM bytes made without our code, and a strategy for them."""

import gzip
import struct
from pathlib import Path

from hypothesis import strategies as st

from goby_tools.formats import bgzf

SEQUENCES = [(b"one", 5000), (b"two", 2**31 - 1)]
_NUMBERS = dict(zip("cCsSiI", "bBhHiI", strict=True))


def header(sequences=SEQUENCES, text=None):
    text = b"".join(b"@SQ\tSN:%s\tLN:%d\n" % item for item in sequences) if text is None else text
    listed = b"".join(
        struct.pack("<I", len(name) + 1) + name + b"\0" + struct.pack("<I", size) for name, size in sequences
    )
    return b"BAM\1" + struct.pack("<I", len(text)) + text + struct.pack("<I", len(sequences)) + listed


def record(
    name=b"r",
    flag=0,
    sequence=0,
    position=0,
    mapq=0,
    bin=4681,
    cigar=(),
    codes=(),
    qualities=None,
    mate=(-1, -1),
    length=0,
    tags=b"",
    padding=0,
):
    nibbles = [*codes, padding]
    packed = bytes(nibbles[at] << 4 | nibbles[at + 1] for at in range(0, len(codes), 2))
    body = struct.pack(
        "<iiBBHHHIiii", sequence, position, len(name) + 1, mapq, bin, len(cigar), flag, len(codes), *mate, length
    )
    body += name + b"\0" + b"".join(struct.pack("<I", size << 4 | kind) for kind, size in cigar)
    body += packed + (b"\xff" * len(codes) if qualities is None else qualities) + tags
    return struct.pack("<I", len(body)) + body


def save(path, content):
    Path(path).write_bytes(b"".join([*bgzf.compress(content, 1), bgzf.END_MARKER]))


def content(path):
    with gzip.open(path) as file:
        return file.read()


def _numbers(letter):
    size = 8 * struct.calcsize(_NUMBERS[letter])
    low, high = (-(2 ** (size - 1)), 2 ** (size - 1) - 1) if letter.islower() else (0, 2**size - 1)
    return st.integers(low, high).map(lambda value: struct.pack("<" + _NUMBERS[letter], value))


_TEXT = st.binary(max_size=12).map(lambda text: text.replace(b"\0", b"0"))
_MD = st.from_regex(rb"\A([0-9]{1,2}(\^?[ACGTa]{1,3})?){0,4}\Z")
_VALUES = st.one_of(
    *(_numbers(letter).map(letter.encode().__add__) for letter in _NUMBERS),
    *(
        st.binary(min_size=size, max_size=size).map(letter.__add__)
        for letter, size in ((b"A", 1), (b"f", 4), (b"d", 8))
    ),
    st.tuples(st.sampled_from([b"Z", b"H"]), _TEXT | _MD).map(lambda pair: b"".join(pair) + b"\0"),
    *(
        st.lists(_numbers("I" if letter == "f" else letter), max_size=4).map(
            lambda items, letter=letter: b"B" + letter.encode() + struct.pack("<I", len(items)) + b"".join(items)
        )
        for letter in "cCsSiIf"
    ),
)
_TAGS = st.lists(st.tuples(st.sampled_from([b"MD", b"NM", b"MC", b"XX", b"\xff\0"]), _VALUES).map(b"".join), max_size=4)
_INT32 = st.integers(-(2**31), 2**31 - 1)
_POSITIONS = st.integers(-1, 40) | st.integers(4980, 5010) | _INT32


@st.composite
def records(draw):
    """Any record that BAM can hold, most often one that is nearly sensible."""
    sizes = st.integers(0, 9) | st.sampled_from([300, 2**28 - 1])
    cigar = draw(st.lists(st.tuples(st.sampled_from([0, 0, 1, 2, 3, 4]) | st.integers(0, 15), sizes), max_size=5))
    consumed = sum(size for kind, size in cigar if kind in (0, 1, 4, 7, 8))
    count = draw(st.sampled_from([consumed, consumed, consumed, 0, 5])) if consumed < 1000 else 3
    rng = draw(st.randoms(use_true_random=True))
    return record(
        name=draw(st.sampled_from([b"a", b"b:01", b"b:2", b""]) | st.binary(max_size=6)),
        flag=draw(st.sampled_from([0, 4, 16, 83, 99, 147, 163, 2147]) | st.integers(0, 65535)),
        sequence=draw(st.integers(-1, 1)),
        position=draw(_POSITIONS),
        mapq=draw(st.integers(0, 255)),
        bin=draw(st.just(4681) | st.integers(0, 65535)),
        cigar=cigar,
        codes=rng.choices([1, 1, 1, 1, 1, 2, 4, 8, 15, rng.randrange(16)], k=count),
        qualities=rng.choice([None, bytes(rng.choices([2, 30, 40, 255], k=count))]),
        mate=(draw(st.integers(-1, 1)), draw(_POSITIONS)),
        length=draw(st.integers(-50, 50) | _INT32),
        tags=b"".join(draw(_TAGS)),
        padding=rng.choice([0, 0, 7]),
    )
