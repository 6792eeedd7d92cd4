"""Files of the original Goby, made and read without the code under test."""

import gzip
import struct
from pathlib import Path

from goby_py.schemas.legacy_alignments_pb2 import EntriesHeader, EntryChunk
from support.commands import program

END = b"\xff" * 8 + bytes(4)


def chunk(payload, code=0xFF):
    return bytes([code]) + b"\xff" * 7 + struct.pack(">I", len(payload)) + payload


def framed(message):
    return chunk(gzip.compress(message.SerializeToString())) + END


def records(path, message=EntryChunk):
    """The file's chunks must be in gzip."""
    data, found = Path(path).read_bytes(), []
    while size := int.from_bytes(data[8:12], "big"):
        found += message.FromString(gzip.decompress(data[12 : 12 + size])).records
        data = data[12 + size :]
    return found


def side_file(path, message):
    return message.FromString(gzip.decompress(Path(path).read_bytes()))


def save_entries(entries, **header):
    """Write in.entries and in.header."""
    stated = {"target_names": {"items": [{"name": b"chr1", "index": 0}]}, "target_lengths": [1000]} | header
    Path("in.header").write_bytes(gzip.compress(EntriesHeader(**stated).SerializeToString()))
    Path("in.entries").write_bytes(framed(EntryChunk(records=entries)))


def java(mode, *arguments):
    return program("goby", "1g", mode, *arguments)
