"""The optional parts of an installation."""

from importlib import import_module

from goby_py.errors import UnsupportedError

_MODULES = {"arrow": ("pyarrow",), "dask": ("dask", "distributed"), "plot": ("matplotlib",)}


def require(extra: str, purpose: str, *more: str) -> None:
    """Import what an extra installs, and any `more` of its modules, or say how to get them."""
    for module in (*_MODULES[extra], *more):
        try:
            import_module(module)
        except ImportError as error:
            raise UnsupportedError(f"{purpose} needs {module}: pip install 'goby-py[{extra}]'") from error
