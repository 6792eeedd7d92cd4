"""The commands that work from archive to archive, and hits, recover and warm."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from goby_tools import flag_use
from goby_tools.cli import flags

if TYPE_CHECKING:
    from goby_tools.run import Run
    from goby_tools.settings import Coding

_archives = click.argument("archives", metavar="IN.goby...", nargs=-1, required=True)
_ORDERS = click.Choice(["coordinate", "name"])


@click.command()
@flags.archive
@flags.output
@click.option("--by", type=_ORDERS, default="coordinate", help="The order. Default: coordinate.")
@flags.coding
@flags.run
def sort(run: Run, archive: str, output: str, by: str, coding: Coding) -> None:
    """Sort alignments as samtools does, within --memory."""
    from goby_tools.operations.combine.sort import sort

    sort(run, archive, output, by, coding)


@click.command()
@_archives
@flags.output
@flags.coding
@flags.run
def concat(run: Run, archives: tuple[str, ...], output: str, coding: Coding) -> None:
    """Join archives end to end. Without coding flags, chunks are copied where they can be."""
    from goby_tools.operations.combine.concat import concat

    run.serve(archives)
    concat(run, archives, output, coding)


@click.command()
@_archives
@flags.output
@click.option("--by", type=_ORDERS, help="The order. Default: what the first header states, or coordinate.")
@click.option("--best", is_flag=True, help="The inputs align the same reads: keep each read's best.")
@flags.coding
@flags.run
def merge(run: Run, archives: tuple[str, ...], output: str, by: str | None, best: bool, coding: Coding) -> None:
    """Merge sorted alignments into one sorted archive."""
    from goby_tools.operations.combine.merge import merge

    run.serve(archives)
    merge(run, archives, output, by, best, coding)


@click.command()
@flags.archive
@click.option("--more-than", "most", type=click.IntRange(0), default=1, metavar="N", help="Default: 1.")
@flags.run
def hits(run: Run, archive: str, most: int) -> None:
    """List the reads that matched too many places, each with its number of hits."""
    from goby_tools.operations.inspect.hits import too_many_hits

    sys.stdout.buffer.writelines(b"%s\t%d\n" % item for item in too_many_hits(run, archive, most))


@click.command()
@flags.archive
@flags.output
@flags.run
def recover(run: Run, archive: str, output: str) -> str | None:
    """Save every intact chunk of a cut or damaged archive, and list the records that were lost."""
    from goby_tools.operations.recover.command import recover

    flag_use.use("--reference")  # A lost header may have needed it.
    report = f"{archive}: {recover(run, archive, output)}"
    if output != "-":
        return report
    print(report, file=sys.stderr)
    return None


@click.command()
@click.option(
    "--cpu", metavar="LEVEL", help="For every processor of a level, such as x86-64-v3. Default: for this one."
)
@flags.threads
def warm(cpu: str | None, threads: int | None) -> None:
    """Compile every kernel now, so that no later run has to."""
    from goby_tools.operations.warm import warm

    print(warm(cpu, threads))


COMMANDS = (sort, concat, merge, hits, recover, warm)
