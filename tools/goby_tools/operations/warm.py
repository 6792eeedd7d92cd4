"""warm: compiles every kernel ahead of its first use."""

from importlib import import_module
from pathlib import Path

from goby_py.jit import KERNELS

_PACKAGES = ("goby_py", "goby_codecs", "goby_tools")


def warm() -> str:
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        for path in sorted(root.rglob("*.py")):
            if b"\n@kernel\n" in path.read_bytes():
                import_module(
                    ".".join([package, *path.relative_to(root).with_suffix("").parts]).removesuffix(".__init__")
                )
    for load in KERNELS:
        load()
    return f"{len(KERNELS)} kernels are ready"
