"""HTTP requests with fsspec's settings. Redirections are followed as written, and credentials stay at home."""

import asyncio
import os
import string
import weakref
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import aiohttp
import fsspec  # type: ignore[import-untyped, unused-ignore]
from fsspec.asyn import get_loop, sync  # type: ignore[import-untyped, unused-ignore]
from yarl import URL

from goby_py.errors import InputError
from goby_py.io.endpoints import MOST_WAIT_SECONDS, renew_event_loop
from goby_py.parallel.forking import Lock, after_fork, leave_to_parent

Result = TypeVar("Result")

_SILENT_SECONDS = 30
_REDIRECTIONS = (300, 301, 302, 303, 307, 308)
_MOST_REDIRECTIONS = 20
_CREDENTIALS = ("auth", "cookies")
# Any other header that the user has set may hold a key.
_PUBLIC_HEADERS = ("user-agent", "accept", "accept-language", "cache-control")
_LEADS_NOWHERE = "the URL is malformed, or its redirections lead nowhere"


def wait_asked(headers: Mapping[str, str]) -> float | None:
    """Return the seconds of Retry-After. A date counts from the server's own clock."""
    text = headers.get("Retry-After", "").strip()
    if text.isascii() and text.isdecimal():
        return float(text)
    if (until := _date(text)) is None:
        return None
    return max((until - (_date(headers.get("Date", "")) or datetime.now(UTC))).total_seconds(), 0)


def _date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)


def _as_written(url: str, safe: str = string.punctuation) -> URL:
    """Escape only what cannot be sent, since a signature covers the escapes too."""
    return URL(quote(url, safe=safe, errors="surrogateescape"), encoded=True)


def _close(loop: Any, session: aiohttp.ClientSession, process: int) -> None:
    if process == os.getpid():
        with suppress(TimeoutError, RuntimeError, NotImplementedError):
            sync(loop, session.close, timeout=1)


class HttpSession:
    """Connections to one URL and to wherever it leads. A forked child makes its own."""

    def __init__(self, url: str) -> None:
        self._url = _as_written(url, "%/:?#[]@!$&'()*+,;=")
        system = fsspec.filesystem("http", skip_instance_cache=True)
        timeout = aiohttp.ClientTimeout(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
        self._new_client = system.get_client
        self._settings = {"timeout": timeout, "trust_env": True} | system.client_kwargs
        self._options = dict(system.kwargs)
        # What the session itself held, it would send to every origin.
        self._headers = dict(self._settings.pop("headers", None) or {}) | dict(self._options.pop("headers", None) or {})
        self._credentials = {key: self._options.pop(key, self._settings.pop(key, None)) for key in _CREDENTIALS}
        self._parameters = self._options.pop("params", None)
        most = self._options.pop("max_redirects", None) or _MOST_REDIRECTIONS
        self._most_redirections = most if self._options.pop("allow_redirects", True) else 0
        self._lock = Lock()
        self._client: Any = None
        self._connect()
        after_fork(self, HttpSession._leave_connections)

    def _connect(self) -> None:
        self._loop = get_loop()
        client = sync(self._loop, partial(self._new_client, loop=self._loop, **self._settings))
        self._finalize = weakref.finalize(self, _close, self._loop, client, os.getpid())
        self._client = client

    def _leave_connections(self) -> None:
        leave_to_parent(self._client)
        self._client = None
        renew_event_loop()

    def run(self, function: Callable[..., Coroutine[Any, Any, Result]], *arguments: object) -> Result:
        with self._lock:
            if self._client is None:
                self._connect()
        return sync(self._loop, function, *arguments)

    @asynccontextmanager
    async def request(
        self, method: str, headers: Mapping[str, str], mirror: str | None = None
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Give the answer at the end of the redirections. It is for a function that `run` runs."""
        url = self._url.update_query(self._parameters) if self._parameters else self._url
        url = url if mirror is None else URL(mirror, encoded=True)
        for _ in range(self._most_redirections + 1):
            async with self._send(method, url, headers) as response:
                location = response.headers.get("Location")
                if response.status not in _REDIRECTIONS or not location or not self._most_redirections:
                    yield response
                    return
            url = _redirected(url, location)
            if 0 < (wait := wait_asked(response.headers) or 0) <= MOST_WAIT_SECONDS:
                await asyncio.sleep(wait)
        raise InputError(_LEADS_NOWHERE)

    def _send(self, method: str, url: URL, headers: Mapping[str, str]) -> Any:
        is_home = self._is_home(url)
        own = {key: value for key, value in self._headers.items() if is_home or key.lower() in _PUBLIC_HEADERS}
        credentials = dict(self._credentials) if is_home else {}
        if is_home and "@" in self._url.raw_authority and "@" not in url.raw_authority:
            url = url.with_user(self._url.user or "").with_password(self._url.password)
        if "@" in url.raw_authority:
            credentials.pop("auth", None)
            own = {key: value for key, value in own.items() if key.lower() != "authorization"}
        return self._client.request(
            method, url, headers={**own, **headers}, allow_redirects=False, **credentials, **self._options
        )

    def _is_home(self, url: URL) -> bool:
        """The origin that the user named, or the same host over TLS."""
        home = self._url
        ends = (home.scheme, home.port), (url.scheme, url.port)
        is_same_host = (url.raw_host or "").lower() == (home.raw_host or "").lower()
        return is_same_host and (ends[0] == ends[1] or ends == (("http", 80), ("https", 443)))

    def close(self) -> None:
        self._finalize()


def _redirected(url: URL, location: str) -> URL:
    try:
        target = _as_written(location)
        if not target.raw_authority and target.raw_path[:1] not in ("", "/"):
            # `join` would unescape the folder.
            path = f"{url.raw_path.rpartition('/')[0]}/{target.raw_path}"
            target = URL.build(path=path, query_string=target.raw_query_string, encoded=True)
        target = url.join(target)
        if target.scheme in ("http", "https") and target.raw_host and target.port:
            return target
    except ValueError:
        pass
    raise InputError(_LEADS_NOWHERE)
