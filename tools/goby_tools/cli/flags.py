"""The arguments that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from goby_tools.operations.settings import Coding, Reading

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FORMATS = ("bam", "sam", "cram", "json", "protobuf")


def _stack(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _grouped(name: str, group: Any) -> Decorator:
    """Pass the flags that are fields of the dataclass `group` as one argument."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def call(**flags: Any) -> Any:
            own = {field.name: flags.pop(field.name) for field in fields(group) if field.name in flags}
            return command(**flags, **{name: group(**own)})

        return call

    return decorate


def _in_run(command: Command) -> Command:
    """Give a command its Run. What it returns is printed once the run has ended well."""

    @wraps(command)
    def call(threads: int | None, reference: tuple[str, ...], force: bool = False, **flags: Any) -> None:
        from goby_tools.operations.run import Run

        with Run(threads, reference, force) as run:
            result = command(run=run, **flags)
        if result is not None:
            print(result)

    return call


archive = click.argument("archive", metavar="IN.goby")
inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
force = click.option("--force", "-f", is_flag=True, help="Overwrite the output if it exists.")
output = _stack(
    click.option("--output", "-o", required=True, metavar="FILE", help="The file to write, or - for standard output."),
    force,
)
output_format = click.option("--format", type=click.Choice(FORMATS), help="The format to write.")
message = _stack(
    click.option("--message", metavar="NAME", help="The schema's message, if it has several."),
    click.option("--proto-path", metavar="DIR", multiple=True, help="Where the schema's imports are. Repeatable."),
)
run = _stack(
    click.option("--reference", "-r", metavar="FILE", multiple=True, help="The reference, as FASTA. Repeatable."),
    click.option("--threads", "-t", type=click.IntRange(1), metavar="N", help="Default: the usable cores."),
    _in_run,
)
coding = _stack(
    click.option(
        "--profile",
        type=click.Choice(["fast", "default", "max"]),
        default="default",
        help="The balance of speed and size.",
    ),
    click.option("--codec", metavar="NAME", help="One of those that `gobypy codecs` lists."),
    click.option("--option", "options", metavar="KEY=VALUE", multiple=True, help="A codec's option. Repeatable."),
    click.option("--chunk-records", type=click.IntRange(1), metavar="N", help="The records in each chunk."),
    _grouped("coding", Coding),
)
reading = _stack(
    click.option("--format", type=click.Choice(FORMATS), help="The input's format. Default: found from its content."),
    click.option("--schema", metavar="FILE.proto", help="The schema of JSON lines or length-delimited protobuf."),
    message,
    _grouped("reading", Reading),
)
