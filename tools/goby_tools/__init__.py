"""Foreign formats and the command line.

`compress`, `decompress` and `verify` are public. Every module below this one is private.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from goby_tools.api import compress as compress
    from goby_tools.api import decompress as decompress
    from goby_tools.api import verify as verify
else:
    __all__ = ["compress", "decompress", "verify"]

    def __getattr__(name: str) -> Any:
        """Each is imported on first use, so that the command line starts quickly."""
        if name not in __all__:
            raise AttributeError(f"module 'goby_tools' has no attribute {name!r}")
        from goby_tools import api

        return getattr(api, name)
