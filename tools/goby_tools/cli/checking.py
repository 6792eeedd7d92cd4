"""Puts every command under the check that its flags are used."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import click

from goby_py.errors import UsageError
from goby_tools import flag_use

# These do not change which records are written, so they may be repeated, to override a script's defaults.
_LAST_COUNTS = (
    *("--threads", "--memory", "--tmp-dir", "--scheduler", "--host", "--port"),
    *("--profile", "--codec", "--chunk-records", "--level"),
)
_EXITS = "goby_tools.checks"


class CheckedGroup(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with ExitStack() as ctx.meta[_EXITS]:
            return super().invoke(ctx)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None and _EXITS in ctx.meta:
            given = _given(command, arguments)
            ctx.meta[_EXITS].enter_context(flag_use.checked({_name(flag): values for flag, values in given.items()}))
            for flag, values in given.items():
                _check_repeats(flag, values)
        return name, command, arguments


def _name(flag: click.Option) -> str:
    return max(flag.opts, key=len)


def _given(command: click.Command, arguments: list[str]) -> dict[click.Option, Sequence[str]]:
    """click keeps only a flag's last value. So a twin of the command, whose flags keep all, parses them too."""
    flags = {f"flag_{number}": flag for number, flag in enumerate(command.params) if isinstance(flag, click.Option)}
    twins: list[click.Parameter] = [
        click.Option([key, *flag.opts], count=flag.is_flag, multiple=not flag.is_flag) for key, flag in flags.items()
    ]
    found = click.Command(None, params=twins).make_context(None, list(arguments), resilient_parsing=True).params
    return {flag: [""] if flag.is_flag else found[key] for key, flag in flags.items() if found.get(key)}


def _check_repeats(flag: click.Option, values: Sequence[str]) -> None:
    name, distinct = _name(flag), list(dict.fromkeys(values))
    if name == "--option":
        for key, last in {value.partition("=")[0]: value for value in values}.items():
            if sum(value.partition("=")[0] == key for value in distinct) > 1:
                flag_use.overridden(f"{name} {key}", last)
    elif len(distinct) > 1 and not flag.multiple:
        if name not in _LAST_COUNTS:
            raise UsageError(f"{name} takes one value, and was given {' and '.join(distinct)}")
        flag_use.overridden(name, values[-1])
