"""The foreign formats, one row each. `--help` reads this table, so it names code as text and imports none."""

from importlib import import_module
from typing import Any, NamedTuple


class Format(NamedTuple):
    """Code is named as "module:name", with the module's path taken from `goby_tools`."""

    name: str
    kind: str
    """The kind of record that it holds. A format that can hold either of two kinds has a row for each."""
    suffixes: tuple[str, ...] = ()
    """Those of an output's name that choose it."""
    sniffer: str = ""
    """A function that recognizes it by the start of its content."""
    importer: str = ""
    """An Importer whose `open` takes an ImportRequest."""
    renderer: str = ""
    """A Renderer, for a format that is written a chunk at a time."""
    converter: str = ""
    """A function that writes the format, where the renderer gives only an intermediate one."""
    exporter: str = ""
    """In place of a renderer: a function of the run, the reader, the output's path, --level and --option."""
    is_binary: bool = False
    is_bgzf: bool = False
    """Whether it is compressed as BGZF whatever its suffix."""
    has_options: bool = False
    """Whether writing it takes --option."""
    uses_reference: bool = False
    """Whether reading or writing it uses --reference."""


_FASTA_SUFFIXES = (".fa", ".fasta", ".fna", ".fas", ".faa", ".ffn", ".fsa", ".mfa", ".csfasta")

FORMATS = (
    Format(
        "bam",
        "alignments",
        (".bam",),
        sniffer="formats.sniffers:is_bam",
        importer="formats.alignments:AlignmentImporter",
        renderer="formats.alignments:BamRenderer",
        is_binary=True,
        is_bgzf=True,
    ),
    Format(
        "sam",
        "alignments",
        (".sam",),
        sniffer="formats.sniffers:is_sam",
        importer="formats.alignments:AlignmentImporter",
        renderer="formats.alignments:BamRenderer",
        converter="operations.export.sam_cram:export_through_htslib",
        has_options=True,
    ),
    Format(
        "cram",
        "alignments",
        (".cram",),
        sniffer="formats.sniffers:is_cram",
        importer="formats.alignments:AlignmentImporter",
        renderer="formats.alignments:BamRenderer",
        converter="operations.export.sam_cram:export_through_htslib",
        is_binary=True,
        has_options=True,
        uses_reference=True,
    ),
    Format(
        "fastq",
        "reads",
        (".fq", ".fastq"),
        sniffer="formats.sniffers:is_fastq",
        importer="formats.fastx.reads:ReadImporter",
        renderer="formats.fastx.reads:ReadRenderer",
    ),
    Format(
        "fasta",
        "reads",
        _FASTA_SUFFIXES,
        sniffer="formats.sniffers:is_fasta",
        importer="formats.fastx.reads:ReadImporter",
        renderer="formats.fastx.reads:ReadRenderer",
    ),
    Format(
        "fasta",
        "genome",
        _FASTA_SUFFIXES,
        sniffer="formats.sniffers:is_fasta",
        importer="formats.fastx.genomes:GenomeImporter",
        renderer="formats.fastx.genomes:GenomeRenderer",
    ),
    Format(
        "qual",
        "reads",
        (".qual",),
        sniffer="formats.sniffers:is_qual",
        importer="formats.fastx.reads:ReadImporter",
        renderer="formats.fastx.reads:ReadRenderer",
    ),
    Format(
        "json",
        "records",
        (".json", ".jsonl", ".ndjson"),
        importer="formats.records:RecordImporter",
        renderer="formats.records:JsonRenderer",
    ),
    Format(
        "protobuf",
        "records",
        (".pb", ".binpb"),
        importer="formats.records:RecordImporter",
        renderer="formats.records:DelimitedRenderer",
        is_binary=True,
    ),
    Format(
        "compact-reads",
        "reads",
        (".compact-reads",),
        sniffer="formats.sniffers:is_legacy",
        importer="formats.legacy.reads:CompactReadsImporter",
        exporter="operations.export.legacy:export_compact_reads",
        is_binary=True,
        has_options=True,
    ),
    Format(
        "entries",
        "alignments",
        (".entries",),
        sniffer="formats.sniffers:is_legacy",
        importer="formats.legacy.entries:EntriesImporter",
        exporter="operations.export.legacy:export_entries",
        is_binary=True,
        has_options=True,
        uses_reference=True,
    ),
    Format(
        "maf",
        "alignments",
        sniffer="formats.sniffers:is_maf",
        importer="formats.maf:MafImporter",
        uses_reference=True,
    ),
    Format(
        "parquet",
        "records",
        (".parquet",),
        exporter="operations.export.parquet:export_parquet",
        is_binary=True,
    ),
)

READABLE = tuple(dict.fromkeys(row.name for row in FORMATS if row.importer))
WRITABLE = tuple(dict.fromkeys(row.name for row in FORMATS if row.renderer or row.exporter))
KIND_NAMES = tuple(dict.fromkeys(row.kind for row in FORMATS))


def rendered_formats(kind: str) -> tuple[str, ...]:
    return tuple(row.name for row in FORMATS if row.kind == kind and row.renderer)


ANY_SCHEMA = rendered_formats("records")
"""The formats that hold records of any schema, and so of every kind."""


def format_named(name: str, kind: str | None = None) -> Format:
    """Prefer the row for `kind`. A header may name an unknown format, which gets a row that has no code."""
    rows = [row for row in FORMATS if row.name == name] or [Format(name, "")]
    return next((row for row in rows if row.kind == kind), rows[0])


def load(code: str) -> Any:
    """Import what a row names."""
    module, name = code.split(":")
    return getattr(import_module(f"goby_tools.{module}"), name)
