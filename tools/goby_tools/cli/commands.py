"""The commands and their help."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from goby_tools.cli import delivery, flags, samtools
from goby_tools.cli.checking import CheckedGroup

if TYPE_CHECKING:
    from goby_tools.run import Run
    from goby_tools.settings import Coding, Keeping, Reading
    from goby_tools.view_settings import Picking, Viewing

_scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on the workers of this Dask scheduler, such as tcp://HOST:8786."
)


@click.group(cls=CheckedGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="goby-py", message="%(prog)s %(version)s")
def app() -> None:
    """Store sequencing data, and any other protobuf records, in small and exact .goby archives.

    Wherever a file is named, - stands for a pipe.
    """


@app.command()
@flags.inputs
@delivery.output
@delivery.keeping
@flags.coding
@flags.reading
@_scheduler
@flags.run
def compress(
    run: Run,
    inputs: tuple[str, ...],
    output: str | None,
    keeping: Keeping,
    coding: Coding,
    reading: Reading,
    scheduler: str | None,
) -> None:
    """Store alignments, reads, genomes or any protobuf records in an archive, or mirror a folder as archives."""
    started = time.monotonic()
    from goby_tools.operations.delivery.compressing import compress_any

    delivery.print_closing_line(compress_any(run, inputs, output, reading, coding, keeping, scheduler), started)


@app.command()
@flags.archive
@click.option(
    "--output",
    "-o",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="The file to write. Repeat it for mates; DIR/ for the stored names. Default: those, beside the archive.",
)
@flags.force
@flags.sample
@flags.output_format
@click.option(
    "--option",
    "options",
    metavar="KEY=VALUE",
    multiple=True,
    help="For SAM and CRAM, an option of htslib, such as version=3.0. For original Goby files, codec=null|gzip|bzip2.",
)
@click.option("--level", type=click.IntRange(0, 9), help="The output's compression level. 0 gives plain BAM.")
@samtools.export_flags
@_scheduler
@flags.resources
@flags.run
def decompress(
    run: Run,
    archive: str,
    outputs: tuple[str, ...],
    format: str | None,
    level: int | None,
    samples: tuple[str, ...],
    options: tuple[str, ...],
    tags: tuple[str, ...],
    writes_index: bool,
    scheduler: str | None,
) -> None:
    """Restore an archive's files or a tree, or write the records in the format that the output's suffix names."""
    started = time.monotonic()
    from goby_tools.operations.delivery.decompressing import Writing, decompress_any

    writing = Writing(format, level, samples, options, tags, writes_index)
    delivery.print_closing_line(decompress_any(run, archive, outputs, writing, scheduler), started)


@app.command(cls=samtools.ViewCommand)
@flags.archive
@click.argument("regions", metavar="[REGION]...", nargs=-1)
@flags.sample
@flags.output_format
@click.option("--header", is_flag=True, help="Print the SAM header too.")
@flags.share
@samtools.view_flags
@flags.resources
@flags.run
def view(
    run: Run,
    archive: str,
    regions: tuple[str, ...],
    format: str | None,
    header: bool,
    samples: tuple[str, ...],
    share: tuple[int, int] | None,
    picking: Picking,
    viewing: Viewing,
) -> None:
    """Print an archive's records as text: all, or those of regions such as chr1:1000-2000."""
    from goby_tools.operations.export.view import view

    view(run, archive, regions, format, header, samples, share, picking, viewing)


@app.command()
@flags.archive
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", "picture", metavar="FILE", help="Also draw the bytes of each field, as .png, .svg or .pdf.")
@flags.force
@flags.run
def info(run: Run, archive: str, as_json: bool, picture: str | None) -> str | None:
    """Show what an archive holds, and the bytes that each field takes."""
    import json

    from goby_tools.operations.inspect.info import format_summary, summarize

    if os.path.isdir(archive):
        from goby_tools.operations.delivery.tree_checks import describe_tree

        describe_tree(run, archive, as_json)
        return None
    reader = run.open_archive(archive)
    summary = summarize(reader)
    if picture is not None:
        from goby_tools.operations.inspect.plot import plot

        plot(run, reader.name, summary, picture)
    return json.dumps(summary, indent=2) if as_json else format_summary(summary)


@app.command("list")
@flags.archive
@flags.sample
@click.option("--totals", is_flag=True, help="One line for each sample: its name, sequences and letters.")
@flags.run
def list_(run: Run, archive: str, samples: tuple[str, ...], totals: bool) -> None:
    """List a collection's samples and sequences, with their lengths."""
    from goby_tools.operations.inspect.listing import list_sequences

    list_sequences(run, archive, samples, totals)


@app.command()
@flags.archive
@click.option(
    "--against",
    metavar="SOURCE",
    multiple=True,
    help="Compare with the original file or folder too. Repeat it for several files.",
)
@flags.resources
@flags.run
def verify(run: Run, archive: str, against: tuple[str, ...]) -> str:
    """Check every byte of an archive or of a folder of them, and decode every record."""
    from goby_tools.operations.delivery.tree_checks import verify_any

    return verify_any(run, archive, against)


@app.command()
@flags.archive
@flags.output
@flags.coding
@flags.drop
@_scheduler
@flags.run
def recode(
    run: Run, archive: str, output: str, coding: Coding, drop: str | None, tier2: bool, scheduler: str | None
) -> None:
    """Write the same records with another codec, profile or chunk size."""
    from goby_tools.operations.compress.command import recode

    run.offers_reference = coding.takes_reference or tier2
    recode(run, archive, output, coding, drop, tier2, scheduler)


@app.command()
@click.argument("archive", metavar="ARCHIVE.goby")
@flags.inputs
@flags.coding
@flags.reading
@flags.run
def append(run: Run, archive: str, inputs: tuple[str, ...], coding: Coding, reading: Reading) -> None:
    """Add records of the same or a compatible schema, from foreign files or other archives."""
    from goby_tools.operations.compress.append import append
    from goby_tools.operations.open_input import all_paths, refuse_losses_from_archives

    paths = all_paths(inputs, reading)
    refuse_losses_from_archives(paths)
    run.serve(paths)
    append(run, archive, paths, replace(reading, inputs_from=()), coding)


@app.command()
def codecs() -> None:
    """List the installed codecs and their options."""
    from goby_tools.operations.inspect.info import list_codecs

    print(list_codecs())
