"""The arguments that several commands share."""

import os
import re
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from goby_py.io.pipes import descriptor_named
from goby_tools import flag_use
from goby_tools.formats.table import KIND_NAMES, READABLE, WRITABLE
from goby_tools.settings import LEAST_MEMORY, Coding, Reading, parse_size

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_RUN_FLAGS = ("threads", "reference", "force", "memory", "tmp_dir", "reads")


def _size(context: click.Context, flag: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if (size := parse_size(text)) < LEAST_MEMORY:
        raise click.BadParameter("expected a size of 1M or more, such as 500M or 4G")
    return size


def _share(context: click.Context, flag: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise click.BadParameter("expected I/N with I from 1 to N, such as 2/8")
    return int(found[1]), int(found[2])


def _joined(context: click.Context, flag: click.Parameter, lists: tuple[str, ...]) -> str | None:
    return ",".join(lists) if lists else None


def output_path(context: click.Context, flag: click.Parameter, path: str | None) -> str | None:
    return "-" if path is not None and descriptor_named(path) == 1 else path


def stack(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def grouped(name: str, group: Any) -> Decorator:
    """Pass the flags that are fields of the dataclass `group` as one argument."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def call(**flags: Any) -> Any:
            own = {field.name: flags.pop(field.name) for field in fields(group) if field.name in flags}
            return command(**flags, **{name: group(**own)})

        return call

    return decorate


def _in_run(command: Command) -> Command:
    """Give a command its Run. What it returns is printed once the run has succeeded."""

    @wraps(command)
    def call(**flags: Any) -> None:
        from goby_tools.run import Run

        with Run(processes=True, **{name: flags.pop(name) for name in _RUN_FLAGS if name in flags}) as run:
            run.decodes = command.__name__ not in ("info", "schema")
            result = command(run=run, **flags)
        if result is not None:
            print(result)

    return call


def _for_proto_files(command: Command) -> Command:
    """For a command whose FILE and --check are each a .proto file or an archive, which states its own message."""

    @wraps(command)
    def call(**flags: Any) -> Any:
        from goby_py.container.reader import is_archive_file

        paths = filter(None, (flags["source"], flags["check"]))
        compiles = any(os.path.isfile(path) and not is_archive_file(path) for path in paths)
        flag_use.use("--message", "--proto-path", when=compiles)
        flag_use.use("--force", when=flags.get("output"))
        return command(**flags)

    return call


archive = click.argument("archive", metavar="IN.goby")
inputs = click.argument("inputs", metavar="INPUT...", nargs=-1)
force = click.option("--force", "-f", is_flag=True, help="Overwrite the output if it exists.")
output = stack(
    click.option(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        callback=output_path,
        help="The file to write, or - for standard output.",
    ),
    force,
)
output_format = click.option("--format", type=click.Choice(WRITABLE), help="The format to write.")
_message = stack(
    click.option("--message", metavar="NAME", help="The schema's message, if it has several."),
    click.option("--proto-path", metavar="DIR", multiple=True, help="Where the schema's imports are. Repeatable."),
)
message = stack(_message, _for_proto_files)
threads = click.option("--threads", "-t", type=click.IntRange(1), metavar="N", help="Default: the usable cores.")
run = stack(
    click.option("--reference", "-r", metavar="FILE", multiple=True, help="The reference: FASTA or .goby. Repeatable."),
    click.option("--reads", metavar="READS.goby", help="The archive that alignments leave their reads to."),
    threads,
    _in_run,
)
resources = stack(
    click.option("--memory", metavar="SIZE", callback=_size, help="The working memory, such as 1G. Default: 4G."),
    click.option("--tmp-dir", metavar="DIR", help="Where temporary files go."),
)
sample = click.option(
    "--sample", "samples", metavar="NAME", multiple=True, help="A genome of a collection. Repeatable."
)
share = click.option("--slice", "share", metavar="I/N", callback=_share, help="Only the I-th of N equal parts, from 1.")
drop = stack(
    click.option(
        "--drop",
        metavar="LIST",
        multiple=True,
        callback=_joined,
        help="Give up some of: names,qualities,tags or tags=OQ,BI.",
    ),
    click.option("--tier2", is_flag=True, help="Keep only what viewing and analysis need of alignments."),
)
coding = stack(
    click.option(
        "--profile",
        type=click.Choice(["fast", "default", "max"]),
        default="default",
        help="The balance of speed and size.",
    ),
    click.option("--codec", metavar="NAME", help="One of those that `gobypy codecs` lists."),
    click.option("--option", "options", metavar="KEY=VALUE", multiple=True, help="A codec's option. Repeatable."),
    click.option("--chunk-records", type=click.IntRange(1), metavar="N", help="The records in each chunk."),
    click.option(
        "--reorder", is_flag=True, help="Give up the order of reads, for a smaller file. Mates stay together."
    ),
    click.option("--verify", is_flag=True, help="Decode each chunk before reporting success."),
    resources,
    grouped("coding", Coding),
)
reading = stack(
    click.option("--format", type=click.Choice(READABLE), help="The input's format. Default: found from its content."),
    click.option("--kind", type=click.Choice(KIND_NAMES), help="Overrides the guess for FASTA."),
    click.option("--paired", is_flag=True, help="The reads are pairs: in two files, or interleaved in one."),
    drop,
    click.option(
        "--inputs-from", metavar="LIST", multiple=True, help="A file of more inputs: PATH or PATH<tab>SAMPLE lines."
    ),
    click.option("--schema", metavar="FILE.proto", help="The schema of JSON lines or length-delimited protobuf."),
    _message,
    grouped("reading", Reading),
)
