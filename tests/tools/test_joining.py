import random
from pathlib import Path

import pytest

import goby_py
from support import sequences
from support.archives import message_class, record_chunks, wire
from support.commands import ROOT, each_of_corpus, program
from support.sequences import sam_rows, save

ORDERS = pytest.mark.parametrize(("by", "flags"), [("coordinate", []), ("name", ["-n"])])


def sam(rows, header="@SQ\tSN:a\tLN:99\n@SQ\tSN:b\tLN:99\n"):
    return header + "".join(
        f"{name}\t{flag}\t{place}\t{at}\t0\t1M\t*\t0\t0\tA\t*{tags}\n" for name, flag, place, at, tags in rows
    )


def crowded(seed, count=3000):
    """Records with many ties, in names and in places."""
    rng = random.Random(seed)
    names = ["r", "r1", "r2", "r10", "r1:5", "r1:12", "r1a", "R1", "r_", "9", "10", "r+", "r123456789012345678901234"]
    places = [("a", 1), ("a", 5), ("b", 2), ("b", 70), ("*", 0)]
    rows = []
    for number in range(count):
        place, at = rng.choice(places)
        flag = rng.choice([0, 16, 65, 81, 129, 145]) | 4 * (place == "*")
        rows.append((rng.choice(names), flag, place, at, f"\tXN:i:{number}\tXP:Z:{seed}{'x' * 300}"))
    return sam(rows)


@ORDERS
@pytest.mark.parametrize("memory", ["1M", "1G"])
def test_sort_agrees_with_samtools(gobypy, by, flags, memory):
    gobypy("compress", save("in.sam", crowded(1)), "-o", "in.goby", "--chunk-records", 200)
    gobypy("sort", "in.goby", "--by", by, "--memory", memory, "-o", "out.goby")
    assert gobypy("view", "out.goby", "--header").out == program(
        "samtools", "sort", "--no-PG", *flags, "-O", "sam", "in.sam"
    )


@each_of_corpus("alignments/deep-chrm.bam")
def test_a_real_file_sorts_by_name_and_back(gobypy, path):
    gobypy("compress", path, "-o", "in.goby")
    gobypy("sort", "in.goby", "--by", "name", "-o", "named.goby")
    gobypy("sort", "named.goby", "--memory", "4M", "-o", "back.goby")
    program("samtools", "sort", "-n", "-o", "named.bam", path)
    program("samtools", "sort", "-o", "back.bam", "named.bam")
    for name in ("named", "back"):
        assert gobypy("view", f"{name}.goby").out == program("samtools", "view", f"{name}.bam")
    assert "sorted by position" in gobypy("info", "back.goby").text


@ORDERS
def test_merge_agrees_with_samtools(gobypy, by, flags):
    for seed, count in enumerate([700, 0, 90, 400]):
        program("samtools", "sort", *flags, "-o", f"{seed}.bam", save("in.sam", crowded(seed, count)))
        gobypy("compress", f"{seed}.bam", "-o", f"{seed}.goby", "--chunk-records", 50 + seed)
    gobypy("merge", *(f"{seed}.goby" for seed in range(4)), "-o", "out.goby")
    merged = program("samtools", "merge", *flags, "-O", "sam", "-", *(f"{seed}.bam" for seed in range(4)))
    assert sam_rows(gobypy("view", "out.goby").out) == sam_rows(merged)


def test_merge_agrees_with_samtools_where_strands_are_in_no_order(gobypy):
    for name, flags in (("x", [16, 0, 0, 16]), ("y", [0, 16, 0])):
        rows = [(f"{name}{number}", flag, "a", 1, "") for number, flag in enumerate(flags)]
        gobypy("compress", save(f"{name}.sam", sam(rows)), "-o", f"{name}.goby", "--chunk-records", 1)
    gobypy("merge", "x.goby", "y.goby", "-o", "out.goby")
    assert sam_rows(gobypy("view", "out.goby").out) == sam_rows(
        program("samtools", "merge", "-O", "sam", "-", "x.sam", "y.sam")
    )


@pytest.mark.parametrize("command", ["merge", "concat"])
def test_headers_are_reconciled(gobypy, command):
    save("x.sam", sam([("x", 0, "b", 9, "\tRG:Z:g")], "@SQ\tSN:a\tLN:99\n@SQ\tSN:b\tLN:99\n@RG\tID:g\tSM:one\n"))
    save("y.sam", sam([("y", 0, "c", 1, "\tRG:Z:g")], "@SQ\tSN:b\tLN:99\n@SQ\tSN:c\tLN:5\n@RG\tID:g\tSM:two\n@CO\ty\n"))
    for name in "xy":
        gobypy("compress", f"{name}.sam", "-o", f"{name}.goby")
    gobypy(command, "x.goby", "y.goby", "-o", "out.goby")
    text = gobypy("view", "out.goby", "--header").text
    assert "SN:b\tLN:99\n@SQ\tSN:c\tLN:5\n@RG\tID:g\tSM:one\n@RG\tID:g-2\tSM:two\n@CO\ty\n" in text
    assert [(row[2], row[11]) for row in sam_rows(text)] == [("b", "RG:Z:g"), ("c", "RG:Z:g-2")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sam([("y", 0, "a", 5, ""), ("z", 0, "a", 4, "")]), "y.goby: record 2: it is not sorted by coordinate"),
        (sam([], "@SQ\tSN:b\tLN:98\n"), "y.goby: its sequence b has 98 bases, and that of x.goby has 99"),
        (sam([("y", 0, "b", 1, ""), ("z", 0, "a", 1, "")], "@SQ\tSN:b\tLN:99\n@SQ\tSN:a\tLN:99\n"), "in another order"),
        ("@r\nA\n+\nI\n", "y.goby: it holds reads"),
    ],
)
def test_merge_refuses(gobypy, text, cause):
    gobypy("compress", save("x.sam", sam([("x", 0, "a", 1, "")])), "-o", "x.goby")
    gobypy("compress", save("y", text), "-o", "y.goby", "--chunk-records", 1)
    assert cause in gobypy("merge", "x.goby", "y.goby", "-o", "out.goby", fails=True).err


def test_concat_copies_chunks(gobypy, aligned):
    program("samtools", "index", "sorted.bam")
    for name, flags in (("chr2", ["-r", "ref.fa"]), ("chr10", ["--codec", "zstd"])):
        program("samtools", "view", "--no-PG", "-o", f"{name}.bam", "sorted.bam", name)
        gobypy("compress", f"{name}.bam", "-o", f"{name}.goby", "--chunk-records", 200, *flags)
    gobypy("concat", "chr2.goby", "chr10.goby", "-o", "out.goby")
    payloads = [
        [chunk.payload for chunk in record_chunks(Path(f"{name}.goby").read_bytes())]
        for name in ("out", "chr2", "chr10")
    ]
    assert payloads[0] == payloads[1] + payloads[2]
    for regions in (["chr2", "chr10"], ["chr10:100-900"]):
        assert gobypy("view", "out.goby", "-r", "ref.fa", *regions).out == program(
            "samtools", "view", "sorted.bam", *regions
        )
    gobypy("concat", "chr10.goby", "chr2.goby", "-o", "mixed.goby")
    assert "SO:unsorted" in gobypy("view", "mixed.goby", "--header", "-r", "ref.fa").text
    gobypy("verify", "mixed.goby", "-r", "ref.fa")


def test_concat_renumbers_reads_and_samples(gobypy):
    for name in "xy":
        gobypy("compress", save(f"{name}.fq", f"@{name}\nAC\n+\nII\n"), "-o", f"{name}.goby")
        gobypy("compress", save(f"{name}.fa", sequences.fasta({name: sequences.genome(2000)})), "-o", f"{name}g.goby")
    gobypy("concat", "x.goby", "y.goby", "-o", "reads.goby")
    with goby_py.open("reads.goby") as archive:
        assert [(read.query_index, read.name) for read in archive] == [(0, "x"), (1, "y")]
    gobypy("concat", "xg.goby", "yg.goby", "-o", "both.goby")
    gobypy("decompress", "both.goby", "-o", "out/")
    assert [Path("out", name).read_text() for name in ("x.fa", "y.fa")] == [
        Path(name).read_text() for name in ("x.fa", "y.fa")
    ]


@pytest.mark.parametrize("command", ["merge", "concat"])
def test_query_indices_of_different_inputs_stay_apart(gobypy, aligned, command):
    gobypy("compress", "sorted.bam", "--tier2", "-o", "t.goby")
    gobypy(command, "t.goby", "t.goby", "-o", "out.goby")
    once, twice = ({row[0] for row in sam_rows(gobypy("view", path).out)} for path in ("t.goby", "out.goby"))
    assert len(twice) == 2 * len(once)


def test_linked_archives_sort_and_merge(gobypy, aligned):
    gobypy("compress", "in.sam", "--reads", "reads.goby", "-o", "a.goby")
    gobypy("sort", "a.goby", "-o", "s.goby")
    assert gobypy("view", "s.goby", "--reads", "reads.goby").out == program("samtools", "view", "sorted.bam")
    gobypy("merge", "s.goby", "s.goby", "-o", "m.goby")
    merged = program("samtools", "merge", "-c", "-p", "-O", "sam", "-", "sorted.bam", "sorted.bam")
    ours = gobypy("view", "m.goby", "--reads", "reads.goby").out
    assert list(map(sorted, sam_rows(ours))) == list(map(sorted, sam_rows(merged)))  # samtools moves the RG tag.
    gobypy("sort", "s.goby", "--by", "name", "--reads", "reads.goby", "-o", "n.goby")
    named = program("samtools", "sort", "-n", "-O", "sam", "sorted.bam")
    assert sam_rows(gobypy("view", "n.goby", "--reads", "reads.goby").out) == sam_rows(named)


@pytest.mark.parametrize("tag", ["AS:i:", "NM:i:-"])
def test_merge_keeps_each_reads_best(gobypy, tag):
    scores = {
        "x": {"p": 5, "q": 1, "tie": 3, "lost": None, "none": None, "own": 1},
        "y": {"p": 4, "q": 2, "tie": 3, "lost": 1, "none": None},
    }
    for name, own in scores.items():
        rows = [
            (read, 0, name, 1, f"\t{tag}{score}") if score else (read, 4, "*", 0, "") for read, score in own.items()
        ]
        rows.append(("p", 256, name, 2, f"\t{tag}9"))
        gobypy(
            "compress", save("in.sam", sam(rows, f"@SQ\tSN:{name}\tLN:9\n")), "-o", f"{name}.goby", "--chunk-records", 2
        )
    gobypy("merge", "--best", "x.goby", "y.goby", "-o", "out.goby")
    kept = [f"{row[0]}@{row[2]}" for row in sam_rows(gobypy("view", "out.goby").out)]
    assert kept == ["p@x", "tie@x", "own@x", "p@x", "q@y", "lost@y", "none@*"]


@pytest.mark.parametrize("command", [["sort"], ["concat", "in.goby"], ["merge", "in.goby"]])
def test_unknown_fields_are_kept(gobypy, command):
    text = (ROOT / "proto" / "alignments.proto").read_text()
    extended = message_class(
        text.replace("message Alignment {", "message Alignment { optional string note = 100;"), "Alignment"
    )
    records = wire(extended(name="r", reference_index=0, position=at, note=f"note {at}") for at in range(5))
    gobypy("compress", save("empty.sam", sam([])), "-o", "empty.goby")
    with goby_py.open("empty.goby") as like, goby_py.create("in.goby", goby_py.Alignment, like=like) as writer:
        for record in records:
            writer.write(goby_py.Alignment.FromString(record))
    gobypy(*command, "in.goby", "-o", "out.goby")
    with goby_py.open("out.goby", message=extended) as archive:
        assert sorted(wire(archive)) == sorted(records * len(command))
