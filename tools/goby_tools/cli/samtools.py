"""The commands and flags that follow samtools."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import TYPE_CHECKING

import click

from goby_py.errors import UsageError
from goby_tools.cli import flags
from goby_tools.view_settings import Picking, Viewing, tag_names

if TYPE_CHECKING:
    from goby_tools.run import Run

_FLAG_NAMES = "PAIRED PROPER_PAIR UNMAP MUNMAP REVERSE MREVERSE READ1 READ2 SECONDARY QCFAIL DUP SUPPLEMENTARY"
_BITS = {name: 1 << bit for bit, name in enumerate(_FLAG_NAMES.split())}
_NUMBERS = (("0X[0-9A-F]{1,4}", 16), ("0[0-7]{0,6}", 8), ("[1-9][0-9]{0,4}", 10))


def _bits_in(text: str) -> int | None:
    """Read SAM flags: a number as C writes it, or names with commas between them."""
    for pattern, base in _NUMBERS:
        if re.fullmatch(pattern, text.upper()) and int(text, base) <= 0xFFFF:
            return int(text, base)
    names = set(text.upper().split(","))
    return sum(_BITS[name] for name in names) if names <= _BITS.keys() else None


def _bits(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> int:
    bits = 0
    for text in texts:
        if (found := _bits_in(text)) is None:
            raise click.BadParameter(f"expected a number up to 0xFFFF, or some of {','.join(_BITS)}; found {text!r}")
        bits |= found
    return bits


def _flag_bits(*names: str, help: str, default: tuple[str, ...] = ()) -> flags.Decorator:
    return click.option(*names, metavar="FLAGS", multiple=True, default=default, callback=_bits, help=help)


def _least(*names: str, help: str) -> flags.Decorator:
    return click.option(*names, type=click.IntRange(0), default=0, metavar="N", help=help)


class ViewCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """The number after samtools' -f would pass for a region, where sequences are named 1, 2 and so on."""
        for flag, value in pairwise(args):
            if flag == "-f" and _bits_in(value) is not None:
                raise UsageError(f"-f is --force here: write --require-flags {value}, or --force before a region")
        return super().parse_args(ctx, args)


_mapping_quality = _least("--min-MQ", "-q", "least_quality", help="Only records with at least this mapping quality.")
_output = flags.stack(
    click.option("--output", "-o", default="-", metavar="FILE", help="The file to write. Default: standard output."),
    flags.force,
)
export_flags = flags.stack(
    click.option(
        "--tags",
        metavar="LIST",
        multiple=True,
        callback=lambda _, __, lists: tag_names(lists),
        help="For alignments as FASTQ: the tags to put in the title, such as MM,ML, or * for all.",
    ),
    click.option("--write-index", "writes_index", is_flag=True, help="Also write the .bai, .csi, .crai or .fai."),
)
view_flags = flags.stack(
    click.option("--header-only", "-H", "only_header", is_flag=True, help="Print the SAM header alone."),
    click.option("--count", "-c", "counts", is_flag=True, help="Print the number of records."),
    _mapping_quality,
    _flag_bits("--exclude-flags", "-F", "excluded", help="Only records with none of these, such as 0x900 or DUP."),
    _flag_bits("--require-flags", "required", help="Only records with all of these: samtools' -f."),
    click.option("--target-file", "-L", "bed", metavar="BED", help="Only records that overlap these stretches."),
    click.option("--use-index", "-M", "merges_regions", is_flag=True, help="Merge the regions: each record once."),
    _output,
    click.option("--bam", "-b", "as_bam", is_flag=True, help="Write BAM, as --format bam or -o NAME.bam does."),
    click.option("--level", type=click.IntRange(0, 9), help="The output's compression level."),
    export_flags,
    flags.grouped("picking", Picking),
    flags.grouped("viewing", Viewing),
)


@click.command()
@flags.archive
@click.option("--output-fmt", "-O", "style", type=click.Choice(["default", "tsv", "json"]), default="default")
@flags.run
def flagstat(run: Run, archive: str, style: str) -> None:
    """Count alignments by their flags, as samtools flagstat does."""
    from goby_tools.operations.inspect.counts import flagstat

    flagstat(run, archive, style)


@click.command()
@flags.archive
@flags.run
def idxstats(run: Run, archive: str) -> None:
    """Count the mapped and unmapped records of each sequence, as samtools idxstats does."""
    from goby_tools.operations.inspect.counts import idxstats

    idxstats(run, archive)


@click.command()
@flags.archive
@click.argument("regions", metavar="[REGION]...", nargs=-1)
@_mapping_quality
@_least("--min-BQ", "-Q", "least_base_quality", help="Only bases with at least this quality.")
@_least("--min-read-len", "-l", "least_length", help="Only reads of at least this length.")
@_flag_bits(
    "--ff",
    "excluded",
    default=("UNMAP,SECONDARY,QCFAIL,DUP",),
    help="Only records with none of these. Default: UNMAP,SECONDARY,QCFAIL,DUP.",
)
@_flag_bits("--rf", "wanted", help="Only records with any of these.")
@click.option("--no-header", "-H", is_flag=True, help="Leave out the line of column names.")
@_output
@flags.grouped("picking", Picking)
@flags.run
def coverage(
    run: Run, archive: str, regions: tuple[str, ...], output: str, no_header: bool, picking: Picking, **limits: int
) -> None:
    """Give the coverage and mean depth of each sequence or region, as samtools coverage does."""
    from goby_tools.operations.inspect.coverage import Limits, coverage

    coverage(run, archive, regions, output, not no_header, picking, Limits(**limits))


COMMANDS = (flagstat, idxstats, coverage)
