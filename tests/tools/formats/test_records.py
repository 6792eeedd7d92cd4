"""Any schema, from the command line."""

import json
import random
from pathlib import Path

import pytest

from goby_py.descriptors import evolution
from goby_py.descriptors.schema import Schema
from goby_tools.schema_text.compile import compile_schema
from goby_tools.schema_text.print import print_schema
from support import schemas
from support.archives import CODECS

PROTO = """syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
message Sale { int64 id = 1; string item_name = 2; map<string, double> prices = 3; google.protobuf.Timestamp at = 4; }
message Other {}
"""
LINES = (
    '{"id":"1","itemName":"café","prices":{"a":"NaN"},"at":"2020-01-02T03:04:05Z"}\n{}\n{"id":"-9223372036854775808"}\n'
)
SCHEMA = ["--schema", "shop.proto", "--message", "Sale"]


@pytest.fixture(autouse=True)
def files(gobypy):
    Path("shop.proto").write_text(PROTO)
    Path("in.jsonl").write_text(LINES)


@pytest.mark.parametrize("codec", CODECS)
def test_json_lines_and_delimited_protobuf(gobypy, codec):
    gobypy("compress", "in.jsonl", "-o", "a.goby", "--codec", codec, *SCHEMA)
    assert gobypy("view", "a.goby").text == gobypy("decompress", "a.goby", "-o", "-").text == LINES
    gobypy("decompress", "a.goby", "-o", "a.pb.gz")
    gobypy("compress", "a.pb.gz", "-o", "b.goby", "--codec", codec, *SCHEMA)
    assert gobypy("decompress", "b.goby", "-o", "-").out.endswith(b"\x00\x0b\x08" + b"\x80" * 9 + b"\x01")
    assert gobypy("view", "b.goby", "--format", "json").text == LINES


def test_a_first_record_whose_length_is_a_brace(gobypy):
    Path("in.pb").write_bytes(data := b"{\x12\x79" + b"x" * 121)
    gobypy("compress", "in.pb", "-o", "a.goby", *SCHEMA)
    assert gobypy("decompress", "a.goby", "-o", "-").out == data


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{}\n\n{"id": \n', "record 2 (line 3): Failed to load JSON"),
        (b'{}\n{"colour": 1}\n', 'record 2 (line 2): Message type "shop.Sale" has no field named "colour"'),
        (b"{}\n[1]\n", "record 2 (line 2): expected a JSON object"),
        (b'{}\n{"itemName": "caf\xe9"}\n', "record 2 (line 2): byte 18 is not UTF-8"),
        (b"\x02\x08\x01\x02\x12\x05", "record 2 (at byte 3): Error parsing message"),
        (b"\x02\x08\x01\x05\x08", "record 2 (at byte 3): the file is cut short"),
    ],
)
def test_a_bad_record_is_named_by_number(gobypy, content, cause):
    Path("bad").write_bytes(content)
    assert f"bad: {cause}" in gobypy("compress", "bad", "-o", "a.goby", *SCHEMA, fails=True).err


def test_schema_errors(gobypy):
    assert "need their schema" in gobypy("compress", "in.jsonl", "-o", "a.goby", fails=True).err
    assert (
        "it has: shop.Sale, shop.Other" in gobypy("compress", "in.jsonl", "-o", "a.goby", *SCHEMA[:2], fails=True).err
    )
    Path("shop.proto").write_text(PROTO.replace("int64 id", "int65 id"))
    assert "shop.proto:4:16" in gobypy("compress", "in.jsonl", "-o", "a.goby", *SCHEMA, fails=True).err


def test_schema_check_recode_and_append(gobypy):
    gobypy("compress", "in.jsonl", "-o", "a.goby", *SCHEMA)
    Path("bad.proto").write_text(PROTO.replace("int64 id", "string id").replace("item_name", "title"))
    result = gobypy("schema", "a.goby", "--check", "bad.proto", fails=None)
    assert (result.status, [line.split(":")[0] for line in result.text.splitlines()]) == (
        1,
        ["field id", "field item_name"],
    )
    assert (
        "field id"
        in gobypy("append", "a.goby", "in.jsonl", "--schema", "bad.proto", "--message", "Sale", fails=True).err
    )

    Path("shop.proto").write_text(PROTO.replace("at = 4;", "at = 4; bool paid = 5;"))
    Path("new.jsonl").write_text('{"paid":true}\n')
    assert "is compatible" in gobypy("schema", "a.goby", "--check", "shop.proto").text
    gobypy("append", "a.goby", "new.jsonl", *SCHEMA)
    gobypy("append", "a.goby", "new.jsonl")
    gobypy("recode", "a.goby", "-o", "b.goby", "--codec", "bzip2", "--chunk-records", 2)
    assert gobypy("view", "b.goby").text == LINES + '{"paid":true}\n' * 2
    assert "  bool paid = 5;\n" in gobypy("schema", "b.goby").text
    summary = json.loads(gobypy("info", "b.goby", "--json").out)
    assert (summary["records"], summary["chunks"], summary["codecs"]) == (5, 3, ["bzip2"])


@pytest.mark.parametrize("seed", range(10))
def test_a_printed_schema_compiles_to_the_same_columns(seed):
    schema = Schema.of(schemas.class_of(schemas.random_file(random.Random(seed))))
    Path("printed.proto").write_text(print_schema(schema))
    again = compile_schema("printed.proto", "M0").descriptor
    assert evolution.extends(again, schema.descriptor) and evolution.extends(schema.descriptor, again)


def test_json_has_the_keys_of_maps_in_order(gobypy):
    Path("map.proto").write_text('syntax = "proto3"; message Row { int32 z = 1; map<string, Row> a = 2; }')
    inner = ",".join(f'"{key}":{{"z":1}}' for key in "abcdefgh")
    Path("in.json").write_text(line := f'{{"z":2,"a":{{"x":{{"z":3,"a":{{{inner}}}}},"y":{{}}}}}}\n')
    gobypy("compress", "in.json", "--schema", "map.proto", "-o", "a.goby")
    assert gobypy("view", "a.goby", "--format", "json").text == line
