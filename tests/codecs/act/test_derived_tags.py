"""Tags that follow from the read and the reference cost next to nothing, and arrays come back in any type."""

import json
import random
from itertools import accumulate

import pytest

import goby_py
from support.commands import program

HEADER = "@SQ\tSN:chr1\tLN:20000\n"


def stored(gobypy, tmp_path, sam, *flags):
    """Return the bytes of each field, once the records have come back."""
    (tmp_path / "a.sam").write_text(sam)
    gobypy("compress", "a.sam", "-o", "a.goby", *flags)
    assert gobypy("decompress", "a.goby", "--format", "sam", "-o", "-", *flags).text == sam
    return json.loads(gobypy("info", "a.goby", "--json").text)["fields"]


def line(number, flag, start, cigar, bases, *tags):
    return "\t".join(map(str, [f"r{number}", flag, "chr1", start + 1, 60, cigar, "*", 0, 0, bases, "*", *tags])) + "\n"


@pytest.fixture(scope="module")
def genome():
    return "".join(random.Random(1).choices("ACGT", k=20000))


def test_md_with_long_deletions(gobypy, tmp_path, genome):
    def record(at):
        bases, md = genome[at : at + 50] + genome[at + 650 : at + 700], f"MD:Z:50^{genome[at + 50 : at + 650]}50"
        return line(at, 0, at, "50M600D50M", bases, md)

    assert stored(gobypy, tmp_path, HEADER + "".join(map(record, range(0, 600, 10))))["tags.MD"] < 20


@pytest.mark.parametrize("flags", [[], ["-r", "ref.fa"]], ids=["rebuilt", "given"])
def test_cs_and_de_of_minimap2(gobypy, tmp_path, genome, flags):
    rng = random.Random(2)

    def read(at):
        edits = (rng.choices([base, "", base + "A", "C"], [94, 2, 2, 2])[0] for base in genome[at : at + 500])
        bases = "".join(edits)
        return bases.translate(str.maketrans("ACGT", "TGCA"))[::-1] if at % 400 else bases

    (tmp_path / "ref.fa").write_text(f">chr1\n{genome}\n")
    (tmp_path / "a.fa").write_text("".join(f">r{at}\n{read(at)}\n" for at in range(0, 19400, 200)))
    (tmp_path / "raw.sam").write_bytes(program("minimap2", "-a", "--cs", "-t1", "ref.fa", "a.fa", cwd=tmp_path))
    sam = program("samtools", "view", "--no-PG", "-h", tmp_path / "raw.sam").decode()
    sizes = stored(gobypy, tmp_path, sam, *flags)
    assert (sam.count("cs:Z:"), sizes["tags.cs"] < 20, sizes["tags.de"] < 50) == (97, True, True), sizes


def test_bismark_calls(gobypy, tmp_path, genome):
    rng = random.Random(3)

    def record(start):
        own, converted, partner, ahead = ("G", "A", "C", -1) if start % 200 else ("C", "T", "G", 1)
        bases, calls = list(genome[start : start + 100]), ["."] * 100
        for at in range(100):
            if bases[at] == own:
                near, far = (genome[start + at + ahead * step] == partner for step in (1, 2))
                calls[at] = "Z" if near else "X" if far else "H"
                if rng.random() < 0.8:
                    bases[at], calls[at] = converted, calls[at].lower()
        return line(start, 0, start, "100M", "".join(bases), f"XM:Z:{''.join(calls)}", f"XG:Z:{own}{converted}")

    (tmp_path / "ref.fa").write_text(f">chr1\n{genome}\n")
    sam = HEADER + "".join(map(record, range(100, 10000, 100)))
    assert stored(gobypy, tmp_path, sam, "-r", "ref.fa")["tags.XM"] < 60


def test_arrays_of_one_name_in_several_types(gobypy, tmp_path):
    ranges = {"c": (-128, 127), "C": (0, 255), "s": (-32768, 32767), "S": (0, 65535), "i": (-1, 70000)}
    lines = [
        line(number, 4, 0, "*", "ACGT", f"xa:B:{letter}" + f",{low},{high}" + ",1,2,3" * 60, "xb:B:C")
        for number, (letter, (low, high)) in enumerate(list(ranges.items()) * 2)
    ]
    stored(gobypy, tmp_path, HEADER + "".join(lines))


def test_a_long_array_of_positions_is_coded_by_its_steps(gobypy, tmp_path):
    steps = random.Random(5).choices((100, 101), k=600)
    sam = HEADER + line(0, 4, 0, "*", "ACGT", "ns:B:S," + ",".join(map(str, accumulate(steps))))
    assert stored(gobypy, tmp_path, sam)["tags.ns"] < 150


def test_an_element_that_its_type_cannot_hold_is_kept(tmp_path):
    records = [goby_py.Alignment(tags=[{"name": "xa", "type": "UINT8_ARRAY", "integers": [*range(250, 300)]}])]
    with goby_py.create(tmp_path / "a.goby", goby_py.Alignment) as archive:
        archive.write(records[0])
    with goby_py.open(tmp_path / "a.goby") as archive:
        assert list(archive) == records


def test_a_chunk_unlike_the_first_gets_tables_of_its_own(gobypy, tmp_path):
    rng = random.Random(4)

    def record(number):
        bases, low = rng.choices("ACGT", k=rng.randrange(900, 1100)), 100 * (number >= 80)
        values = "".join(f",{low + 4 * 'ACGT'.index(base) + rng.randrange(2)}" for base in bases)
        return line(number, 0, 0, f"{len(bases)}M", "".join(bases), f"fi:B:C{values}")

    (tmp_path / "a.sam").write_text(sam := HEADER + "".join(map(record, range(160))))
    gobypy("compress", "a.sam", "-o", "a.goby", "--chunk-records", 80)
    assert gobypy("decompress", "a.goby", "--format", "sam", "-o", "-").text == sam
    assert json.loads(gobypy("info", "a.goby", "--json").text)["fields"]["tags.fi"] < 1.2 * 160_000 / 8
