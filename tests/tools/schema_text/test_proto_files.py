""".proto files, on their way in and out."""

import os
import shlex
from pathlib import Path

import pytest

import goby_py
from goby_py.descriptors.schema import Schema
from goby_tools.schema_text.compile import compile_schema
from support import schemas
from support.archives import write

TOP = """syntax = "proto2";
package shop.v1;
import public /* "none" */ "parts/dep.proto";
import "google/protobuf/descriptor.proto";
option java_package = "org.café";
extend google.protobuf.FieldOptions { optional string unit = 5000; repeated P limits = 5001; }
message T {
  message Before {}
  map<string, P> parts = 1;
  message Between { enum E { option allow_alias = true; A = 1; B = 1 [deprecated = true]; reserved 5 to max; } }
  optional int64 id = 2 [(unit) = "m\\"", (limits) = { x: 1 }, (limits) = { x: 2 }, json_name = "ID"];
  oneof choice { group Box = 3 [deprecated = true] { optional bytes raw = 1 [default = "\\377\\""]; } bool b = 4; }
  message After {}
  optional string s = 5 [default = "é\\n"];
  optional double d = 6 [default = -inf];
  extensions 100 to max;
  reserved 7, 9 to 11;
  reserved "old";
  extend T { repeated sint32 inner = 101 [packed = true]; }
}
extend T { optional group Extra = 100 { optional int32 n = 1; } }
service Shop { rpc Sell(stream T) returns (P); rpc Ask(T) returns (stream P) { option deprecated = true; } }
"""
DEP = """edition = "2023";
// é
import "last.proto";
message P { int32 x = 1;
  L l = 2 [features.message_encoding = DELIMITED];
  int32 y = 3 [features.field_presence = IMPLICIT];
}
"""
LAST = 'syntax = "proto3"; // A comment.\nmessage L { optional int32 z = 1; }\n'
LINE = '{"parts":{"a":{"x":1,"l":{"z":0}}},"ID":"1","[shop.v1.extra]":{"n":2}}\n'
SCHEMA = ["--schema", "top.proto", "--proto-path", "include", "--message", "T", "--codec", "none"]


def save(encoding="utf-8", newline="\n"):
    os.makedirs("include/parts", exist_ok=True)
    for path, text in (("top.proto", TOP), ("include/parts/dep.proto", DEP), ("last.proto", LAST)):
        Path(path).write_text(text, encoding=encoding, newline=newline)
    Path("in.jsonl").write_text(LINE)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-32", "\n"), ("utf-8-sig", "\r")])
def test_files_and_their_imports_are_read_as_people_save_them(gobypy, encoding, newline):
    save()
    expected = compile_schema("top.proto", "T", ["include"]).descriptors
    save(encoding, newline)
    assert compile_schema("top.proto", "T", ["include"]).descriptors == expected


def test_an_error_in_an_import_names_the_users_file(gobypy):
    save()
    Path("include/parts/dep.proto").write_text(DEP.replace("int32 x", "int33 x"), encoding="utf-16")
    error = gobypy("compress", "in.jsonl", "-o", "a.goby", *SCHEMA, fails=True).err
    assert "top.proto: it does not compile: include/parts/dep.proto:4:13" in error


def test_the_files_come_back_and_compile_to_the_same_schema(gobypy):
    save()
    gobypy("compress", "in.jsonl", "-o", "a.goby", *SCHEMA)
    assert "These are 3 files, which do not compile as one" in gobypy("schema", "a.goby").text
    flags = shlex.split(gobypy("schema", "a.goby", "-o", "out/").text)
    assert sorted(map(str, Path("out").rglob("*.proto"))) == ["out/last.proto", "out/parts/dep.proto", "out/top.proto"]
    gobypy("compress", "in.jsonl", "-o", "b.goby", *flags, "--codec", "none")
    assert Path("b.goby").read_bytes() == Path("a.goby").read_bytes()
    assert gobypy("view", "b.goby").text == LINE

    assert "the file exists" in gobypy("schema", "a.goby", "-o", "out", fails=True).err
    gobypy("schema", "a.goby", "-o", "out", "--force")
    assert "give -o DIR/" in gobypy("schema", "a.goby", "-o", "one.proto", fails=True).err
    assert "--check" in gobypy("schema", "a.goby", "-o", "new/", "--check", "a.goby", fails=True).err


def test_our_own_schema_comes_back(gobypy):
    Path("a.goby").write_bytes(write([], goby_py.Alignment, codec="none"))
    _, path, _, folder, _, name = shlex.split(gobypy("schema", "a.goby", "-o", "out/").text)
    assert compile_schema(path, name, [folder]).descriptors == Schema.of(goby_py.Alignment).descriptors


def test_a_stored_name_cannot_lead_out_of_the_folder(gobypy):
    from google.protobuf.descriptor_pb2 import FileDescriptorProto

    message = schemas.class_of(FileDescriptorProto(name="../out.proto", message_type=[{"name": "M0"}]))
    Path("a.goby").write_bytes(write([], message, codec="none"))
    assert "'../out.proto' is not" in gobypy("schema", "a.goby", "-o", "out/", fails=True).err
