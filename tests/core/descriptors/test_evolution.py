import random
from contextlib import suppress
from pathlib import Path

import pytest
from google.protobuf.unknown_fields import UnknownFieldSet
from hypothesis import given, settings
from hypothesis import strategies as st

import goby_py
from goby_py import kinds
from goby_py.descriptors.evolution import conflicts
from goby_py.descriptors.schema import Schema
from support import schemas
from support.archives import message_class, read, write


def changes(old, new):
    classes = (message_class(f'syntax = "proto2"; message Row {{ {body} }}') for body in (old, new))
    return conflicts(*(message.DESCRIPTOR for message in classes))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("optional int32 a = 1;", "optional int32 a = 1; repeated string b = 2;"),
        ("optional int32 a = 1; optional int32 b = 2;", "optional int32 a = 1; reserved 2;"),
        ("optional int32 a = 1; optional string b = 2;", "optional int64 a = 1; optional bytes b = 2;"),
        ("optional int32 a = 1;", "repeated int32 a = 1 [packed = true];"),
        ("optional int32 a = 1;", "oneof choice { int32 a = 1; string b = 2; }"),
        ("optional Row next = 1;", "optional Row next = 1; optional bool more = 2;"),
    ],
)
def test_compatible(old, new):
    assert changes(old, new) == []


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("optional int32 a = 1;", "optional int32 b = 1;", "field a: its number, 1, is reused by b"),
        ("optional int32 a = 1;", "optional int32 a = 2;", "field a: its number changes from 1 to 2"),
        (
            "optional int32 a = 1;",
            "optional float a = 1;",
            "field a: its wire type changes from varint (int32) to 32-bit (float)",
        ),
        ("optional int32 a = 1;", "optional sint32 a = 1;", "field a: its type changes from int32 to sint32"),
        ("optional int64 a = 1;", "optional int32 a = 1;", "field a: its type changes from int64 to int32"),
        ("repeated int32 a = 1;", "optional int32 a = 1;", "field a: it is no longer repeated"),
        ("optional int32 a = 1;", "required int32 a = 1;", "field a: it becomes required"),
        ("required int32 a = 1;", "", "field a: it is required and was removed"),
        ("", "required int32 a = 1;", "field a: it is new and required, so older records lack it"),
        ("optional int32 a = 1;", "optional int32 a = 1 [default = 4];", "field a: its default changes from 0 to 4"),
        (
            "optional bool a = 1; optional bool b = 2;",
            "oneof c { bool a = 1; bool b = 2; }",
            "field b: it moves into a oneof with a",
        ),
        (
            "message P { optional bool x = 1; } repeated P p = 1;",
            "message P { optional bool y = 1; } repeated P p = 1;",
            "field p.x: its number, 1, is reused by y",
        ),
    ],
)
def test_incompatible(old, new, expected):
    assert changes(old, new) == [expected]


def proto2(body):
    return f'syntax = "proto2"; message Row {{ {body} }}'


def proto3(body, imported=None):
    imports = f'import "google/protobuf/{imported}.proto";' if imported else ""
    return f'syntax = "proto3"; {imports} message Row {{ {body} }}'


def enum(values):
    return proto3(f"enum K {{ NONE = 0; {values} }} K k = 1;")


OLD, SWAPPED, GROWN = enum("A = 1; B = 2;"), enum("B = 1; A = 2;"), enum("A = 1; B = 2; C = 3;")
CLOSED = proto2("enum K { NONE = 0; A = 1; B = 2; } optional K k = 1;")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (OLD, SWAPPED, "k: its value A changes from 1 to 2, so it is read as B"),
        (OLD, enum("A = 1; C = 2;"), "k: its value B is read as C"),
        (GROWN, OLD, "k: its value C was removed"),
        (OLD, CLOSED, "k: it becomes a closed enum"),
        (proto2("optional int32 k = 1;"), CLOSED, "k: it becomes a closed enum"),
        (CLOSED, CLOSED.replace("NONE = 0; A = 1;", "A = 1; NONE = 0;"), "k: its default changes from 0 to 1"),
        (proto3("int32 a = 1;"), proto2("optional int32 a = 1 [default = 4];"), "a: its default changes from 0 to 4"),
        (proto2("optional int32 a = 1 [default = 4];"), proto2("optional int64 a = 1;"), "a: its default changes"),
        (proto3("optional int32 a = 1;"), proto3("int32 a = 1;"), "a: it loses its presence"),
        (proto2("repeated string a = 1;"), proto3("repeated string a = 1;"), "a: it must now be UTF-8"),
        (proto3("int32 a = 1;"), proto3('int32 a = 1 [json_name = "b"];'), "a: its JSON name changes from a to b"),
        (
            proto3("message P { int32 key = 1; int32 value = 2; } repeated P a = 1;"),
            proto3("map<int32, int32> a = 1;"),
            "a: it becomes a map",
        ),
        (
            proto3("google.protobuf.Timestamp a = 1;", "timestamp"),
            proto3("google.protobuf.Duration a = 1;", "duration"),
            "a: its type changes from google.protobuf.Timestamp to google.protobuf.Duration",
        ),
        (
            proto2("extensions 5; extend Row { optional int32 a = 5; }"),
            proto2("extensions 5; extend Row { optional sint32 a = 5; }"),
            "[Row.a]: its type changes from int32 to sint32",
        ),
        (
            proto3("google.protobuf.Any a = 1; message P { int32 x = 1; }", "any"),
            proto3("google.protobuf.Any a = 1; message P { sint32 x = 1; }", "any"),
            "a.[Row.P].x: its type changes from int32 to sint32",
        ),
    ],
)
def test_a_value_that_reads_otherwise(old, new, expected):
    assert conflicts(message_class(old).DESCRIPTOR, message_class(new).DESCRIPTOR)[0].startswith(f"field {expected}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (OLD, GROWN),
        (OLD, proto3("int64 k = 1;")),
        (OLD, enum("option allow_alias = true; A = 1; FIRST = 1; B = 2;")),
        (proto3("int32 a = 1;"), proto3("optional int32 a = 1;")),
        (proto2("map<int32, bytes> a = 1;"), proto3("map<int32, bytes> a = 1;")),
        (proto2('optional string a = 1 [default = "é"];'), proto2('optional bytes a = 1 [default = "é"];')),
    ],
)
def test_a_value_that_reads_the_same(old, new):
    assert conflicts(message_class(old).DESCRIPTOR, message_class(new).DESCRIPTOR) == []


def test_writers_refuse_a_misreading_and_open_warns(gobypy, caplog):
    old, swapped = message_class(OLD), message_class(SWAPPED)
    Path("a.goby").write_bytes(stored := write([old(k="A")], codec="none"))
    Path("b.goby").write_bytes(write([swapped(k="A")], codec="none"))
    Path("swapped.proto").write_text(SWAPPED)
    assert gobypy("schema", "a.goby", "--check", "swapped.proto", fails=None).status == 1
    assert "read as B" in gobypy("append", "a.goby", "b.goby", fails=True).err
    assert "read as B" in gobypy("concat", "a.goby", "b.goby", "-o", "c.goby", fails=True).err
    with pytest.raises(goby_py.SchemaError, match="read as B"):
        goby_py.append("a.goby", swapped)
    assert Path("a.goby").read_bytes() == stored

    assert read(stored, message=swapped) == [swapped(k="B")]
    assert [(item.name, "read as B" in item.message) for item in caplog.records] == [("goby_py", True)]


def test_an_older_enum_appends_and_the_newer_names_stay(gobypy):
    Path("a.goby").write_bytes(write([message_class(GROWN)(k="C")], codec="none"))
    with goby_py.append("a.goby", message_class(OLD)) as writer:
        writer.write(message_class(OLD)(k="B"))
    assert gobypy("view", "a.goby").text == '{"k":"C"}\n{"k":"B"}\n'


def test_an_archive_that_was_appended_to_with_a_misreading_still_opens(gobypy, monkeypatch):
    Path("a.goby").write_bytes(write([message_class(OLD)(k="A")], codec="none"))
    with monkeypatch.context() as unchecked:
        unchecked.setattr("goby_py.descriptors.evolution.later", lambda old, new: new)
        with goby_py.append("a.goby", message_class(SWAPPED)) as writer:
            writer.write(message_class(SWAPPED)(k="A"))
    with goby_py.append("a.goby") as writer:
        writer.write(message_class(SWAPPED)(k="NONE"))
    assert [record.k for record in read(Path("a.goby").read_bytes())] == [1, 2, 0]
    gobypy("verify", "a.goby")


def test_a_misreading_does_not_change_the_kind():
    without_presence = message_class('syntax = "proto3"; package goby; message Read { string name = 2; }', "Read")
    assert conflicts(goby_py.Read.DESCRIPTOR, without_presence.DESCRIPTOR)
    assert kinds.of(Schema.of(without_presence)).name == "reads"


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_a_compatible_change_reads_every_value_the_same(seed):
    rng = random.Random(seed)
    old = schemas.class_of(file := schemas.random_file(rng))
    stored = [schemas.random_record(rng, old, 2).SerializeToString() for _ in range(8)]
    for _ in range(5):
        new = None
        with suppress(TypeError):  # Not every change leaves a valid schema.
            new = schemas.class_of(schemas.changed(rng, file))
        if new is not None and not conflicts(old.DESCRIPTOR, new.DESCRIPTOR):
            for record in stored:
                assert_same(old.FromString(record), new.FromString(record))


def assert_same(before, after):
    for field in before.DESCRIPTOR.fields:
        twin = after.DESCRIPTOR.fields_by_name.get(field.name)
        if twin is None or hides_a_value(before, field):
            continue
        one, other = getattr(before, field.name), getattr(after, field.name)
        is_set, stays_set = field in dict(before.ListFields()), twin in dict(after.ListFields())
        assert is_set == stays_set, field.name
        if hasattr(one, "keys"):
            assert len(one) == len(other)
            if not hasattr(other, "keys"):
                continue
            pairs = [(one[key], other[key]) for key in one]
            field, twin = field.message_type.fields_by_name["value"], twin.message_type.fields_by_name["value"]
        elif twin.is_repeated:
            pairs = zip(one if field.is_repeated else [one] * is_set, other, strict=True)
        else:
            pairs = [(one, other)] if is_set or not field.message_type else []
        for value, seen in pairs:
            if field.message_type:
                assert_same(value, seen)
            elif field.enum_type and twin.enum_type and value in field.enum_type.values_by_number:
                assert twin.enum_type.values_by_number[seen].name == field.enum_type.values_by_number[value].name
            else:
                assert plain(value) == plain(seen), field.name


def hides_a_value(record, field):
    """A closed enum keeps a number that it lacks among the unknown fields, where a later schema may find it."""
    return any(unknown.field_number == field.number for unknown in UnknownFieldSet(record))


def plain(value):
    return value.encode() if isinstance(value, str) else repr(value) if isinstance(value, float) else value
