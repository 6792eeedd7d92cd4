"""Three or more FASTQ files in step, such as I1, I2, R1 and R2. A record holds one read of each."""

from collections.abc import Sequence
from functools import cache

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet

from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError
from goby_py.schemas.container_pb2 import Source
from goby_py.schemas.reads_pb2 import Read

PAIR = ("", "mate.")
_FIELD_BASE = 1000


def side_prefixes(count: int) -> list[str]:
    """Return how the paths of each side's columns start."""
    return [*PAIR, *(f"read{side}." for side in range(3, count + 1))][:count]


@cache
def group_schema(count: int) -> Schema:
    """Return goby.Read, with a field for each side past the second. Other archives are spared those columns."""
    usual = Schema.of(Read)
    if count <= len(PAIR):
        return usual
    files = FileDescriptorSet.FromString(usual.descriptors)
    message = next(message for message in files.file[-1].message_type if message.name == Read.DESCRIPTOR.name)
    for side in range(3, count + 1):
        message.field.add(
            name=f"read{side}",
            number=_FIELD_BASE + side,
            label=FieldDescriptorProto.LABEL_OPTIONAL,
            type=FieldDescriptorProto.TYPE_MESSAGE,
            type_name=".goby.Mate",
        )
    return Schema.load(files.SerializeToString(deterministic=True), usual.name)


def choose_sides(starts: Sequence[bytes]) -> list[int]:
    """Return each file's side, from 1. The longest reads go first, since codecs find overlaps on two sides only."""
    lengths = [max(map(len, start.splitlines()[1::4]), default=0) for start in starts]
    ranked = sorted(range(len(starts)), key=lambda file: -lengths[file])
    ranked[2:] = sorted(ranked[2:])
    return [ranked.index(file) + 1 for file in range(len(starts))]


def group_prefixes(source: Source) -> list[str]:
    """Return the prefix of each file's columns, or nothing if the files are no group."""
    sides = [file.side for file in source.files]
    if not any(sides):
        return []
    if len(sides) <= len(PAIR) or sorted(sides) != list(range(1, len(sides) + 1)):
        raise DamagedArchiveError("the files in step do not each have a side of their own", "records")
    prefixes = side_prefixes(len(sides))
    return [prefixes[side - 1] for side in sides]
