"""Indexes and headers that have right checksums, and values that no writer gives."""

import gzip
from pathlib import Path

import pytest
import zstandard

from goby_py.container.framing import pack_metadata, unpack_metadata, unpack_zstd
from goby_py.schemas.container_pb2 import GzipRecipe
from support import samples
from support.archives import chunks_of, rebuilt, with_index
from support.fuzzing import read_mounted
from support.sequences import save

HUGE = 2**64 - 1


def spoiled(gobypy, arguments, change):
    samples.write_inputs(6)
    gobypy("compress", *arguments.split(), "-o", "a.goby", "--codec", "zstd", "--chunk-records", 1)
    return save("bad.goby", with_index(Path("a.goby").read_bytes(), change))


def first_is(values, value):
    values[0] = value


@pytest.mark.parametrize(
    ("source", "change", "command", "cause"),
    [
        ("in.sam", lambda index: first_is(index.tallies.marked, 2), "idxstats", "no chunk can have"),
        ("in.sam", lambda index: first_is(index.tallies.sizes, HUGE), "info", "no chunk can have"),
        ("in.sam", lambda index: first_is(index.record_counts, 2**32 - 1), "info", "a record count"),
        ("g0.fa", lambda index: first_is(index.coverage.sequences, 5), "list", "lacks a sequence"),
    ],
)
def test_an_impossible_value_is_refused(gobypy, source, change, command, cause):
    assert cause in gobypy(command, spoiled(gobypy, source, change), fails=True).err


@pytest.mark.parametrize("source", ["in.sam", "g0.fa"])
def test_a_span_past_all_positions_leaves_the_files_readable(gobypy, source):
    assert read_mounted(spoiled(gobypy, source, lambda index: first_is(index.coverage.lengths, HUGE)))


def test_the_sizes_of_fields_may_add_up_to_anything(gobypy):
    spoiled(gobypy, "in.sam", lambda index: setattr(index.field_sizes[0], "size", HUGE))
    gobypy("concat", "bad.goby", "bad.goby", "-o", "twice.goby")
    assert gobypy("view", "twice.goby").out == 2 * gobypy("view", "a.goby").out


@pytest.mark.parametrize("header", [b"", b"\x1f\x8b\7" + bytes(7), b"\x1f\x8b\x08" + bytes(8)])
def test_a_recipe_cannot_give_a_file_that_is_not_gzip(gobypy, header):
    def change(index):
        recipe = unpack_metadata(index.originals[0].recipe, GzipRecipe)
        recipe.methods[0].header = header
        index.originals[0].recipe = pack_metadata(recipe)

    save("r.fq.gz", gzip.compress(text := b"@r\nACGT\n+\nIIII\n"))
    spoiled(gobypy, "r.fq.gz --keep-md5", change)
    assert "give --level" in gobypy("decompress", "bad.goby", "-o", "back/", fails=True).err
    gobypy("decompress", "bad.goby", "-o", "back/", "--level", 1)
    assert gzip.decompress(Path("back/r.fq.gz").read_bytes()) == text


@pytest.mark.parametrize(
    ("old", "new", "cause"), [(b"reads.proto", b"rea\xc6s.proto", "not UTF-8"), (b"fastq", b"fastz", "fastz")]
)
def test_an_odd_name_in_the_header(gobypy, old, new, cause):
    gobypy("compress", save("r.fq", "@r\nACGT\n+\nIIII\n"), "-o", "a.goby", "--codec", "zstd")
    first, *rest = chunks_of(Path("a.goby").read_bytes())
    header = zstandard.compress(unpack_zstd(first.payload).replace(old, new))
    save("bad.goby", rebuilt([first._replace(payload=header), *rest]))
    assert cause in gobypy("decompress", "bad.goby", "-o", "back/", fails=True).err
