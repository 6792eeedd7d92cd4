import pytest

from goby_py.evolution import conflicts
from support.archives import message_class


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
