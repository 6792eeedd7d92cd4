"""JSON is stored as it is meant, or refused."""

import gzip
import json
import random
import struct
from pathlib import Path

import pytest
from google.protobuf import json_format
from hypothesis import given
from hypothesis import strategies as st

from goby_py.errors import InputError
from support import schemas
from support.archives import message_class, write

PROTO = """syntax = "proto3";
import "google/protobuf/any.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/field_mask.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Row {
  enum Kind { NONE = 0; A = 1; }
  string s = 1; bytes b = 2; float f = 3; google.protobuf.Value v = 4; int64 id = 5; double d = 6; Kind kind = 7;
  map<int32, string> by_id = 8; Row next = 9; repeated uint64 list = 10; google.protobuf.Timestamp at = 11;
  google.protobuf.Duration took = 12; google.protobuf.FieldMask mask = 13; google.protobuf.Any any = 14;
  google.protobuf.Int64Value wrapped = 15; google.protobuf.FloatValue ratio = 16; map<bool, bytes> flags = 17;
  oneof choice { int32 left = 18; google.protobuf.Value right = 19; }
  repeated google.protobuf.NullValue nulls = 20;
}
"""
STORE = ["-o", "a.goby", "-f", "--codec", "none", "--schema", "row.proto"]
ROW, DURATION = '"@type":"x/Row"', '"@type":"x/google.protobuf.Duration"'


@pytest.fixture
def store(gobypy, monkeypatch):
    """Compress some text. The schema is compiled just once."""
    from goby_py.descriptors.schema import Schema

    monkeypatch.setattr("goby_tools.schema_text.compile.compile_schema", lambda *_: Schema.of(message_class(PROTO)))

    def run(text, fails=False):
        Path("in").write_bytes(text if isinstance(text, bytes) else text.encode())
        return gobypy("compress", "in", *STORE, fails=fails)

    return run


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('"b":"hello world!"', 'b: expected bytes in base64, found "hello world!"'),
        *((f'"b":"{text}"', "b: expected bytes") for text in ("QR==", "QQ==QQ==", "é", "a+b_", "QQ=", "ab\\ncd")),
        ('"flags":{"true":"?"}', 'flags["true"]: expected bytes'),
        ('"id":1.0000000000000000001', "id: expected an integer"),
        ('"id":"1e-400"', "id: expected an integer"),
        ('"id":"1_000"', "id: expected an integer"),
        ('"id":1e999999999', "id: 1e999999999 is outside the field's range"),
        ('"id":1e99999999999999999999', "id: the exponent"),
        ('"list":[1,-1]', "list[1]: -1 is outside"),
        ('"f":"1e39"', 'f: "1e39" is too large for a float'),
        ('"f":1' + "0" * 39, "f: 1000"),
        ('"ratio":1e-50', "ratio: 1e-50 is too small for a float"),
        ('"f":1.234e-44', "f: 1.234e-44 has more digits"),
        ('"f":16777217', "f: 16777217 has more digits than a float keeps, and would become 16777216.0"),
        ('"f":true', "f: expected a number, found true"),
        ('"d":"1e999"', 'd: "1e999" is too large'),
        ('"d":1e-999', "d: 1e-999 is too small"),
        ('"d":9007199254740993', "d: 9007199254740993 has more digits"),
        ('"d":NaN', "d: NaN is not a JSON number"),
        ('"v":NaN', "v: NaN is not a JSON number"),
        ('"v":[-Infinity]', "v[0]: -Infinity is not a JSON number"),
        ('"v":1e999', "v: 1e999 is too large"),
        ('"v":{"id":1234567890123456789}', 'v["id"]: 1234567890123456789 has more digits'),
        ('"v":{"a":1,"a":2}', 'v["a"]: the key is given twice'),
        ('"v":"\\ud800"', 'v: "\\ud800" has half of a surrogate pair'),
        ('"v":{"\\udc00":1}', 'v["\\udc00"]: "\\udc00" has half'),
        ('"byId":{"1":"a"},"by_id":{"2":"b"}', "by_id: it is given twice, first as byId"),
        ('"byId":{"1":"a","01":"b"}', 'byId["01"]: the key is given twice'),
        ('"left":1,"right":null', "right: it shares the oneof choice with left"),
        ('"kind":1.5', "kind: expected an integer"),
        ('"kind":true', "kind: expected a value of the enum Row.Kind"),
        ('"next":{"next":[]}', "next.next: expected a JSON object, found an array"),
        ('"s":1.5', "s: expected a string, found 1.5"),
        ('"took":"1.0000000001s"', 'took: "1.0000000001s" is finer than the nanoseconds'),
        ('"took":"1.5e-3s"', "took: expected a duration"),
        ('"at":"2020-01-01T00:00:00.1e-2Z"', "at: expected a time"),
        ('"at":"2020-01-01T00:00:00+00:99"', "at: expected a time"),
        ('"at":"2020-02-30T00:00:00Z"', 'at: "2020-02-30T00:00:00Z" is out of range'),
        ('"mask":"a\\u2102"', "mask: expected paths"),
        (f'"any":{{{ROW},"b":"?"}}', "any.b: expected bytes"),
        (f'"any":{{{DURATION},"value":"1s","more":1}}', 'any: expected just "@type" and "value"'),
    ],
)
def test_what_would_change_is_refused(store, fields, cause):
    assert f"in: record 2 (line 3): field {cause}" in store(f"{{}}\n\n{{{fields}}}\n", fails=True).err


KEPT = {
    '"id":"9007199254740993.0"': '"id":"9007199254740993"',
    '"wrapped":9.007199254740993e15': '"wrapped":"9007199254740993"',
    '"list":[1.8446744073709551615e19,"+07"]': '"list":["18446744073709551615","7"]',
    '"f":3.4028235e+38': None,
    '"ratio":-3.4028235e+38': None,
    '"f":0.1': None,
    '"f":0.10000000149011612': '"f":0.1',
    '"f":123456790.0': None,
    '"d":0.10000000000000001': '"d":0.1',
    '"d":-0': '"d":-0.0',
    '"d":"-inf"': '"d":"-Infinity"',
    '"v":[1000000000000000000000000000000,null,{"a":[]}]': '"v":[1e+30,null,{"a":[]}]',
    '"b":"-_8"': '"b":"+/8="',
    f'"b":"{"A" * 76}\\nQQ==\\n"': f'"b":"{"A" * 76}QQ=="',
    '"s":"\\ud83d\\ude00"': '"s":"😀"',
    '"at":"2020-01-01T02:00:00.1230000000+02:00"': '"at":"2020-01-01T00:00:00.123Z"',
    '"took":"-0.000000001s","mask":"a.bC,d"': None,
    f'"any":{{{DURATION},"value":"1s"}}': None,
    f'"any":{{{ROW},"kind":7}}': None,
    '"left":null,"right":null': '"right":null',
    '"nulls":[null]': None,
}


def test_other_spellings_keep_their_values(store, gobypy):
    assert store("".join(f"{{{fields}}}\n" for fields in KEPT)).err == ""
    assert gobypy("view", "a.goby").text.splitlines() == [f"{{{back or fields}}}" for fields, back in KEPT.items()]


def test_rounding_is_told_once(store, gobypy):
    assert store('{}\n{"f":3.141592653589793}\n{"f":6.02214076e23}\n').err == (
        "gobypy: warning: in: record 2 (line 2): 3.141592653589793 has more digits than a float keeps, "
        "and became 3.1415927; others may be rounded too\n"
    )


@pytest.mark.parametrize(
    ("stored", "source"),
    [('{"id":"9007199254740992"}', '{"id":"9007199254740993.0"}'), ('{"b":"helloworlQ=="}', '{"b":"hello world!"}')],
)
def test_verify_against_sees_what_a_parser_would_change(store, gobypy, stored, source):
    store(stored)
    Path("source").write_text(source)
    gobypy("verify", "a.goby", "--against", "source", fails=True)


@pytest.mark.parametrize(("opening", "closing", "most"), [('{"a":', "}", 33), ("[", "]", 49)])
def test_whatever_depth_is_stored_can_be_restored(store, gobypy, opening, closing, most):
    def nested(depth):
        return f'{{"v":{opening * depth}true{closing * depth}}}\n'

    store(nested(most))
    assert gobypy("view", "a.goby").text == nested(most)
    for depth in (most + 1, 5000):
        assert "nested more than 100" in store(nested(depth), fails=True).err


def reads_back(records):
    from goby_py.columns.batch import Batch
    from goby_py.descriptors.schema import Schema
    from goby_tools.formats.json import messages as json_messages
    from goby_tools.formats.records import JsonRenderer

    message, roundings = type(records[0]), []
    batch = Batch.from_records(Schema.of(message).layout, [record.SerializeToString() for record in records])
    lines = JsonRenderer().render(batch)[0].decode().split("\n")[:-1]
    back = [json_messages.parse(line, message, roundings) for line in lines]
    assert roundings == []
    return lines, back


@given(st.integers(0, 2**32))
def test_the_runtime_reads_our_output_as_we_do(seed):
    rng = random.Random(seed)
    message = schemas.class_of(schemas.random_file(rng))
    lines, back = reads_back([schemas.random_record(rng, message) for _ in range(3)])
    assert back == [json_format.Parse(line, message()).SerializeToString(deterministic=True) for line in lines]


def test_every_float_that_we_print_reads_back():
    rng, row = random.Random(1), message_class(PROTO)
    edges = [exponent << 23 | rest for exponent in range(255) for rest in (0, 1, 2**23 - 1)]
    floats = [struct.unpack("f", struct.pack("I", bits))[0] for bits in edges + rng.sample(range(255 << 23), 3000)]
    records = [row(f=value, d=-value * rng.random() * 2.0 ** rng.randrange(-930, 890)) for value in floats]
    assert reads_back(records)[1] == [record.SerializeToString() for record in records]


def test_a_record_with_no_json_form_names_the_way_out(gobypy):
    record = message_class(PROTO)()
    record.v.number_value = float("nan")
    Path("a.goby").write_bytes(write([record], codec="none"))
    assert "--format protobuf" in gobypy("decompress", "a.goby", "-o", "a.json", fails=True).err


ROWS = [{"s": 'a"]},\\', "id": "1"}, {}, {"v": [[], {"{": "é"}]}]
LAYOUTS = {
    "array": json.dumps(ROWS),
    "indented array": json.dumps(ROWS, indent=1),
    "indented objects": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "several arrays": f"\n{json.dumps(ROWS[:1])}\n[]\n{json.dumps(ROWS[1:])}\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays_and_indented_json_are_stored_as_their_records(store, gobypy, layout):
    for data in (LAYOUTS[layout], gzip.compress(LAYOUTS[layout].replace("\n", "\r\n").encode("utf-16"))):
        store(data)
        assert list(map(json.loads, gobypy("view", "a.goby").text.splitlines())) == ROWS
        gobypy("verify", "a.goby", "--against", "in")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_blocks_may_end_anywhere(layout):
    from goby_tools.formats.json.cutting import json_records

    data = LAYOUTS[layout].replace("\n", "\r\n").encode()
    whole = list(json_records(data, [data], False))
    for size in range(1, 20):
        assert list(json_records(data, [data[at : at + size] for at in range(0, len(data), size)], False)) == whole


def test_an_array_is_read_as_it_comes():
    from goby_tools.formats.json.cutting import json_records

    def blocks():
        yield from [b"["] + [b'{"id":1},'] * 100
        raise InputError("read too far")

    assert next(json_records(b"[", blocks(), False)) == (1, b'{"id":1}')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[\n{},\n{}", "line 3: the file is cut short within its JSON array"),
        ('# An export.\n{"id":1}\n', "record 1 (line 1): Failed to load JSON: Expecting value"),
        ("[{}\n{}]", "line 2: expected a comma"),
        ("[{},\n]", "line 2: the JSON array has a comma too many"),
        ("[{},\n7]", "record 2 (line 2): expected a JSON object, found 7"),
        ('[{},\n{\n"s":"a\n}]', "line 3: a JSON string has no closing quote"),
        ('[{\n"list":[1}]', "line 2: expected ] in the JSON, found }"),
        ('{\n}\n{\n"s":"a', "line 3: the file is cut short within the record"),
        ('[{\n"id" 1}]', "record 1 (line 1): Failed to load JSON: Expecting ':' delimiter at line 2, column 6"),
        ('{}\n{\n"id":1}', "record 2 (line 2): Failed to load JSON: it ends early"),
    ],
)
def test_broken_layouts_are_named(store, text, cause):
    assert f"in: {cause}" in store(text, fails=True).err


@pytest.mark.parametrize(("size", "tail"), [(ord("["), b""), (ord("{"), b"\x28\x01")])
def test_protobuf_that_starts_like_json(store, gobypy, size, tail):
    length = size - 2 - len(tail)
    store(data := bytes([size, 10, length]) + b"{}".ljust(length) + tail)
    assert gobypy("decompress", "a.goby", "-o", "-").out == data
