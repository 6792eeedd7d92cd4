"""A file lists a required feature only from the first chunk that uses it."""

from pathlib import Path

import pytest

import goby_py
from goby_codecs.models.strings import Spelled
from goby_py.container.framing import Kind, unpack_metadata
from goby_py.engine import header
from goby_py.schemas.container_pb2 import Header
from support.archives import Pipe, chunks_of, message_class, write

FEATURE = "a-later-model"
ROW = 'syntax = "proto3"; message Row { uint32 number = 1; string text = 2; }'


@pytest.fixture
def later_release(monkeypatch):
    """One in which spelling strings out is new."""
    monkeypatch.setattr(Spelled, "features", frozenset([FEATURE]))
    monkeypatch.setattr(header, "FEATURES", frozenset([FEATURE]))
    return monkeypatch


def rows(plain, with_text):
    row = message_class(ROW)
    return [row(number=n, text=f"{n * 7919 % 1000} {'xyz'[n % 3]}" * (n >= plain)) for n in range(plain + with_text)]


def listed(data):
    """For each header, the records before it and its features."""
    headers = [chunk for chunk in chunks_of(data) if chunk.kind == Kind.HEADER]
    return [(chunk.first_record, list(unpack_metadata(chunk.payload, Header).required_features)) for chunk in headers]


def test_a_feature_is_listed_from_its_first_use(later_release):
    assert listed(write(rows(60, 0), chunk_records=20)) == [(0, [])]
    assert listed(write(rows(0, 60), chunk_records=20)) == [(0, [FEATURE])]
    data = write(rows(40, 60), chunk_records=20)
    assert listed(data) == [(0, []), (40, [FEATURE])]
    with goby_py.open(Pipe(data), message=message_class(ROW)) as archive:
        assert list(archive) == rows(40, 60)


def test_a_release_without_the_feature_says_upgrade(gobypy, later_release):
    Path("a.goby").write_bytes(write(rows(40, 60), chunk_records=20))
    later_release.setattr(header, "FEATURES", frozenset())
    with pytest.raises(goby_py.UnsupportedError, match=f"{FEATURE}.*upgrade goby-py"):
        goby_py.open("a.goby")


def test_features_follow_the_chunks_that_use_them(gobypy, later_release):
    Path("new.goby").write_bytes(write(rows(0, 20)))
    Path("plain.goby").write_bytes(write(rows(20, 0)))
    gobypy("concat", "plain.goby", "new.goby", "plain.goby", "-o", "joined.goby")
    assert listed(Path("joined.goby").read_bytes())[-1] == (20, [FEATURE])
    gobypy("recode", "new.goby", "--codec", "zstd", "-o", "recoded.goby")
    assert listed(Path("recoded.goby").read_bytes()) == [(0, [])]
    gobypy("append", "plain.goby", "new.goby")
    gobypy("append", "plain.goby", "new.goby", "--codec", "zstd")
    assert listed(Path("plain.goby").read_bytes()) == [(0, []), (20, [FEATURE]), (40, [FEATURE])]
