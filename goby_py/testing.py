"""A test suite for codecs. A plug-in's author inherits it:

    class TestMine(CodecSuite):
        name = "mine"

It finds the codec through its entry point, so the plug-in must be installed. It needs pytest.
"""

import io
import math
import random
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import pytest
from google.protobuf import descriptor_pb2, struct_pb2, wrappers_pb2
from google.protobuf.message import Message

import goby_py
from goby_py.columns.batch import Batch
from goby_py.descriptors.schema import Schema
from goby_py.plugins.codec import PROFILES, Context
from goby_py.plugins.registry import codec_named


def _alignments(count: int) -> list[Message]:
    rng, records = random.Random(1), []
    for number in range(count):
        record = goby_py.Alignment(name=f"read{number // 2}", flag=rng.choice([83, 99, 147, 163]), position=7 * number)
        record.reference_index, record.mapping_quality = 0, rng.choice([0, 37, 60])
        record.bases, record.qualities = "".join(rng.choices("ACGT", k=20)), bytes(rng.choices([2, 30, 37], k=20))
        record.cigar.add(kind="MATCH", length=20)
        record.tags.add(name="XS", type="UINT8", integer=rng.randrange(50))
        records.append(record)
    return list(records)


def _serialized(records: Iterable[Message]) -> list[bytes]:
    return [record.SerializeToString(deterministic=True) for record in records]


class CodecSuite:
    """Tests the installed codec `name`, with the settings in `options`."""

    name: ClassVar[str]
    options: ClassVar[Mapping[str, object]] = {}

    def write(self, records: list[Message], message: type[Message] | None = None, **settings: Any) -> bytes:
        file = io.BytesIO()
        with goby_py.create(
            file, message or type(records[0]), codec=self.name, options=self.options, **settings
        ) as writer:
            for record in records:
                writer.write(record)
        return file.getvalue()

    def check(self, records: list[Message], **settings: Any) -> None:
        with goby_py.open(io.BytesIO(self.write(records, **settings)), message=type(records[0])) as archive:
            assert _serialized(archive) == _serialized(records)

    @pytest.mark.parametrize("profile", PROFILES)
    def test_records_come_back_across_chunks(self, profile: str) -> None:
        self.check(_alignments(700), chunk_records=300, profile=profile)

    def test_no_records(self) -> None:
        with goby_py.open(io.BytesIO(self.write([], goby_py.Alignment))) as archive:
            assert list(archive) == []

    def test_empty_records_are_counted(self) -> None:
        self.check([goby_py.Alignment() for _ in range(3)])

    def test_extreme_numbers(self) -> None:
        self.check([wrappers_pb2.DoubleValue(value=value) for value in (math.nan, -0.0, 0.0, math.inf, 5e-324)])
        self.check([wrappers_pb2.Int64Value(value=value) for value in (-(2**63), 2**63 - 1, 0, -1)])
        self.check([wrappers_pb2.UInt64Value(value=value) for value in (2**64 - 1, 0, 2**63)])

    def test_nested_and_recursive_messages(self) -> None:
        files = (descriptor_pb2.DESCRIPTOR, struct_pb2.DESCRIPTOR)
        self.check([descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb) for file in files])
        tree = struct_pb2.Struct()
        tree.update({"a": [1, None, {"b": ["", True, {}]}]})
        self.check([tree, struct_pb2.Struct()])

    def test_unknown_fields_are_kept(self) -> None:
        self.check([wrappers_pb2.BoolValue.FromString(data) for data in _serialized(_alignments(50))])

    def test_chosen_fields_are_right(self) -> None:
        records: list[Any] = _alignments(100)
        with goby_py.open(io.BytesIO(self.write(records))) as archive:
            (batch,) = archive.batches(["mapping_quality"])
        assert batch.numbers("mapping_quality").tolist() == [record.mapping_quality for record in records]

    def test_output_does_not_depend_on_the_threads(self) -> None:
        records = _alignments(400)
        assert len({self.write(records, chunk_records=10, threads=threads) for threads in (1, 2, 8)}) == 1

    def test_a_damaged_payload_raises_nothing_but_a_goby_error(self) -> None:
        codec, schema = codec_named(self.name)(options=self.options), Schema.of(goby_py.Alignment)
        payload = codec.encode(Batch.from_records(schema.layout, _serialized(_alignments(60))), Context(schema))
        refused = 0
        for size in range(0, len(payload), len(payload) // 40 + 1):
            try:
                list(codec.decode(payload[:size], 60, Context(schema)).messages())
            except goby_py.GobyError:
                refused += 1
        assert refused > 0
