"""Portable processor levels. Code that is compiled for one runs on every processor that has its features."""

import functools
from contextlib import suppress

from llvmlite import binding

_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_V3 = (*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_V4 = (*_V3, "avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl")
# By architecture, the best first. The names are LLVM's.
_LEVELS = {"x86_64": {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, "x86-64": ()}}


def host_features() -> dict[str, bool]:
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        return binding.get_host_cpu_features()
    return {}


def known_levels() -> dict[str, tuple[str, ...]]:
    """Return the levels of this architecture, each with its features."""
    return _LEVELS.get(binding.get_process_triple().partition("-")[0], {"generic": ()})


@functools.cache
def usable_levels() -> list[str]:
    has = host_features()
    return [level for level, features in known_levels().items() if all(map(has.get, features))]
