import random
import subprocess
import sys
from pathlib import Path

import pysam
import pytest

import goby_py
from support import sequences
from support.archives import message_class, record_chunks, wire
from support.commands import GOBYPY, ROOT, each_of_corpus, program
from support.sequences import sam_rows, save

ORDERS = pytest.mark.parametrize(("by", "flags"), [("coordinate", []), ("name", ["-n"])])


def sam(rows, header="@SQ\tSN:a\tLN:99\n@SQ\tSN:b\tLN:99\n"):
    return header + "".join(
        f"{name}\t{flag}\t{place}\t{at}\t0\t1M\t*\t0\t0\tA\t*{tags}\n" for name, flag, place, at, tags in rows
    )


def samtools_sort(source, target, *flags):
    """The samtools in pysam is newer than Debian's. It remembers -N from one call to the next, so it gets a process."""
    script = "import pysam, sys; pysam.sort(*sys.argv[1:])"
    program(sys.executable, "-c", script, "--no-PG", *flags, "-o", target, source)


def crowded(seed, count=3000):
    """Records with many ties, in names and in places."""
    rng = random.Random(seed)
    names = ["r", "r1", "r2", "r10", "r1:5", "r1:12", "r1a", "R1", "r_", "9", "10", "r+", "r123456789012345678901234"]
    names += ["r01", "r001a", "0a1", "00a2"]
    places = [("a", 1), ("a", 5), ("b", 2), ("b", 70), ("*", 0)]
    rows = []
    for number in range(count):
        place, at = rng.choice(places)
        flag = rng.choice([0, 16, 65, 81, 129, 145]) | rng.choice([0, 0, 256, 2048, 2304]) | 4 * (place == "*")
        rows.append((rng.choice(names), flag, place, at, f"\tXN:i:{number}\tXP:Z:{seed}{'x' * 300}"))
    return sam(rows)


@ORDERS
@pytest.mark.parametrize("memory", ["1M", "1G"])
def test_sort_agrees_with_samtools(gobypy, by, flags, memory):
    gobypy(
        "compress",
        save("in.sam", "@HD\tVN:1.6\tSO:unsorted\tGO:query\tXX:y\n" + crowded(1)),
        "-o",
        "in.goby",
        "--chunk-records",
        200,
    )
    gobypy("sort", "in.goby", "--by", by, "--memory", memory, "-o", "out.goby")
    samtools_sort("in.sam", "wanted.sam", *flags)
    assert gobypy("view", "out.goby", "--header").text == Path("wanted.sam").read_text()


@each_of_corpus("alignments/deep-chrm.bam")
def test_a_real_file_sorts_by_name_and_back(gobypy, path):
    gobypy("compress", path, "-o", "in.goby")
    gobypy("sort", "in.goby", "--by", "name", "-o", "named.goby")
    gobypy("sort", "named.goby", "--memory", "4M", "-o", "back.goby")
    samtools_sort(path, "named.bam", "-n")
    program("samtools", "sort", "-o", "back.bam", "named.bam")
    for name in ("named", "back"):
        assert gobypy("view", f"{name}.goby").out == program("samtools", "view", f"{name}.bam")
    assert "sorted by position" in gobypy("info", "back.goby").text


@ORDERS
def test_merge_agrees_with_samtools(gobypy, by, flags):
    for seed, count in enumerate([700, 0, 90, 400]):
        samtools_sort(save("in.sam", crowded(seed, count)), f"{seed}.bam", *flags)
        gobypy("compress", f"{seed}.bam", "-o", f"{seed}.goby", "--chunk-records", 50 + seed)
    gobypy("merge", *(f"{seed}.goby" for seed in range(4)), "-o", "out.goby")
    pysam.merge(*flags, "merged.sam", *(f"{seed}.bam" for seed in range(4)))
    merged = Path("merged.sam").read_text()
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
    samtools_sort("sorted.bam", "named.sam", "-n")
    named = Path("named.sam").read_text()
    assert sam_rows(gobypy("view", "n.goby", "--reads", "reads.goby").out) == sam_rows(named)
    gobypy("merge", "n.goby", "n.goby", "--reads", "reads.goby", "-o", "twice.goby")
    twice = sam_rows(gobypy("view", "twice.goby", "--reads", "reads.goby").out)
    assert [row[0] for row in twice[::2]] == [row[0] for row in sam_rows(named)]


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


def stored(gobypy, name, text, *flags):
    gobypy("compress", save(f"{name}.sam", text), "-o", f"{name}.goby", "--codec", "gzip", *flags)
    return f"{name}.goby"


@pytest.mark.parametrize("lists", [["ac", "abc"], ["c", "bc", "ab"], ["bd", "ab", "cd", "bc"]])
def test_merge_finds_an_order_of_sequences_that_suits_every_input(gobypy, lists):
    save("ref.fa", "".join(f">{name}\n{sequences.genome(99, seed)}\n" for seed, name in enumerate("abcd")))
    for own in lists:
        text = sam([(own, 0, name, 1, "") for name in own], "".join(f"@SQ\tSN:{name}\tLN:99\n" for name in own))
        gobypy("compress", save("in.sam", text), "-r", "ref.fa", "-o", f"{own}.goby")
    gobypy("merge", *(f"{own}.goby" for own in lists), "-r", "ref.fa", "-o", "out.goby")
    wanted = sorted(((own, name) for own in lists for name in own), key=lambda pair: pair[1])
    assert [(row[0], row[2]) for row in sam_rows(gobypy("view", "out.goby", "-r", "ref.fa").out)] == wanted


@pytest.mark.parametrize(
    ("inputs", "wanted", "sub_order"),
    [
        (["r10 r9", "r10 r9"], "r10 r10 r9 r9", "lexicographical"),
        (["r2", "r10 r9"], "r10 r2 r9", "lexicographical"),
        (["r10", "r9"], "r9 r10", "natural"),
        (["r10 r9", "r8 r11"], "r8 r9 r10 r11", "natural"),
        (["00a2 0a1 r9 r10", "r1"], "0a1 00a2 r1 r9 r10", "natural"),
    ],
)
@pytest.mark.parametrize("chunk", [1, 9])
def test_merge_takes_each_order_by_name(gobypy, inputs, wanted, sub_order, chunk):
    texts = ("@HD\tVN:1.6\tSO:queryname\n" + sam([(name, 0, "a", 1, "") for name in own.split()]) for own in inputs)
    paths = [stored(gobypy, number, text, "--chunk-records", chunk) for number, text in enumerate(texts)]
    gobypy("merge", *paths, "-o", "out.goby", "--codec", "gzip")
    text = gobypy("view", "out.goby", "--header").text
    assert text.startswith(f"@HD\tVN:1.6\tSO:queryname\tSS:queryname:{sub_order}\n")
    assert [row[0] for row in sam_rows(text)] == wanted.split()


def test_merge_by_name_takes_a_pipe_and_refuses_no_order(gobypy):
    for name, names in (("x", "r10 r9"), ("y", "r10 r9 r8")):
        stored(gobypy, name, "@HD\tVN:1.6\tSO:queryname\n" + sam([(own, 0, "a", 1, "") for own in names.split()]))
    error = gobypy("merge", "x.goby", "y.goby", "-o", "out.goby", fails=True).err
    assert "y.goby: record 3: it is not sorted by name" in error
    program(*GOBYPY, "merge", "-", "x.goby", "-o", "out.goby", input=Path("x.goby").read_bytes())
    assert [row[0] for row in sam_rows(gobypy("view", "out.goby").out)] == ["r9", "r9", "r10", "r10"]


def test_positions_past_32_bits_sort_and_merge(gobypy):
    places = [(0, 5), (0, 2**32), (0, 2**33 + 1), (0, 2**55), (1, 0), (1, 2**40)]
    with (
        goby_py.open(stored(gobypy, "empty", sam([]))) as like,
        goby_py.create("in.goby", goby_py.Alignment, like=like) as writer,
    ):
        for index, position in reversed(places):
            writer.write(goby_py.Alignment(name="r", reference_index=index, position=position))
    gobypy("sort", "in.goby", "-o", "sorted.goby")
    gobypy("merge", "sorted.goby", "sorted.goby", "-o", "out.goby")
    with goby_py.open("out.goby") as archive:
        assert [(record.reference_index, record.position) for record in archive] == sorted(places * 2)


@pytest.mark.parametrize(
    ("command", "suffix"), [("concat", "goby"), ("merge", "goby"), ("append", "goby"), ("append", "bam")]
)
def test_more_inputs_than_can_be_open_at_once(gobypy, command, suffix):
    program("samtools", "view", "-o", "one.bam", save("one.sam", sam([("r", 0, "a", 1, "")])))
    gobypy("compress", "one.bam", "-o", "one.goby", "--codec", "gzip")
    paths = [f"{number}.{suffix}" for number in range(100)]
    for path in paths:
        Path(path).write_bytes(Path(f"one.{suffix}").read_bytes())
    arguments = [stored(gobypy, "out", sam([])), *paths] if command == "append" else [*paths, "-o", "out.goby"]
    subprocess.run(["sh", "-c", 'ulimit -n 64; exec "$@"', "sh", *GOBYPY, command, *arguments], check=True, timeout=300)
    assert len(sam_rows(gobypy("view", "out.goby", "a").out)) == len(paths)


def test_a_file_that_is_not_kept_open_must_stay_the_same(gobypy, monkeypatch):
    stored(gobypy, "x", sam([("x", 0, "a", 1, "")]))
    stored(gobypy, "y", sam([("y", 0, "a", 1, "")]))
    monkeypatch.setattr("os.sysconf", lambda _: 0)
    with goby_py.open("x.goby") as archive:
        assert [record.name for record in archive] == ["x"]
        Path("y.goby").replace("x.goby")
        with pytest.raises(goby_py.InputError, match=r"x\.goby: .*was replaced"):
            list(archive)
