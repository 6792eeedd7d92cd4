"""append, concat and merge keep what each read's header lines say of it. pysam reads the results."""

import json
from pathlib import Path

import pysam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import goby_py
from support import bams, sequences
from support.commands import GOBYPY, program
from support.sequences import sam_rows, save

COMMANDS = ["append", "concat", "merge"]
IDS = st.lists(st.sampled_from(["L", "L-2", "L-3", "L-2-2", "M"]), unique=True, max_size=4)
SEQUENCES = "@SQ\tSN:a\tLN:99\n@SQ\tSN:b\tLN:99\n"
SORTED = "@HD\tVN:1.6\tSO:coordinate\n" + SEQUENCES


def record(name, place="a", at=1, tags="", mate="*\t0"):
    return f"{name}\t0\t{place}\t{at}\t0\t4M\t{mate}\t0\tACGT\t*{tags}\n"


def join(gobypy, command, paths, *flags):
    """Leave the result in out.goby."""
    Path("out.goby").unlink(missing_ok=True)
    if command == "append":
        gobypy("compress", paths[0], "-o", "out.goby", *flags)
        gobypy("append", "out.goby", *paths[1:], *flags)
    else:
        for path in paths:
            gobypy("compress", path, "-fo", f"{path}.goby", *flags)
        gobypy(command, *(f"{path}.goby" for path in paths), "-o", "out.goby", *flags)


@st.composite
def files(draw):
    """The lines of a header, and records less their names."""
    names = sorted(draw(st.sets(st.sampled_from("abcd"), min_size=1)))
    programs, groups, choice = draw(IDS), draw(IDS), st.sampled_from("xy")

    def field(key, values):
        value = draw(st.sampled_from([*values, None]))
        return "" if value is None else f"\t{key}:{value}"

    lines = [f"@PG\tID:{own}\tPN:{draw(choice)}{field('PP', programs[:at])}\n" for at, own in enumerate(programs)]
    lines += [f"@RG\tID:{own}\tSM:{draw(choice)}{field('PG', programs)}\n" for own in groups]
    lines += [f"@CO\t{draw(choice)}{field('PG', programs)}\n"]
    header = "".join([*(f"@SQ\tSN:{name}\tLN:99\n" for name in names), *draw(st.permutations(lines))])
    places = sorted(draw(st.lists(st.tuples(st.sampled_from(names), st.integers(1, 9)), max_size=5)))
    mates = st.sampled_from(names).map("{}\t3".format)
    return header, [(*place, field("RG:Z", groups) + field("PG:Z", programs), draw(mates)) for place in places]


def meanings(path):
    """By read: its place, its mate's, its sample and the programs of it and of its group. Then the groups by read."""
    with pysam.AlignmentFile(path) as file:
        header, reads = file.header.to_dict(), list(file)
    groups, programs = ({line["ID"]: line for line in header.get(kind, [])} for kind in ("RG", "PG"))
    assert (len(groups), len(programs)) == (len(header.get("RG", [])), len(header.get("PG", [])))

    def chain(name):
        return [] if name is None else [programs[name]["PN"], *chain(programs[name].get("PP"))]

    found, ids = {}, {}
    for read in reads:
        tags = dict(read.get_tags())
        group = groups[tags["RG"]] if "RG" in tags else {}
        place = (read.reference_name, read.reference_start, read.next_reference_name)
        found[read.query_name] = (*place, group.get("SM"), chain(group.get("PG")), chain(tags.get("PG")))
        ids[read.query_name] = tags.get("RG"), tags.get("PG")
    return found, ids, header


@pytest.mark.parametrize("command", COMMANDS)
@settings(max_examples=settings.default.max_examples // 4)
@given(st.lists(files(), min_size=2, max_size=3))
def test_each_read_keeps_its_sample_and_its_programs(gobypy, command, drawn):
    paths = []
    for number, (header, records) in enumerate(drawn):
        lines = (record(f"r{number}.{at}", *own) for at, own in enumerate(records))
        path = save("in.sam", "@HD\tVN:1.6\tSO:coordinate\n" + header + "".join(lines))
        with pysam.AlignmentFile(path) as source, pysam.AlignmentFile(f"{number}.bam", "wb", template=source) as target:
            for read in source:
                target.write(read)
        paths.append(f"{number}.bam")
    join(gobypy, command, paths, "--codec", "gzip")
    gobypy("decompress", "out.goby", "-fo", "out.bam")
    found, ids, header = meanings("out.bam")
    wanted = {}
    for own, own_ids, own_header in map(meanings, paths):
        wanted |= own
        assert set(own_header["CO"]) <= set(header["CO"])
        for kind in (0, 1):
            pairs = {(old[kind], ids[name][kind]) for name, old in own_ids.items()}
            assert len(pairs) == len({old for old, _ in pairs}) == len({new for _, new in pairs})
    assert found == wanted
    order = [line["SN"] for line in header["SQ"]]
    places = [(order.index(name), position) for name, position, *_ in found.values()]
    assert header["HD"]["SO"] == ("coordinate" if places == sorted(places) else "unsorted")
    assert command != "merge" or places == sorted(places)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_new_id_is_not_one_that_the_input_has(gobypy, command):
    save("1.sam", SORTED + "@RG\tID:L\tSM:one\n" + record("x", at=50, tags="\tRG:Z:L"))
    groups = "@RG\tID:L\tSM:two\n@RG\tID:L-2\tSM:two\n"
    save("2.sam", SORTED + groups + record("y", at=6, tags="\tRG:Z:L") + record("z", at=7, tags="\tRG:Z:L-2"))
    join(gobypy, command, ["1.sam", "2.sam", "2.sam"])
    text = gobypy("view", "out.goby", "--header").text
    assert "@RG\tID:L\tSM:one\n@RG\tID:L-3\tSM:two\n@RG\tID:L-2\tSM:two\n" in text and text.count("@RG") == 3
    assert {(row[0], row[11]) for row in sam_rows(text)} == {("x", "RG:Z:L"), ("y", "RG:Z:L-3"), ("z", "RG:Z:L-2")}
    assert ("SO:coordinate" in text) == (command == "merge")


def test_programs_in_a_circle_are_renamed_together(gobypy):
    for name in "xy":
        text = f"@PG\tID:p\tPP:q\n@PG\tID:q\tPP:r\n@PG\tID:r\tPN:{name}\tPP:p\n"
        bams.save(f"{name}.bam", bams.header([], text.encode()))
    join(gobypy, "concat", ["x.bam", "y.bam"])
    gobypy("decompress", "out.goby", "-o", "out.bam")
    assert b"@PG\tID:p-2\tPP:q-2\n@PG\tID:q-2\tPP:r-2\n@PG\tID:r-2\tPN:y\tPP:p-2\n" in bams.content("out.bam")


def test_sequence_lines_add_up(gobypy):
    for name, fields in enumerate(["AN:1", f"AN:one,1\tM5:{'a' * 32}", f"M5:{'b' * 32}"]):
        save(f"{name}.sam", f"@SQ\tSN:a\tLN:99\t{fields}\n")
    join(gobypy, "append", ["0.sam", "1.sam"])
    assert gobypy("view", "out.goby", "--header").text == f"@SQ\tSN:a\tLN:99\tAN:1,one\tM5:{'a' * 32}\n"
    assert "2.sam: its sequence a has another MD5" in gobypy("append", "out.goby", "2.sam", fails=True).err


@pytest.mark.parametrize("command", ["append", "concat"])
@pytest.mark.parametrize(
    ("stated", "at", "wanted"),
    [
        ("SO:coordinate", 5, "SO:coordinate"),
        ("SO:coordinate", 4, "SO:unsorted"),
        ("SO:coordinate\tSS:coordinate:queryname", 5, "SO:coordinate"),
        ("SO:queryname\tSS:queryname:natural", 5, "SO:unsorted"),
        ("SO:unsorted\tGO:query", 5, "SO:unsorted"),
    ],
)
def test_the_stated_order_stays_true(gobypy, command, stated, at, wanted):
    header = f"@HD\tVN:1.6\t{stated}\n{SEQUENCES}"
    save("1.sam", header + record("x") + record("y", at=5))
    join(gobypy, command, ["1.sam", save("2.sam", header + record("x", at=at))], "--codec", "gzip")
    assert gobypy("view", "out.goby", "--header").text.startswith(f"@HD\tVN:1.6\t{wanted}\n")
    assert json.loads(gobypy("info", "out.goby", "--json").out)["sorted"] == (at == 5)


@pytest.mark.parametrize("flags", [[], ["--tier2"]])
@pytest.mark.parametrize("as_archive", [False, True])
def test_append_takes_new_sequences_and_another_order(gobypy, flags, as_archive):
    bases = {name: sequences.genome(99, seed) for seed, name in enumerate("abc")}
    flags = ["-r", save("ref.fa", sequences.fasta(bases)), *flags]
    rows = [record(name, name, 3, mate="a\t9").replace("ACGT", bases[name][2:6]) for name in "bcba"]
    gobypy("compress", save("1.sam", SORTED + rows[0]), "-o", "out.goby", *flags)
    added = save("2.sam", "".join(f"@SQ\tSN:{name}\tLN:99\n" for name in "cba") + "".join(rows[1:]))
    if as_archive:
        gobypy("compress", added, "-o", "2.goby", *flags)
    gobypy("append", "out.goby", *(["2.goby", *flags[:2]] if as_archive else [added, *flags]))
    save("renamed.fa", sequences.fasta({f"chr{name}": own for name, own in bases.items()}))
    found = sam_rows(gobypy("view", "out.goby", "-r", "renamed.fa").out)
    assert [(row[2], row[6], row[9]) for row in found] == [
        (name, "=" if name == "a" else "a", bases[name][2:6]) for name in "bcba"
    ]


def test_append_keeps_queries_and_too_many_hits_apart(gobypy):
    gobypy("compress", save("in.sam", SORTED + record("x") + record("y")), "--drop", "names", "-o", "out.goby")
    with goby_py.open("out.goby") as like:
        like._reader.header.message.too_many_hits.add(query_index=2, hits=7)
        with goby_py.create("hits.goby", goby_py.Alignment, like=like) as writer:
            for own in like:
                writer.write(own)
    gobypy("append", "out.goby", "hits.goby", "hits.goby")
    assert [row[0] for row in sam_rows(gobypy("view", "out.goby").out)] == list("012356")
    assert gobypy("hits", "out.goby").text == "4\t7\n7\t7\n"


@pytest.mark.parametrize(
    ("full", "empty"), [(SORTED + record("x"), SORTED), ("@r\nA\n+\nI\n", "")], ids=["sam", "fastq"]
)
def test_an_append_of_no_records_changes_none(gobypy, full, empty):
    join(gobypy, "append", [save("full", full), save("empty", empty), "empty"], "--codec", "gzip")
    gobypy("verify", "out.goby")
    assert gobypy("view", "out.goby", *["--header"] * bool(empty)).text == full


@pytest.mark.parametrize(("positions", "order"), [([], "coordinate"), ([4, 9], "coordinate"), ([3], "unsorted")])
def test_the_stated_order_stays_true_in_python(gobypy, positions, order):
    gobypy("compress", save("in.sam", SORTED + record("x", at=5)), "-o", "out.goby")
    with goby_py.append("out.goby", goby_py.Alignment) as writer:
        for position in positions:
            writer.write(goby_py.Alignment(name="y", reference_index=0, position=position))
    assert f"SO:{order}" in gobypy("view", "out.goby", "--header").text
    assert json.loads(gobypy("info", "out.goby", "--json").out)["sorted"] == (order == "coordinate")


def test_a_pipe_gives_the_joined_header(gobypy):
    save("1.sam", SORTED + "@RG\tID:L\tSM:one\n" + record("x", at=50, tags="\tRG:Z:L"))
    save("2.sam", "@SQ\tSN:c\tLN:9\n@SQ\tSN:a\tLN:99\n@RG\tID:L\tSM:two\n" + record("y", "c") + record("z"))
    join(gobypy, "append", ["1.sam", "2.sam"])
    piped = program(*GOBYPY, "view", "-", "--header", input=Path("out.goby").read_bytes())
    assert piped == gobypy("view", "out.goby", "--header").out and b"SM:two" in piped
