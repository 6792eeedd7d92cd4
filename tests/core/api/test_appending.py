from pathlib import Path

import pytest

import goby_py
from support.archives import message_class, write
from support.commands import ROOT


def test_appending_nothing_leaves_the_archive_readable(tmp_path):
    with goby_py.create(tmp_path / "a.goby", goby_py.Read, codec="none") as writer:
        writer.write(goby_py.Read(name="only"))
    goby_py.append(tmp_path / "a.goby").close()
    with goby_py.open(tmp_path / "a.goby") as archive:
        assert [read.name for read in archive] == ["only"]


def test_the_two_indexes_of_release_0_1_0_are_read():
    path = ROOT / "spec" / "conformance" / "valid" / "013-append-of-nothing.goby"
    with goby_py.open(path) as archive:
        assert [note.number for note in archive] == [0, 7, 14, 21, 28]


def test_a_number_that_an_earlier_schema_used_is_not_used_again(gobypy):
    fields = ["int32 old = 2;", "int32 more = 3;", "int32 more = 3; sint32 new = 2;"]
    first, second, third = (message_class(f'syntax = "proto3"; message Row {{ {text} }}') for text in fields)
    for name, record in (("a", first(old=5)), ("b", second(more=1)), ("c", third(new=1))):
        Path(f"{name}.goby").write_bytes(write([record]))
    cause = "its number, 2, is reused by new"
    assert cause in gobypy("concat", "a.goby", "b.goby", "c.goby", "-o", "all.goby", fails=True).err
    assert cause in gobypy("append", "a.goby", "b.goby", "c.goby", fails=True).err
    gobypy("append", "a.goby", "b.goby")
    assert cause in gobypy("append", "a.goby", "c.goby", fails=True).err
    assert cause in gobypy("concat", "a.goby", "c.goby", "-o", "all.goby", fails=True).err
    assert cause in gobypy("schema", "a.goby", "--check", "c.goby", fails=None).text
    with pytest.raises(goby_py.SchemaError, match=cause):
        goby_py.append("a.goby", third)
