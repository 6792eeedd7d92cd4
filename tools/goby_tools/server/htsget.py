"""What an htsget request means, and the ticket that answers it. It follows version 1.3.0 of the protocol."""

import base64
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import urlencode

from goby_py.errors import UsageError
from goby_py.kinds.regions import END, Region
from goby_tools.formats import bgzf
from goby_tools.server.library import Track

VERSION = "1.3.0"
MEDIA_TYPE = f"application/vnd.ga4gh.htsget.v{VERSION}+json; charset=utf-8"
MOST_BODY_BYTES = 1 << 20

_STATUSES = {
    "InvalidInput": 400,
    "InvalidRange": 400,
    "UnsupportedFormat": 400,
    "PermissionDenied": 403,
    "NotFound": 404,
    "PayloadTooLarge": 413,
    "InternalError": 500,
}
_LISTS = ("fields", "tags", "notags")
_BOUNDS = ("start", "end")
_END_URL = "data:application/vnd.ga4gh.bam;base64," + base64.b64encode(bgzf.END_MARKER).decode()


class Refusal(Exception):
    """An error of the protocol: its type, and a message."""

    def __init__(self, error: str, message: str) -> None:
        self.status = _STATUSES[error]
        self.body = {"htsget": {"error": error, "message": message}}


class Query(NamedTuple):
    header_only: bool
    regions: list[Region] | None
    """None for the whole file."""


def parameters_of(pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """Give the values of a URL's query the types that they have in JSON."""
    found: dict[str, Any] = dict(pairs)
    if len(found) < len(pairs):
        raise Refusal("InvalidInput", "a parameter is given twice")
    for key, value in pairs:
        if key in _LISTS:
            found[key] = value.split(",") if value else []
        elif key in (*_BOUNDS, "from") and re.fullmatch(r"[0-9]{1,20}", value):
            found[key] = int(value)
    return found


def parse_get(parameters: Mapping[str, Any]) -> Query:
    header_only, region = _check_common(parameters), region_of(parameters)
    if any(parameters.get(key, 0) >> 32 for key in _BOUNDS):
        raise Refusal("InvalidInput", "start and end have 32 bits in a URL: use POST for larger ones")
    return Query(header_only, None if region is None else [region])


def parse_post(body: bytes) -> Query:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise Refusal("InvalidInput", "expected a JSON object as the body")
    header_only = _check_common(request)
    if "regions" not in request:
        return Query(header_only, None)
    listed = request["regions"]
    if not isinstance(listed, list) or not listed or not all(isinstance(item, dict) for item in listed):
        raise Refusal("InvalidInput", "expected a list of one or more objects as regions")
    regions = [region for item in listed if (region := region_of(item))]
    if len(regions) < len(listed):
        raise Refusal("InvalidInput", "each region needs a referenceName")
    if any(region.start == region.end for region in regions):
        raise Refusal("InvalidRange", "expected each region's start to be less than its end")
    return Query(header_only, regions)


def _check_common(request: Mapping[str, Any]) -> bool:
    """Return whether just the header is asked for."""
    if request.get("format", "BAM") not in ("BAM", "bam"):
        raise Refusal("UnsupportedFormat", f"the only format is BAM, not {request['format']!r}")
    for key in _LISTS:
        if not isinstance(listed := request.get(key, []), list) or not all(isinstance(item, str) for item in listed):
            raise Refusal("InvalidInput", f"expected a list of strings as {key}")
    if both := set(request.get("tags", ())) & set(request.get("notags", ())):
        raise Refusal("InvalidInput", f"{min(both)} is in both tags and notags")
    if "class" in request and (request["class"] != "header" or request.keys() - {"class", "format"}):
        raise Refusal("InvalidInput", "the only class is header, and the only parameter that goes with it is format")
    return "class" in request


def position_of(request: Mapping[str, Any], key: str) -> int | None:
    if key in request and (type(request[key]) is not int or not 0 <= request[key] < END):
        raise Refusal("InvalidInput", f"expected an unsigned integer as {key}, found {request[key]!r}")
    return request.get(key)


def region_of(request: Mapping[str, Any]) -> Region | None:
    name, (start, end) = request.get("referenceName"), (position_of(request, key) for key in _BOUNDS)
    if name in (None, "*") and (start, end) != (None, None):
        raise Refusal("InvalidInput", "start and end need a referenceName other than *")
    if name is None:
        return None
    if not isinstance(name, str):
        raise Refusal("InvalidInput", "expected a string as referenceName")
    region = Region(name, start or 0, END if end is None else end)
    if region.start > region.end:
        raise Refusal("InvalidRange", f"start {start} is past end {end}")
    return region


def chunks_of(track: Track, region: Region) -> list[int]:
    try:
        return track.regions.chunks(region)
    except UsageError as error:
        # Clients must not learn the archive's path.
        raise Refusal("NotFound", str(error).removeprefix(f"{track.path}: ")) from None


def ticket(track: Track, query: Query, base: str) -> dict[str, Any]:
    """A URL stands for one chunk's share, so that no request takes more work or memory than a chunk does."""
    urls = [{"url": f"{base}/header", "class": "header"}]
    if not query.header_only:
        parts = range(track.chunk_count) if query.regions is None else _parts(track, query.regions)
        urls += ({"url": f"{base}/{part}", "class": "body"} for part in parts)
    urls.append({"url": _END_URL, "class": "header" if query.header_only else "body"})
    return {"htsget": {"format": "BAM", "urls": urls}}


def _parts(track: Track, regions: list[Region]) -> Iterator[str]:
    """Records come in the file's order, each once: one that overlaps two regions goes with the first."""
    for name in {region.name for region in regions}:
        chunks_of(track, Region(name, 0, 0))
    for _, group in groupby(track.regions.locator.in_file_order(regions), key=lambda region: region.name):
        previous_end = None
        for region in _merged(group):
            stated = {
                "referenceName": region.name,
                "start": region.start or None,
                "end": None if region.end == END else region.end,
                "from": previous_end,
            }
            query = urlencode({key: value for key, value in stated.items() if value is not None})
            yield from (f"{chunk}?{query}" for chunk in chunks_of(track, region))
            previous_end = region.end


def _merged(ordered: Iterable[Region]) -> list[Region]:
    merged: list[Region] = []
    for region in ordered:
        if merged and region.start <= merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, region.end))
        else:
            merged.append(region)
    return merged


def service_info(url: str, version: str) -> dict[str, Any]:
    return {
        "id": "goby-py.htsget",
        "name": "gobypy serve",
        "type": {"group": "org.ga4gh", "artifact": "htsget", "version": VERSION},
        "organization": {"name": "The operator of this server", "url": url},
        "version": version,
        "htsget": {
            "datatype": "reads",
            "formats": ["BAM"],
            "fieldsParameterEffective": False,
            "tagsParametersEffective": False,
        },
    }
