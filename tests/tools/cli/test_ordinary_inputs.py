import gzip
from pathlib import Path

import pytest

from support import sequences
from support.commands import SAMPLE, program


def write(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)


def test_files_are_compared_with_the_samples_of_their_names(gobypy):
    write(a_fa=">c\nACGT\n", b_fa=">c\nTTGG\n", c_fa=">d\nCC\n", other_fa=">c\nTTGG\n")
    Path("a.fasta.gz").write_bytes(gzip.compress(b">c\nACGT\n"))
    gobypy("compress", "a.fa", "b.fa", "c.fa", "--codec", "zstd", "-o", "g.goby")

    def verify(*sources, **settings):
        return gobypy("verify", "g.goby", *(f"--against={source}" for source in sources), **settings)

    assert verify("c.fa", "b.fa", "a.fasta.gz").text.endswith("it holds all of c.fa, b.fa, a.fasta.gz\n")
    assert "2 of its 3 samples had no file" in verify("b.fa").text
    verify("other.fa", "c.fa", "a.fa")
    assert "no sample 'other'" in verify("other.fa", fails=True).err
    write(b_fa=">c\nACGT\n")
    assert "differs from b.fa, in its sample b" in verify("b.fa", "a.fa", fails=True).err


@pytest.mark.parametrize("inputs", ["empty.fa a.fa", "a.fa empty.fa", "empty blank.fa a.fa", "empty.fa blank.fa"])
def test_an_empty_file_is_a_sample_of_a_collection(gobypy, inputs):
    write(empty_fa="", empty="", blank_fa="\ufeff\n", a_fa=">c\nACGT\n")
    gobypy("compress", *inputs.split(), "-o", "g.goby")
    gobypy("decompress", "g.goby", "-o", "out/")
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == {
        name: Path(name).read_bytes() for name in inputs.split()
    }
    gobypy("verify", "g.goby", *(f"--against={name}" for name in inputs.split()))


def test_an_empty_file_takes_the_format_of_the_other_records(gobypy):
    write(empty="", e_json='{"n":1}\n', e_proto='syntax = "proto3"; message E { int32 n = 1; }')
    gobypy("compress", "empty", "e.json", "--schema", "e.proto", "-o", "e.goby")
    assert gobypy("decompress", "e.goby", "-o", "-").text.replace(" ", "") == '{"n":1}\n'


@pytest.mark.parametrize("source", [[SAMPLE], ["a.fa", "--kind", "reads"], ["a.fa"]])
def test_appending_an_empty_file_adds_no_record(gobypy, source):
    write(empty="", a_fa=">c\nACGT\n")
    gobypy("compress", *source, "--codec", "zstd", "-o", "a.goby")
    before = gobypy("decompress", "a.goby", "-o", "-").out
    gobypy("append", "a.goby", "empty")
    assert gobypy("decompress", "a.goby", "-o", "-").out == before


def test_sequences_that_are_stored_as_reads_have_regions(gobypy):
    bases = sequences.genome(20_000)
    genes = {f"gene_{n} of many": bases[n * 200 : n * 200 + 100 + n] for n in range(100)} | {"HLA:01": bases[:70]}
    sequences.save("genes.fa", sequences.fasta(genes))
    gobypy("compress", "genes.fa", "--chunk-records", 30, "-o", "g.goby")
    regions = ["gene_95", "gene_5:10-50", "gene_5", "gene_40:100", "HLA:01", "{HLA:01}:2-9"]
    assert gobypy("view", "g.goby", *regions).out == program("samtools", "faidx", "genes.fa", *regions)
    assert "no sequence 'gene_500'" in gobypy("view", "g.goby", "gene_500:1-5", fails=True).err


def test_a_list_of_inputs_may_have_quotes(gobypy):
    write(a_fa=">c\nACGT\n", b_fa=">c\nTTGG\n", list='"a.fa"\r\n"b.fa"\r\n')
    gobypy("compress", "--inputs-from", "list", "--codec", "zstd", "-o", "g.goby")
    assert gobypy("view", "g.goby").text == ">c\nACGT\n>c\nTTGG\n"
