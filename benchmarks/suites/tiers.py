"""Tier II beside the original Goby and the paper's tables, alignments that share their reads, and sort."""

import bz2
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks import cram, simulate
from benchmarks.measure import GOBYPY, Bench, Usage, have, or_failed, print_table, require_same, run, size

_LEVELS = {
    "H": ["--option", "domain=off", "--option", "templates=off"],
    "H+T": ["--option", "domain=off"],
    "H+T+D": [],
}
_PUBLISHED = ["81%", "57%", "45%", "58%", "10%"]
_JAVA = (
    "goby 3g sam-to-compact --sorted --preserve-soft-clips -x MessageChunksWriter:codec=hybrid-1 "
    "-x MessageChunksWriter:template-compression=true -x MessageChunksWriter:chunk-size=100000 "
    "-x AlignmentCollectionHandler:enable-domain-optimizations=true "
    "-x AlignmentCollectionHandler:ignore-read-origin=true -x AlignmentWriterImpl:permutate-query-indices=false"
)


def report(bench: Bench) -> None:
    header = [
        "Sample",
        "Tier II",
        "Java Goby",
        "÷ Java Goby",
        *(f"{level} ÷ `bzip2`" for level in _LEVELS),
        "÷ CRAM",
        "÷ BAM",
    ]
    print_table("Tier II", header, _samples(bench.once()))
    if (folder := simulate.ecoli(bench)) is not None and have("minimap2"):
        print_table(
            "The simulated ecoli reads and three exact alignments",
            ["", "Usual", "Ours"],
            _project(bench.once(), folder),
        )


def report_speed(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    print_table("Tier II and sort, on the simulated ecoli alignments", ["", "Size", "Time"], _speeds(bench, folder))


def report_hybrid(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None or not have("goby"):
        return
    print_table(
        "The simulated ecoli alignments, from the original Goby's hybrid-1", ["", "Time"], _imports(bench, folder)
    )


def _keep_java_files(folder: Path) -> None:
    for codec in ("hybrid-1", "gzip"):
        if not (done := folder / f"ecoli-{codec}.done").exists():
            run([*_JAVA.replace("hybrid-1", codec).split(), "-i", folder / "ecoli.bam", "-o", done.with_suffix("")])
            done.touch()


def _imports(bench: Bench, folder: Path) -> Iterator[list[object]]:
    _keep_java_files(folder)
    table, archive, expected, found = map(bench.scratch, ("table.txt", "out.goby", "gzip.sam", "hybrid.sam"))
    java: list[str | Path] = ["goby", "3g", "alignment-to-text", folder / "ecoli-hybrid-1", "-o", table]
    yield ["Java Goby, `alignment-to-text`", *or_failed(lambda: [bench.time(java, table)])]
    bench.once().gobypy("compress", folder / "ecoli-gzip.entries", output=archive)
    run([*GOBYPY, "view", archive], expected)
    for threads in sorted({1, bench.threads}):
        usage = bench.gobypy("compress", folder / "ecoli-hybrid-1.entries", output=archive, threads=threads)
        run([*GOBYPY, "view", archive], found)
        require_same(expected, found)
        yield [f"`gobypy compress -t {threads}`", usage]


def _java(bench: Bench, bam: Path) -> tuple[int, Usage]:
    base = bench.scratch("java")
    usage = run([*_JAVA.split(), "-i", bam, "-o", base])[0]
    return size(*(base.with_suffix(suffix) for suffix in (".entries", ".header", ".index"))), usage


def _samples(bench: Bench) -> Iterator[list[object]]:
    ratios = []
    for path in sorted((bench.data / "alignments" / "goby-paper").glob("*")):
        if not path.name.endswith((".bam", ".sam", ".sam.gz")):
            continue
        bam, archive, reduced, sizes = (
            cram.as_bam(bench, path),
            bench.scratch("tier2.goby"),
            bench.scratch("tier2.bam"),
            [],
        )
        for flags in (["--codec", "bzip2"], *_LEVELS.values()):
            bench.gobypy("compress", bam, "--tier2", *flags, output=archive)
            sizes.append(size(archive))
        bench.gobypy("decompress", archive, output=reduced)
        ours, java = sizes[-1], _java(bench, bam)[0] if have("goby") else None
        peers = (cram.size_without_reference(bench, reduced, "normal"), size(bam))
        ratios.append(
            [*([ours / java] if java else []), *(own / sizes[0] for own in sizes[1:]), *(ours / peer for peer in peers)]
        )
        yield [path.name.partition(".")[0], ours, *([java] if java else ["", ""]), *ratios[-1]]
    if ratios:
        yield ["geometric mean", *[""] * (8 - len(ratios[0])), *map(geometric_mean, zip(*ratios, strict=True))]
        yield ["the paper's averages", "", "", "", *_PUBLISHED]


def _project(bench: Bench, folder: Path) -> Iterator[list[object]]:
    files, reads, other = (
        [folder / "ecoli_1.fq", folder / "ecoli_2.fq"],
        bench.scratch("reads.goby"),
        folder / "minimap2.bam",
    )
    if not other.exists():
        sam = bench.scratch("minimap2.sam")
        run(["minimap2", "-ax", "sr", "-t", str(bench.threads), folder / "ecoli.fa", *files], sam)
        run(["samtools", "sort", "--no-PG", "-@", str(bench.threads), "-o", other, sam])
    bench.gobypy("compress", *files, "--paired", output=reads)
    rows = {
        "reads; usual is FASTQ in bzip2": (sum(len(bz2.compress(path.read_bytes())) for path in files), size(reads))
    }
    for name, bam in (
        ("bwa, sorted", folder / "ecoli.bam"),
        ("bwa, unsorted", folder / "ecoli.unsorted.bam"),
        ("minimap2, sorted", other),
    ):
        archive, permutation, back = map(bench.scratch, ("linked.goby", "linked.goby.perm", "back.bam"))
        run([*GOBYPY, "compress", bam, "--reads", reads, "-fo", archive])
        run([*GOBYPY, "decompress", archive, "--reads", reads, "--level", "0", "-o", back])
        require_same(bam, back)
        rows[name] = size(bam), size(archive, permutation)
    usual, ours = map(sum, zip(*rows.values(), strict=True))
    yield from ([name, *sizes] for name, sizes in rows.items())
    yield ["ratio of the totals", "", ours / usual]


def _speeds(bench: Bench, folder: Path) -> Iterator[list[object]]:
    archive, output, peer, ordered = map(bench.scratch, ("in.goby", "out.goby", "in.cram", "out.cram"))
    if have("goby"):
        yield ["Tier II, Java Goby", *or_failed(lambda: [*_java(bench, folder / "ecoli.bam")])]
    usage = bench.gobypy("compress", folder / "ecoli.bam", "--tier2", output=archive)
    yield ["Tier II, `gobypy`", size(archive), usage]
    unsorted, reference, format = folder / "ecoli.unsorted.bam", folder / "ecoli.fa", cram.FORMATS["normal"]
    run(["samtools", "view", "-@", str(bench.threads), "-T", reference, "-O", format, "-o", peer, unsorted])
    usage = cram.fastest(bench, ["sort", "--reference", reference, "-O", format, peer], ordered)
    yield ["`samtools sort`, CRAM to CRAM", size(ordered), usage]
    bench.once().gobypy("compress", unsorted, "-r", reference, output=archive)
    usage = bench.gobypy("sort", archive, "-r", reference, output=output)
    yield ["`gobypy sort`", size(output), usage]
