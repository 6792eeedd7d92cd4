"""Which functions are helpers, and what a kernel or a helper refers to."""

from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

HELPERS: set[Callable[..., Any]] = set()


def is_helper(value: object) -> bool:
    return isinstance(value, FunctionType) and value in HELPERS


def reachable(function: Callable[..., Any]) -> dict[Callable[..., Any], list[tuple[str, Any]]]:
    """For a kernel, and then the helpers that it calls, directly or not: the outside values that each names."""
    found, waiting = {}, [function]
    for caller in waiting:
        if caller not in found:
            found[caller] = list(_outside_values(caller))
            waiting += [value for _, value in found[caller] if is_helper(value)]
    return found


def _outside_values(function: Callable[..., Any]) -> Iterator[tuple[str, Any]]:
    """numba takes each of these for a constant: globals, the members of modules, and a closure's variables."""
    names, scopes = _names(function.__code__), [function.__globals__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        names.append(name)
        scopes.append({name: cell.cell_contents})
    for scope in scopes:
        for name in filter(scope.__contains__, names):
            if not isinstance(value := scope[name], ModuleType):
                yield name, value
            elif not any(vars(value) is seen for seen in scopes):
                scopes.append(vars(value))


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]
