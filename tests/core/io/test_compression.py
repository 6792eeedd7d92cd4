import bz2
import gzip
import lzma
import random

import pytest
import zstandard

from goby_py import InputError
from goby_py.io.compression import decompressed
from goby_py.io.encodings import whole_lines

DATA = random.Random(1).randbytes(3000) + bytes(20_000_000)
FORMATS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
}


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("size", [7, 1 << 20])
def test_members_are_joined(name, size):
    data = FORMATS[name](DATA) + FORMATS[name](b"") + FORMATS[name](b"end")
    assert b"".join(decompressed(pieces(data, size))) == DATA + b"end"


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_or_a_foreign_tail_is_refused(name):
    data = FORMATS[name](DATA[:4000])
    for damaged in (data[:-1], data[: len(data) // 2], data + b"trailing garbage"):
        with pytest.raises(InputError, match=f"the {name} data is (cut short|damaged)"):
            list(decompressed([damaged]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [1, 5, 100])
def test_text_is_read_as_people_save_it(encoding, end, size):
    assert (
        b"".join(whole_lines(pieces(end.join(["@one", "", "twé"]).encode(encoding), size))) == "@one\n\ntwé\n".encode()
    )
