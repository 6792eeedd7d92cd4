"""Round trips over generated schemas, in their own version and through an older one."""

import io
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goby_py
from goby_py.columns import selection
from goby_py.columns.batch import Batch
from goby_py.descriptors.schema import Schema
from support import schemas
from support.archives import CODECS, message_class, read, wire, write

SEEDS = st.integers(0, 2**32)


def generate(seed):
    rng = random.Random(seed)
    file = schemas.random_file(rng)
    message = schemas.class_of(file)
    return rng, file, message, [schemas.random_record(rng, message) for _ in range(rng.choice([1, 8, 150]))]


@given(SEEDS, st.sampled_from(["act", "act", *CODECS]), st.sampled_from(["fast", "default", "max"]))
def test_round_trip_gives_equal_messages(seed, codec, profile):
    _, _, message, records = generate(seed)
    data = write(records, codec=codec, profile=profile, chunk_records=100)
    assert wire(read(data, message=message)) == wire(records)
    assert wire(read(data)) == wire(records)


@given(SEEDS, st.sampled_from(["act", "act", *CODECS]))
def test_an_old_program_rewrites_newer_records_without_loss(seed, codec):
    rng, file, new, records = generate(seed)
    old = schemas.class_of(schemas.with_fields_removed(rng, file))
    rewritten = write(read(write(records, codec=codec), message=old), codec=codec)
    assert wire(read(rewritten, message=new)) == wire(records)


@given(SEEDS)
def test_columns_can_be_picked_and_joined(seed):
    rng, _, message, records = generate(seed)
    layout = Schema.of(message).layout
    whole = Batch.from_records(layout, wire(records))
    whole = Batch(layout, whole.count, whole.columns)
    picks = [rng.choices(range(len(records)), k=rng.randrange(4)) for _ in range(3)]
    joined = selection.concatenate([selection.take(whole, np.array(rows, np.int64)) for rows in picks])
    assert wire(joined.messages(message)) == wire(records[row] for rows in picks for row in rows)


ROW = """syntax = "proto2";
message Row {
  optional int32 single = 1;
  repeated sint32 list = 2;
  optional Row child = 3;
  optional group Group = 4 { optional string text = 1; }
  oneof choice { bool left = 5; string right = 6; }
}"""


def through_columns(data):
    layout = Schema.of(message_class(ROW)).layout
    return Batch(layout, 1, Batch.from_records(layout, [data]).columns).records()[0]


@pytest.mark.parametrize(
    "data",
    [
        b"\x08\x01\x08\x02",  # the last value wins
        b"\x12\x02\x01\x03\x10\x05",  # packed and not
        b"\x1a\x02\x08\x01\x1a\x02\x10\x02",  # messages merge
        b"\x32\x01a\x28\x01",  # the last of a oneof wins
        b"\x0d\x01\x02\x03\x04",  # a wrong wire type
        b"\x08\xff\xff\xff\xff\x1f",  # more bits than the type has
        b"\x23\x0a\x01a\x53\x08\x01\x54\x24",  # an unknown group within a known one
    ],
)
def test_unusual_wire_forms_keep_their_meaning(data):
    row = message_class(ROW)
    assert row.FromString(through_columns(data)) == row.FromString(data)


@pytest.mark.parametrize("data", [b"\x08", b"\x00\x00", b"\x32\x05a", b"\x23\x0a\x00", b"\x24", b"\x0f", b"\x53\x5c"])
def test_malformed_wire_bytes_name_the_record(data):
    layout = Schema.of(message_class(ROW)).layout
    with pytest.raises(goby_py.InputError, match="record 2 "):
        _ = Batch.from_records(layout, [b"", data]).columns


def test_deep_recursion_is_modelled_and_exact():
    row, rng, records = message_class(ROW), random.Random(1), []
    for _ in range(400):
        records.append(node := row())
        for depth in range(rng.randrange(40)):
            node.single, node = 1000 * depth, node.child
    data = write(records)
    assert wire(read(data)) == wire(records)
    assert len(data) < len(write(records, codec="none")) / 10


def test_a_very_wide_schema_decodes_by_field():
    fields = "".join(f"sint64 f{number} = {number};" for number in range(1, 151))
    row, rng = message_class(f'syntax = "proto3"; message Row {{ {fields} }}'), random.Random(1)
    starts = [rng.getrandbits(40) for _ in range(200)]
    data = write([row(**{f"f{number}": start + number for number in range(1, 151)}) for start in starts], profile="max")
    with goby_py.open(io.BytesIO(data)) as archive:
        (batch,) = archive.batches(["f150"])
    assert batch["f150"].values.tolist() == [start + 150 for start in starts]
    assert len(data) < 200 * 5 * 8
