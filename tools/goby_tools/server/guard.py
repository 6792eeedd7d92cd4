"""What every request passes through: the check of its Host header, and the headers that confine the page."""

import ipaddress
import re
from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from goby_tools.server.htsget import MEDIA_TYPE, Refusal

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
# igv.js can then reach no other server, and markup from a file cannot run a script.
_POLICY = (
    b"default-src 'self' data: blob:; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    b"object-src 'none'; frame-src 'none'; base-uri 'none'; form-action 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    # Nothing may be cached: a later server on this port may have other files.
    (b"cache-control", b"no-store"),
]


class Guard:
    """Checks the Host header against DNS rebinding. An IP address is allowed, since it cannot be rebound."""

    def __init__(self, app: ASGIApp, hosts: Iterable[str]) -> None:
        self._app = app
        self._names = {"localhost", *(host.lower() for host in hosts)}

    def _allows(self, host: str) -> bool:
        if not (found := _HOST.fullmatch(host.lower())):
            return False
        try:
            ipaddress.ip_address(found[1] or found[2])
        except ValueError:
            return found[2] in self._names
        return True

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        app, host = self._app, Headers(scope=scope).get("host", "")
        if not self._allows(host):
            refusal = Refusal("PermissionDenied", f"the host {host!r} is not one of this server's: see --allow-host")
            app = JSONResponse(refusal.body, refusal.status, media_type=MEDIA_TYPE)
        await app(scope, receive, send_confined)
