"""Programs rely on every line of public_surface.txt. Add lines to it; never change or remove one that was released."""

import inspect
import re
from pathlib import Path

import click

import goby_py
import goby_tools
from goby_py.plugins.registry import registrations
from goby_py.testing import CodecSuite
from goby_tools.cli.app import app
from goby_tools.server import Viewer
from goby_tools.server import app as server_app

RECORDED = Path(__file__).with_name("public_surface.txt")
INTERNAL = {
    "Batch": {"has_columns", "memory", "replacing", "rows", "select", "size", "with_layout"},
    "Codec": {"basis", "encoder", "gives_up", "uses_reference"},
    "Context": {"earlier", "memo", "part", "reference", "resources", "shared"},
    "Option": {"allows", "describe"},
}


def of_function(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind == parameter.KEYWORD_ONLY else f"{place}: "
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        if parameter.name != "self":
            yield f"{name}({position}{parameter.name}{default})"


def of_message(descriptor):
    for field in descriptor.fields:
        yield f"{field.full_name} = {field.number}, type {field.type}" + ", repeated" * field.is_repeated
        if field.message_type:
            yield from of_message(field.message_type)


def of_python():
    for name in goby_py.__all__:
        value, path = getattr(goby_py, name), f"goby_py.{name}"
        if inspect.isfunction(value):
            yield from of_function(path, value)
        elif hasattr(value, "DESCRIPTOR"):
            yield from (path, *of_message(value.DESCRIPTOR))
        elif issubclass(value, Exception):
            yield from (f"{path} is a {base.__name__}" for base in value.__bases__)
        else:
            for member in {*vars(value), *getattr(value, "__annotations__", ())} - {
                "count",
                "index",
                *INTERNAL.get(name, ()),
            }:
                if inspect.isfunction(function := getattr(value, member, None)) and not member.startswith("_"):
                    yield from of_function(f"{path}.{member}", function)
                elif not member.startswith("_"):
                    yield f"{path}.{member}"
    for name in goby_tools.__all__:
        yield from of_function(f"goby_tools.{name}", getattr(goby_tools, name))
    yield from (f"goby_py.testing.CodecSuite.{name}" for name in CodecSuite.__annotations__)


def of_commands():
    for name, command in app.commands.items():
        yield f"gobypy {name}"
        for parameter in command.params:
            for flag in parameter.opts:
                yield f"gobypy {name} {flag}"
                if isinstance(parameter.type, click.Choice):
                    yield from (f"gobypy {name} {flag} {choice}" for choice in parameter.type.choices)


def of_codecs():
    for item in registrations():
        if item.origin == "goby-py":
            yield f"codec {item.name} has id {item.id}"
            yield from (f"codec {item.name} --option {key}" for key in item.load().options)


def of_server():
    yield from of_function("goby_tools.server.Viewer", Viewer)
    yield from (f"goby_tools.server.Viewer.{name}" for name in vars(Viewer) if not name.startswith("_"))
    yield from (f"route {path}" for path in re.findall(r'Route\("([^"]*)"', inspect.getsource(server_app)))


def surface():
    return {*of_server(), *of_python(), *of_commands(), *of_codecs()}


def test_nothing_was_taken_away():
    assert set(RECORDED.read_text().splitlines()) - surface() == set()


def test_every_addition_is_recorded():
    assert surface() - set(RECORDED.read_text().splitlines()) == set()
