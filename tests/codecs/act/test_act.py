"""The planner finds the structure that is planted in a column."""

import io
import random

import pytest

import goby_py
from goby_py.container.framing import Kind
from support.archives import chunks_of, message_class, read, wire, write
from support.sequences import genome

ROW = """syntax = "proto3"; message Row {
  sint64 a = 1; sint64 b = 2; sint64 c = 3; string key = 4; string label = 5; double price = 6;
  sint64 d = 7; sint64 e = 8; sint64 f = 9;
}"""
COUNT = 3000


def sizes(records, **settings):
    data = write(records, **settings)
    assert wire(read(data)) == wire(records)
    with goby_py.open(io.BytesIO(data)) as archive:
        return archive._reader.container.index.field_sizes


def table(make, count=COUNT):
    rng, row = random.Random(1), message_class(ROW)
    return [row(**make(rng, number)) for number in range(count)]


def test_a_linear_relation_costs_nothing():
    found = sizes(
        table(lambda rng, _: {"a": (a := rng.getrandbits(20)), "b": (b := rng.getrandbits(20)), "c": a - b + 9})
    )
    assert found["c"] < 20 < 2 * COUNT < found["a"]


def test_a_column_that_another_determines_costs_only_its_learning():
    names = [random.Random(number).randbytes(6).hex() for number in range(30)]
    found = sizes(table(lambda rng, _: {"a": (a := rng.randrange(30)), "label": names[a]}))
    assert found["label"] < 450 < COUNT // 2 < found["a"]


def test_decimal_floats_and_numbered_names_cost_their_digits():
    found = sizes(
        table(
            lambda rng, number: {"price": rng.randrange(2**16) / 100, "key": f"run7:{number:06}:{rng.randrange(256)}"}
        )
    )
    assert found["price"] < 2.05 * COUNT
    assert found["key"] < 1.05 * COUNT


def test_templates_are_found_and_can_be_turned_off():
    def make(rng, number):
        if number == 0 or rng.random() < 0.3:
            current.update({name: rng.getrandbits(24) for name in "abcdef"})
        return current

    current = {}
    with_templates, without = sizes(table(make)), sizes(table(make), options={"templates": False})
    assert with_templates["(templates)"] > 0 == without["(templates)"]
    assert with_templates.total() < without.total()


@pytest.mark.parametrize("threads", [1, 4])
def test_the_plan_follows_data_that_changes(threads):
    def make(rng, number):
        a = rng.getrandbits(16)
        return {
            "a": a,
            "b": a if number < 2000 else number,
            "label": rng.choice(["x" * 40, "y" * 40]) + str(number // 2000),
        }

    records = table(make, 12_000)
    data = write(records, chunk_records=200, threads=threads)
    assert data == write(records, chunk_records=200, threads=2)
    assert wire(read(data)) == wire(records)
    last = [chunk for chunk in chunks_of(data) if chunk.kind == Kind.RECORDS][-1]
    assert len(last.payload) < 200 * 2 + 200


def test_alignments_that_bam_could_not_hold_are_kept():
    odd = [
        goby_py.Alignment(name="a", bases="acgt?", position=2**50, cigar=[{"kind": "MATCH", "length": 5}])
        for _ in range(7)
    ]
    odd[1].cigar.add(length=2**32 - 1)
    odd[2].tags.add(name="long", integer=1)
    odd[3].tags.add(name="XX", type="UINT8", integer=-(2**60))
    odd[4].tags.add(name="XX", type="STRING", text="a", real=1)
    odd[5].variations.add(read_offset=1, bases="T")
    odd[6].ClearField("bases")
    for chunk_records in (1, 7):
        assert wire(read(write(odd, chunk_records=chunk_records))) == wire(odd)


def test_unaligned_reads_gain_from_their_overlaps():
    bases, rng = genome(20_000), random.Random(1)
    starts = [rng.randrange(19_000) for _ in range(7000)]
    records = [goby_py.Alignment(flag=4, bases=bases[start : start + 160]) for start in starts]
    data = write(records)
    assert 8 * len(data) < 160 * len(records) and wire(read(data)) == wire(records)
