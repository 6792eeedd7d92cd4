"""warm: compiles every kernel ahead of its first use."""

import re
from importlib import import_module
from pathlib import Path

from goby_py.kernels.jit import KERNELS

_PACKAGES = ("goby_py", "goby_codecs", "goby_tools")
# Other modules may need an extra that is not installed, so only those that name a decorator of kernels are imported.
_MAKES_KERNELS = re.compile(rb"@[\w.]*kernel\b|^from [\w.]*jit import .*kernel", re.MULTILINE)


def warm() -> str:
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        for path in sorted(root.rglob("*.py")):
            if _MAKES_KERNELS.search(path.read_bytes()):
                import_module(
                    ".".join([package, *path.relative_to(root).with_suffix("").parts]).removesuffix(".__init__")
                )
    for load in KERNELS:
        load()
    return f"{len(KERNELS)} kernels are ready"
