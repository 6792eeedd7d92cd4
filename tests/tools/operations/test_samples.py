"""Samples as users have them: many, in folders, and named in lists. All are simulated."""

import json
import os
from pathlib import Path

import pytest

import goby_py
from support.commands import SAMPLE
from support.sequences import fasta, genome, mutated, save

BASES = genome(1500)


def saved(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return save(path, text)


def samples(gobypy):
    return json.loads(gobypy("info", "c.goby", "--json").out)["samples"]


@pytest.fixture
def strains(gobypy):
    made = {
        f"s{number:02}": {"c": mutated(BASES, 0.002, number), f"p{number}": "ACGT" * number} for number in range(70)
    }
    for name, sequences in made.items():
        saved(f"in/{name}.fa", fasta(sequences))
    gobypy("compress", "in", "-o", "c.goby")
    return made


def test_small_samples_share_a_chunk_and_come_out_alone(gobypy, strains):
    summary = json.loads(gobypy("info", "c.goby", "--json").out)
    assert (summary["chunks"], summary["samples"]) == (1, list(strains)) and summary["bytes"] < 2800
    gobypy("decompress", "c.goby", "-o", "out/")
    assert {path.stem: path.read_text() for path in Path("out").iterdir()} == {n: fasta(s) for n, s in strains.items()}
    assert gobypy("view", "c.goby", "--sample", "s41", "--sample", "s07").text == fasta(strains["s41"]) + fasta(
        strains["s07"]
    )
    assert gobypy("view", "c.goby", "--sample", "s41", "c:11-70").text == f">c:11-70\n{strains['s41']['c'][10:70]}\n"
    assert "no sequence 'p3'" in gobypy("view", "c.goby", "--sample", "s41", "p3", fails=True).err


def test_files_that_share_a_digest_are_still_compared(gobypy, strains):
    every = [part for name in strains for part in ("--against", f"in/{name}.fa")]
    assert "it holds all of" in gobypy("verify", "c.goby", *every).text
    assert "it holds the records of" in gobypy("verify", "c.goby", "--against", "in/s05.fa").text
    save("in/s05.fa", "; a comment\n" + fasta(strains["s05"]))
    assert "from s00 to s63" in gobypy("verify", "c.goby", *every, fails=True).err
    save("in/s05.fa", fasta(strains["s06"]))
    assert "its sample s05" in gobypy("verify", "c.goby", "--against", "in/s05.fa", fails=True).err


def test_one_region_of_many_samples(gobypy, strains):
    wanted = {name: sequences["c"][100:150] for name, sequences in strains.items()}
    assert gobypy("view", "c.goby", "c:101-150").text == fasta({f"{n}#c:101-150": own for n, own in wanted.items()})
    two = gobypy("view", "c.goby", "c:101-150", "--sample", "s09", "--sample", "s02").text
    assert two == f">s09#c:101-150\n{wanted['s09']}\n>s02#c:101-150\n{wanted['s02']}\n"
    assert gobypy("view", "c.goby", "p2").text == ">s02#p2\nACGTACGT\n"
    assert "no sequence 'q'" in gobypy("view", "c.goby", "q:1-5", fails=True).err
    with goby_py.open("c.goby") as archive:
        assert dict(archive.fetch_samples("c", 100, 150)) == wanted
        assert list(archive.fetch_samples("p1", samples=["s01"])) == [("s01", "ACGT")]


def test_list(gobypy, strains):
    rows = [f"{sample}\t{name}\t{len(bases)}" for sample, own in strains.items() for name, bases in own.items()]
    assert gobypy("list", "c.goby").text.splitlines() == rows
    assert gobypy("list", "c.goby", "--sample", "s03", "--totals").text == f"s03\t2\t{len(strains['s03']['c']) + 12}\n"
    with goby_py.open("c.goby") as archive:
        assert archive.sequences("s03") == {"c": len(strains["s03"]["c"]), "p3": 12}
    gobypy("compress", SAMPLE, "--codec", "none", "-o", "a.goby")
    assert "only genomes have samples" in gobypy("list", "a.goby", fails=True).err


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("A/contigs.fasta B/contigs.fasta c.fa", "A B c"),
        ("x/asm/c.fa y/asm/c.fa", "x y"),
        ("A/c.fa A/d.fa B/c.fa B/d.fa", "A_c A_d B_c B_d"),
        ("c.fa again/c.fa", "c again"),
    ],
)
def test_names_that_clash_come_from_the_folders(gobypy, paths, names):
    files = [saved(path, fasta({"c": BASES[number:]})) for number, path in enumerate(paths.split())]
    gobypy("compress", *files, "-o", "c.goby")
    assert samples(gobypy) == names.split()
    assert "it holds all" in gobypy("verify", "c.goby", *(f"--against={path}" for path in reversed(files))).text


def test_names_from_a_second_column(gobypy):
    for path in ("A/x.fna", "B/x.fna", "y z.txt"):
        saved(path, fasta({"c": BASES}))
    gobypy("compress", "--inputs-from", save("list", "A/x.fna\tHG002.1\r\nB/x.fna\n"), "-o", "c.goby")
    gobypy("append", "c.goby", "--inputs-from", save("list", '"y z.txt"\tlate\n'))
    gobypy("decompress", "c.goby", "-o", "out/")
    assert sorted(os.listdir("out")) == ["HG002.1.fna", "late.fa", "x.fna"]
    for line, cause in (("A/x.fna\t../up", "could be a file's"), (f"{SAMPLE}\tone", "only genomes have samples")):
        assert cause in gobypy("compress", "--inputs-from", save("list", line), "-o", "d.goby", fails=True).err


def test_a_folder_says_what_it_leaves_out(gobypy):
    saved("in/b/genomic.fna", fasta({"c": BASES}))
    saved("in/a/genomic.fna", fasta({"c": BASES}))
    saved("in/notes.txt", "none")
    assert "leaves out 1: in/notes.txt" in gobypy("compress", "in", "-o", "c.goby").err
    assert samples(gobypy) == ["a", "b"]
