"""warm: compiles every kernel ahead of its first use."""

import importlib
import pkgutil
from contextlib import suppress

from goby_py.errors import UnsupportedError
from goby_py.jit import KERNELS

_PACKAGES = ("goby_py", "goby_codecs", "goby_tools")


def warm() -> str:
    for package in _PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.", lambda _: None):
            if not module.name.endswith(("__main__", "htslib_process")):
                with suppress(ImportError, UnsupportedError):  # It belongs to an extra that is not installed.
                    importlib.import_module(module.name)
    for load in KERNELS:
        load()
    return f"{len(KERNELS)} kernels are ready"
