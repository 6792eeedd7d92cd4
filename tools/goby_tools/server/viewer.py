"""A server that runs beside its caller: for `gobypy serve`, and for a notebook."""

import html
import os
import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Self
from urllib.parse import urlencode

from goby_py.errors import UnsupportedError, UsageError
from goby_py.io.atomic import StrPath
from goby_tools.run import Run
from goby_tools.server.library import Library

MOST_CONNECTIONS = 256

_NEEDED = ("starlette", "uvicorn", "igv_notebook")
_FAREWELL_SECONDS = 2
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Viewer:
    """Serves archives until it is closed. As a notebook cell's value, it shows the genome browser.

    `files` are archives, by path or URL, or folders of them. The browser opens at `locus`, such as
    "chr1:1000-2000". Port 0 picks a free one. `allowed_hosts` are other names that clients reach it by,
    and `allowed_origins` are the sites whose pages may read from it.
    """

    def __init__(
        self,
        *files: StrPath,
        reference: StrPath | Sequence[StrPath] = (),
        reads: StrPath | None = None,
        locus: str | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
        allowed_hosts: Sequence[str] = (),
        allowed_origins: Sequence[str] = (),
        threads: int | None = None,
        height: int = 600,
    ) -> None:
        if not all(map(find_spec, _NEEDED)):
            raise UnsupportedError("serving needs an extra: pip install 'goby-py[serve]'")
        import uvicorn

        from goby_tools.server.app import make_app

        self.locus, self.height = locus, height
        references = [reference] if isinstance(reference, str | os.PathLike) else reference
        with ExitStack() as exits:
            listener = exits.enter_context(_listen(host, port))
            reads_path = None if reads is None else os.fspath(reads)
            run = exits.enter_context(Run(threads, [os.fspath(path) for path in references], reads=reads_path))
            library = Library(run, [os.fspath(path) for path in files])
            config = uvicorn.Config(
                make_app(library, [host, *allowed_hosts], allowed_origins, run.pipeline.threads),
                log_config=None,
                access_log=False,
                lifespan="off",
                ws="none",
                limit_concurrency=MOST_CONNECTIONS,
                timeout_graceful_shutdown=_FAREWELL_SECONDS,
            )
            config.load()
            self._server = uvicorn.Server(config)
            self._thread = threading.Thread(target=self._server.run, args=([listener],), name="goby-serve", daemon=True)
            shown = _EVERY_ADDRESS.get(host, host)
            self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
            """The page. The htsget endpoint of an archive is at `/reads/ID` below it."""
            self.ids = list(library.tracks)
            self._thread.start()
            self._exits = exits.pop_all()

    def _repr_html_(self) -> str:
        source = html.escape(f"{self.url}/" + (f"?{urlencode({'locus': self.locus})}" if self.locus else ""))
        return f'<iframe src="{source}" title="igv.js" width="100%" height="{self.height:d}" style="border:0"></iframe>'

    def wait(self) -> None:
        """Block until the server is closed, or the process is interrupted."""
        self._thread.join()

    def close(self) -> None:
        """Stop the server, and close the archives."""
        self._server.should_exit = True
        self._thread.join()
        self._exits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise UsageError(f"cannot listen on {host}, port {port}: {cause}") from None
    # Connections inherit this. Without it, each small answer waits for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
