"""The routes. A client names an archive by its id or its files' names, so no path is ever made from a request."""

import html
import json
import logging
import os
import re
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from email.utils import formatdate
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from goby_py.errors import GobyError
from goby_tools.files.file import File, Folder, Reading, report
from goby_tools.server import htsget
from goby_tools.server.guard import Guard
from goby_tools.server.htsget import Refusal
from goby_tools.server.library import Library

Result = TypeVar("Result")

_STATIC = Path(__file__).with_name("static")
_BAM = "application/vnd.ga4gh.bam"
_BYTE_RANGE = re.compile(r"bytes=([0-9]{0,19})-([0-9]{0,19})")
_PIECE = 1 << 18
_PREFLIGHT_SECONDS = 30 * 24 * 3600


def make_app(library: Library, hosts: Iterable[str], origins: Sequence[str], workers: int) -> ASGIApp:
    routes = _Routes(library, workers)
    app = Starlette(
        routes=[
            _file("/", _STATIC / "index.html"),
            _file("/viewer.js", _STATIC / "viewer.js"),
            _file("/igv.js", _igv_script()),
            Route("/files", routes.files),
            Route("/files/{path:path}", routes.tree),
            Route("/sizes", routes.sizes),
            Route("/reads/service-info", routes.service_info),
            Route("/reads/{id}", routes.ticket, methods=["GET", "POST"]),
            Route("/blocks/{id}/header", routes.header),
            Route("/blocks/{id}/{chunk}", routes.blocks),
            Route("/genomes/{id}/genome.fa", routes.fasta),
            Route("/genomes/{id}/genome.fa.fai", routes.fasta_index),
        ],
        exception_handlers=dict.fromkeys((Refusal, HTTPException, ClientDisconnect, GobyError, OSError), _refuse),
    )
    shared = CORSMiddleware(
        app, origins, ("GET", "POST"), ("*",), expose_headers=("Content-Range",), max_age=_PREFLIGHT_SECONDS
    )
    return Guard(shared, hosts)


def _igv_script() -> Path:
    """The package is not imported, since that would load IPython."""
    spec = find_spec("igv_notebook")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).with_name("js") / "igv.min.js"


def _file(url: str, path: Path) -> Route:
    async def send(_: Request) -> Response:
        return FileResponse(path)

    return Route(url, send)


def _json(content: Any, status: int = 200, media_type: str = "application/json") -> Response:
    return Response(json.dumps(content), status, media_type=media_type)


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        error = Refusal("NotFound" if error.status_code == 404 else "InvalidInput", error.detail)
    elif isinstance(error, ClientDisconnect):
        error = Refusal("InvalidInput", "the request is cut short")
    elif not isinstance(error, Refusal):
        logging.getLogger("goby_py").warning("%s", error)
        error = Refusal("InternalError", "the archive cannot be read: the server's log says why")
    return _json(error.body, error.status, htsget.MEDIA_TYPE)


def _named(request: Request, served: Mapping[str, Result]) -> Result:
    if (wanted := request.path_params["id"]) not in served:
        raise Refusal("NotFound", f"there is no archive {wanted!r}")
    return served[wanted]


class _Routes:
    def __init__(self, library: Library, workers: int) -> None:
        self._library = library
        self._workers = anyio.CapacityLimiter(workers)

    async def _work(self, job: Callable[[], Result]) -> Result:
        """Bound the number of decodings that run at once, however many clients there are."""
        return await anyio.to_thread.run_sync(job, limiter=self._workers)

    async def files(self, _: Request) -> Response:
        return _json({"reads": list(self._library.tracks), "genomes": list(self._library.genomes)})

    async def sizes(self, _: Request) -> Response:
        """What the page draws on when there is no genome."""
        headers = [track.header for track in self._library.tracks.values()]
        lengths = {
            name: length for item in headers for name, (_, length) in zip(item.names, item.sequences, strict=True)
        }
        return PlainTextResponse("".join(f"{name}\t{length}\n" for name, length in lengths.items()))

    async def service_info(self, request: Request) -> Response:
        return _json(htsget.service_info(str(request.base_url), version("goby-py")))

    async def ticket(self, request: Request) -> Response:
        track = _named(request, self._library.tracks)
        if request.method != "POST":
            query = htsget.parse_get(htsget.parameters_of(request.query_params.multi_items()))
        elif request.query_params:
            raise Refusal("InvalidInput", "a POST request has its parameters in the body, and none in the URL")
        else:
            body = bytearray()
            async for part in request.stream():
                body += part
                if len(body) > htsget.MOST_BODY_BYTES:
                    raise Refusal("PayloadTooLarge", f"the body is over {htsget.MOST_BODY_BYTES:,} bytes")
            query = await self._work(partial(htsget.parse_post, bytes(body)))
        base = f"{request.base_url}blocks/{quote(request.path_params['id'], safe='')}"
        return await self._work(lambda: _json(htsget.ticket(track, query, base), media_type=htsget.MEDIA_TYPE))

    async def header(self, request: Request) -> Response:
        return Response(_named(request, self._library.tracks).header_blocks, media_type=_BAM)

    async def blocks(self, request: Request) -> Response:
        track, chunk = _named(request, self._library.tracks), request.path_params["chunk"]
        parameters = htsget.parameters_of(request.query_params.multi_items())
        region, least_position = htsget.region_of(parameters), htsget.position_of(parameters, "from")
        chunks = (
            range(track.chunk_count) if region is None else await self._work(lambda: htsget.chunks_of(track, region))
        )
        if not re.fullmatch(r"[0-9]{1,18}", chunk) or int(chunk) not in chunks:
            raise Refusal("NotFound", f"there is no block {chunk!r}")
        return Response(await self._work(partial(track.blocks, int(chunk), region, least_position)), media_type=_BAM)

    async def fasta_index(self, request: Request) -> Response:
        return PlainTextResponse(await self._work(_named(request, self._library.genomes).index))

    async def fasta(self, request: Request) -> Response:
        genome = _named(request, self._library.genomes)
        return await self._ranged(request, await self._work(genome.size), genome.read, "text/plain", {})

    async def tree(self, request: Request) -> Response:
        path = request.path_params["path"]
        # These may wait for a scan, which must not take a turn from the requests that decode.
        found = await anyio.to_thread.run_sync(self._library.tree.find, path)
        if found is None or (isinstance(found, File) and path.endswith("/")):
            raise Refusal("NotFound", f"there is no file {path!r}")
        if not isinstance(found, File):
            return HTMLResponse(await anyio.to_thread.run_sync(_listing, path, found))
        size, reading = await anyio.to_thread.run_sync(lambda: found.size), Reading(found)
        modified = formatdate(found.source.modified // 10**9, usegmt=True)
        headers = {"ETag": f'"{found.source.key}"', "Last-Modified": modified}

        def read(start: int, end: int) -> bytes:
            return reading.read(start, end - start)

        return await self._ranged(request, size, read, "application/octet-stream", headers)

    async def _ranged(
        self, request: Request, size: int, read: Callable[[int, int], bytes], media_type: str, version: dict[str, str]
    ) -> Response:
        """`version` has the headers by which a client can tell that the file has changed."""
        is_same = "if-range" not in request.headers or request.headers["if-range"] in version.values()
        wanted = _byte_range(request.headers.get("range", ""), size) if is_same else None
        headers = {"Accept-Ranges": "bytes", **version}
        if wanted is not None and not wanted:
            return Response(None, 416, {"Content-Range": f"bytes */{size}"})
        if wanted:
            headers["Content-Range"] = f"bytes {wanted.start}-{wanted.stop - 1}/{size}"
        span = wanted or range(size)
        headers["Content-Length"] = str(len(span))
        starts = span[::_PIECE] if request.method == "GET" else ()
        jobs = (partial(read, start, min(start + _PIECE, span.stop)) for start in starts)
        first = await self._work(next(jobs, bytes))  # Until something is sent, a failure can still have its status.

        async def pieces() -> AsyncIterator[bytes]:
            yield first
            try:
                for job in jobs:
                    yield await self._work(job)
            except (GobyError, OSError) as error:
                report(error)  # The body is shorter than its stated length, so the connection is broken off.

        return StreamingResponse(pieces(), 206 if wanted else 200, headers, media_type)


def _listing(path: str, folder: Folder) -> str:
    base = "".join(f"/{quote(os.fsencode(part))}" for part in ["files", *path.split("/")] if part)
    links = (
        f'<li><a href="{base}/{quote(os.fsencode(name))}">{html.escape(os.fsencode(name).decode(errors="replace"))}</a>'
        for name in folder
    )
    return "\n".join(['<!doctype html><meta charset="utf-8"><title>Files</title><ul>', *links, "</ul>\n"])


def _byte_range(header: str, size: int) -> range | None:
    """Return None for a header that is absent or not understood, to which the answer is the whole file."""
    found = _BYTE_RANGE.fullmatch(header)
    if not found or not (found[1] or found[2]):
        return None
    if not found[1]:
        return range(max(size - int(found[2]), 0), size)
    return range(int(found[1]), min(int(found[2] or size) + 1, size))
