"""The README's figures, from the tables in the benchmark pages."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from benchmarks.publish.pages import Pages
from benchmarks.publish.tables import Row, markdown

_OURS, _CRAM, _NONE = "`default`", "CRAM normal", "n/a"
_TIMES = ("Encode", "Decode", "Decode to plain BAM")
_INSTRUMENTS = {
    "tenx-gex-trackplot": "10x Cell Ranger",
    "hifi-revio-mm": "PacBio Revio",
    "hifi-kinetics-fiberseq": "PacBio with kinetics",
    "hifi-kinetics-masseq": "PacBio segments, unaligned",
    "ont-r10-mm-igv": "Nanopore R10.4.1",
    "sars2-ont": "Nanopore amplicons",
    "ultima-na12878": "Ultima",
    "ion-fz": "Ion Torrent",
}


class Pair(NamedTuple):
    """Our row and the peer's, of one table and one input."""

    format: str
    name: str
    input: str
    peer: str
    suite: str
    ours: Row
    theirs: Row
    alone: float | None
    """For BAM, the size of one copy of the input ÷ CRAM archive."""

    def ratio(self, *columns: str) -> float | None:
        """Of the first of these columns that both have a figure in."""
        for column in columns:
            with suppress(LookupError):
                return self.ours.over(self.theirs, column)
        return None

    @property
    def ratios(self) -> tuple[float | None, float | None, float | None]:
        """The size, the time to store and the time to restore."""
        return self.ratio("Size"), self.ratio(_TIMES[0]), self.ratio(*_TIMES[1:])


def pairs(pages: Pages) -> Iterator[Pair]:
    def pair(format: str, name: str, input: str, peer: str, suite: str, title: str, *cells: str) -> Pair:
        table = pages.table(suite, title)
        return Pair(format, name, input, peer, suite, table.row(*cells, _OURS), table.row(*cells, peer), None)

    def real(file: str, name: str, suite: str, title: str, *cells: str) -> Pair:
        alone = pages.table("instruments", "Size").row(file).number(f"{_OURS} ÷ archive")
        return pair("BAM", name, "repeated", _CRAM, suite, title, *cells)._replace(alone=alone)

    hiseq = pair("BAM", "Illumina, with a reference", "simulated, repeated", _CRAM, "large-alignments", "ecoli")
    yield hiseq._replace(alone=pages.table("alignment-speed").row(_OURS).number("Size ÷ archive"))
    yield real("novaseq", "Illumina NovaSeq", "large-alignments", "novaseq")
    for file, name in _INSTRUMENTS.items():
        yield real(file, name, "instruments", "Speed", file)
    yield pair("FASTQ", "short reads, paired", "simulated", "SPRING", "read-speed", "")
    for rate in ("0.2%", "3.0%"):
        yield pair("FASTQ", f"long reads, {rate} errors", "simulated", "CoLoRd", "long-reads", "", rate)
    yield pair("FASTA", "20 Mb of a human genome", "real", "GeCo3", "genomes", "", "human-x")
    yield pair("FASTA", "a collection of 9 human MHCs", "real", "MBGC max", "collections", "", "human-mhc")


def _or_none(figure: Callable[[], str]) -> str:
    with suppress(LookupError):
        return figure()
    return _NONE


def _peaks(row: Row) -> list[float]:
    return [row.number(column, "MB") for column in _TIMES if row.get(column, "").endswith(" MB")]


def _range(figures: list[float], form: str = ".2f") -> str:
    return f"{min(figures):{form}} to {max(figures):{form}}" if figures else _NONE


def gains(pages: Pages) -> str:
    tables = (pages.table("alignments", ": alignments"), pages.table("instruments", "Size"))
    bams = [ratio for table in tables for ratio in table.numbers("`default` ÷ archive")]
    reads = pages.table("reads", "Reads").numbers("`default` ÷ SPRING")
    return (
        f"Real BAM files take {_range(bams)} of the space of CRAM 3.1 under its `archive` profile, and real FASTQ\n"
        f"files {_range(reads)} of SPRING's."
    )


def comparison(pages: Pages) -> str:
    header = ["Data", "Input", "Peer", "Size", "Time to store", "Time to restore", "Peak MB", "The peer's MB"]
    header.append("One copy ÷ CRAM archive")
    rows = [
        [
            f"[{pair.format}: {pair.name}]({pages.path_of(pair.suite).relative_to(pages.root)})",
            *(pair.input, pair.peer),
            *(_NONE if ratio is None else f"{ratio:.2f}" for ratio in pair.ratios),
            *(f"{max(peaks):,.0f}" if (peaks := _peaks(row)) else _NONE for row in (pair.ours, pair.theirs)),
            f"{pair.alone:.2f}" if pair.alone else "",
        ]
        for pair in pairs(pages)
    ]
    return markdown(header, rows, 3)


def limits(pages: Pages) -> str:
    bams = [pair for pair in pairs(pages) if pair.format == "BAM"]
    store, restore = ([ratio for pair in bams if (ratio := pair.ratios[step])] for step in (1, 2))
    memory = [max(_peaks(pair.ours)) for pair in bams]
    first = _or_none(lambda: f"{pages.table('startup', 'compress').row('source').number('First run'):.0f} s")
    return (
        f"- On BAM, storing takes {_range(store)} times CRAM normal's time, and restoring {_range(restore)}.\n"
        f"- BAM takes {_range(memory, ',.0f')} MB of memory with two workers, and more with each further one.\n"
        f"- Installed from source, the first `compress` of a BAM compiles its kernels, and takes {first}.\n"
        "  A [wheel with kernels](docs/installing.md) compiles nothing."
    )
