"""Region queries: in process beside CRAM, over HTTP, and through the server."""

import base64
import json
import random
import re
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pysam

import goby_py
from benchmarks import cram, simulate
from benchmarks.measure import GOBYPY, Bench, print_table, size, skip
from benchmarks.suites.alignments import ecoli_archive

WIDTH = 1000
PLACES_PER_REPEAT = 20
CLIENTS, QUERIES = 20, 1000

Region = tuple[str, int, int]


def report(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    archive = ecoli_archive(bench, folder)
    print_table(
        "A 1 kb query on simulated ecoli.bam, in process: the median of random places",
        ["", "CRAM normal, pysam", "`fetch`", "÷ CRAM", "`fetch_batches`", "÷ CRAM"],
        _in_process(bench, folder, archive),
    )
    if find_spec("fsspec") and find_spec("aiohttp"):
        header = ["Place", "Requests", "Bytes", "Share of the file"]
        print_table("A first 1 kb query over HTTP, opening included", header, _over_http(bench, folder, archive))
    else:
        skip("queries over HTTP", "pip install 'goby-py[remote]'")
    if all(map(find_spec, ("starlette", "uvicorn", "igv_notebook"))) and Path("/proc/self/status").exists():
        header = ["Clients", "Checked 1 kb queries", "Time", "The server's peak memory"]
        print_table("`gobypy serve`", header, [_served(bench, folder, archive)])
    else:
        skip("the server", "Linux, and pip install 'goby-py[serve]'")


def _random_regions(folder: Path, count: int) -> list[Region]:
    with pysam.AlignmentFile(str(folder / "ecoli.bam")) as file:
        name, length = file.references[0], file.lengths[0]
    rng = random.Random(1)
    return [(name, start, start + WIDTH) for start in (rng.randrange(length - 2 * WIDTH) for _ in range(count))]


def _cold_and_pan(query: Callable[[Region], int], region: Region) -> list[tuple[float, int]]:
    """Return the seconds and the count of a query, and of the next one along."""
    name, start, end = region
    results = []
    for shift in (0, WIDTH):
        began = time.perf_counter()
        count = query((name, start + shift, end + shift))
        results.append((time.perf_counter() - began, count))
    return results


def _in_process(bench: Bench, folder: Path, path: Path) -> Iterator[list[object]]:
    """Each place gets a file that is newly opened. Opening it and loading its reference are not timed."""
    reference, peer = folder / "ecoli.fa", bench.scratch("peer.cram")
    cram.by_pysam(bench, ["view", "-T", reference, "-O", cram.FORMATS["normal"], folder / "ecoli.bam"], peer)
    pysam.index(str(peer))

    def theirs(region: Region) -> list[tuple[float, int]]:
        with pysam.AlignmentFile(str(peer), reference_filename=str(reference)) as file:
            list(file.fetch(region[0], 0, 1))
            return _cold_and_pan(lambda wanted: sum(1 for _ in file.fetch(*wanted)), region)

    def ours(region: Region, as_batches: bool) -> list[tuple[float, int]]:
        with goby_py.open(path, reference=reference, threads=bench.threads) as archive:
            # At the far end, so that the chunk that this caches is not the one timed.
            list(archive.fetch(*(last if region[1] < last[1] // 2 else first)))
            if as_batches:
                return _cold_and_pan(lambda wanted: sum(part.count for part in archive.fetch_batches(*wanted)), region)
            return _cold_and_pan(lambda wanted: sum(1 for _ in archive.fetch(*wanted)), region)

    regions = _random_regions(folder, PLACES_PER_REPEAT * bench.repeats)
    first, last = min(regions), max(regions)
    runs = [(theirs(region), ours(region, False), ours(region, True)) for region in regions]
    for step, title in enumerate(("No chunk cached", "Pan to the next kilobase")):
        if any(len({results[step][1] for results in run}) > 1 for run in runs):
            raise RuntimeError("the counts of records differ")
        peers, records, batches = (statistics.median(run[way][step][0] for run in runs) for way in range(3))
        yield [title, _ms(peers), _ms(records), records / peers, _ms(batches), batches / peers]


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.1f} ms"


def _over_http(bench: Bench, folder: Path, path: Path) -> Iterator[list[object]]:
    data, sent = path.read_bytes(), list[int]()

    class Ranges(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            part = data[first : last + 1]
            sent.append(len(part))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(data)}")
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            self.wfile.write(part)

        def log_message(self, *_: object) -> None:
            pass

    costs = []
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server, pysam.AlignmentFile(str(folder / "ecoli.bam")) as bam:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for region in _random_regions(folder, PLACES_PER_REPEAT * bench.repeats):
            sent.clear()
            with goby_py.open(f"http://127.0.0.1:{server.server_port}/", reference=folder / "ecoli.fa") as archive:
                if [found.name for found in archive.fetch(*region)] != [read.query_name for read in bam.fetch(*region)]:
                    raise RuntimeError(f"the records of {region} differ")
            costs.append((len(sent), sum(sent)))
        server.shutdown()
    for title, pick in (("Median", statistics.median_low), ("Worst", max)):
        requests, moved = (pick(column) for column in zip(*costs, strict=True))
        yield [title, requests, moved, f"{moved / size(path):.2%}"]


def _served(bench: Bench, folder: Path, path: Path) -> list[object]:
    opener = build_opener(ProxyHandler({}))

    def get(url: str) -> bytes:
        if url.startswith("data:"):
            return base64.b64decode(url.partition(",")[2])
        with opener.open(url) as answer:
            return answer.read()

    def ask(region: Region) -> bytes:
        query = urlencode(dict(zip(("referenceName", "start", "end"), region, strict=True)))
        return b"".join(get(item["url"]) for item in json.loads(get(f"{endpoint}?{query}"))["htsget"]["urls"])

    regions = _random_regions(folder, QUERIES)
    flags = ["--reference", str(folder / "ecoli.fa"), "--port", "0", "--threads", str(bench.threads)]
    with subprocess.Popen([*GOBYPY, "serve", path, *flags], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            endpoint = next(line.split()[1] for line in server.stdout if line.startswith("htsget:"))
            began = time.perf_counter()
            with ThreadPoolExecutor(CLIENTS) as pool:
                answers = list(pool.map(ask, regions))
            seconds = time.perf_counter() - began
            kilobytes = int(Path(f"/proc/{server.pid}/status").read_text().partition("VmHWM:")[2].split()[0])
        finally:
            server.terminate()
    with pysam.AlignmentFile(str(folder / "ecoli.bam")) as bam, tempfile.NamedTemporaryFile() as file:
        for region, answer in zip(regions, answers, strict=True):
            Path(file.name).write_bytes(answer)
            with pysam.AlignmentFile(file.name) as served:
                if list(served) != list(bam.fetch(*region)):
                    raise RuntimeError(f"the records of {region} differ")
    return [CLIENTS, QUERIES, f"{seconds:.1f} s", f"{kilobytes // 1024:,} MB"]
