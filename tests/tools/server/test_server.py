import base64
import gzip
import json
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlencode

import pysam
import pytest

from goby_tools.formats import bgzf
from goby_tools.server import Viewer
from goby_tools.server.library import Track
from support import bams, sorted_sample
from support.archives import record_chunks
from support.commands import GOBYPY, SAMPLE, SAMPLE_REFERENCE, program
from support.sorted_sample import FAR, compress
from support.web import ask, file_server

pytest.importorskip("uvicorn", reason="needs the serve extra")

MEDIA_TYPE = "application/vnd.ga4gh.htsget.v1.3.0+json; charset=utf-8"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    return sorted_sample.make(tmp_path_factory.mktemp("server"))


@pytest.fixture(scope="module")
def url(hard):
    with Viewer(hard[1], allowed_hosts=["Lab.example"], allowed_origins=["https://lab.example"], threads=2) as viewer:
        yield viewer.url


def follow(url, body=None):
    """Return the file that a ticket stands for."""
    answer = ask(url, None if body is None else json.dumps(body))
    assert (answer.status, answer.headers["Content-Type"]) == (200, MEDIA_TYPE), answer.body
    ticket, parts = json.loads(answer.body)["htsget"], []
    assert ticket["format"] == "BAM"
    for item in ticket["urls"]:
        assert item["class"] in ("header", "body")
        if item["url"].startswith("data:"):
            parts.append(base64.b64decode(item["url"].partition(";base64,")[2]))
        else:
            parts.append((block := ask(item["url"])).body)
            assert block.status == 200, block.body
    assert parts[-1] == bgzf.END_MARKER
    return b"".join(parts)


def records_of(data, path):
    path.write_bytes(data)
    with pysam.AlignmentFile(str(path)) as file:
        return list(file)


@pytest.mark.parametrize(
    ("query", "regions"),
    [
        ("", []),
        ("?format=BAM&referenceName=chr1&start=30000&end=45000", ["chr1:30001-45000"]),
        ("?referenceName=chr1&start=110000", ["chr1:110001"]),
        ("?referenceName=chr1&end=10&fields=QNAME&tags=", ["chr1:1-10"]),
        ("?referenceName=HLA-A*01%3A01", ["{HLA-A*01:01}"]),
        (f"?referenceName=huge&start={FAR}&end={FAR + 9000}", [f"huge:{FAR + 1}-{FAR + 9000}"]),
        ("?referenceName=*", ["*"]),
        ("?referenceName=empty", ["empty"]),
    ],
)
def test_samtools_gets_what_the_bam_has(hard, url, query, regions):
    served = program("samtools", "view", "-h", "--no-PG", f"{url}/reads/hard{query}")
    assert served == program("samtools", "view", "-h", "--no-PG", hard[0], *regions)


def test_the_whole_file_and_its_header(hard, url, tmp_path):
    assert gzip.decompress(follow(f"{url}/reads/hard")) == bams.content(hard[0])
    header = follow(f"{url}/reads/hard?class=header&format=BAM")
    assert records_of(header, tmp_path / "a.bam") == []
    assert bams.content(hard[0]).startswith(gzip.decompress(header))


def test_post_gives_each_record_once_and_in_order(hard, url, tmp_path):
    spans = [("huge", FAR, FAR + 9000), ("chr1", 20_000, 21_000), ("chr1", 900, 3000), ("chr1", 2000, 2500)]
    spans += [("chr1", 3010, 3900), ("chr1", 149_000, 2**33)]
    regions = [{"referenceName": "*"}, *({"referenceName": n, "start": a, "end": b} for n, a, b in spans)]
    (tmp_path / "a.bam").write_bytes(follow(f"{url}/reads/hard", {"format": "bam", "regions": regions}))
    theirs = program("samtools", "view", "-M", hard[0], *(f"{n}:{a + 1}-{b}" for n, a, b in spans))
    assert program("samtools", "view", tmp_path / "a.bam") == theirs + program("samtools", "view", hard[0], "*")


@pytest.mark.parametrize(
    ("path", "body", "status", "error"),
    [
        ("/reads/other", None, 404, "NotFound"),
        ("/reads/hard.bam", None, 404, "NotFound"),
        ("/reads/..%2Fhard.sam", None, 404, "NotFound"),
        ("/hard.goby", None, 404, "NotFound"),
        ("/variants/hard", None, 404, "NotFound"),
        ("/blocks/hard/9999", None, 404, "NotFound"),
        ("/blocks/hard/0?referenceName=other", None, 404, "NotFound"),
        ("/reads/hard?referenceName=1", None, 404, "NotFound"),
        ("/reads/hard?format=CRAM", None, 400, "UnsupportedFormat"),
        ("/reads/hard?start=5", None, 400, "InvalidInput"),
        ("/reads/hard?referenceName=*&end=5", None, 400, "InvalidInput"),
        ("/reads/hard?referenceName=chr1&start=-1", None, 400, "InvalidInput"),
        ("/reads/hard?referenceName=chr1&end=4294967296", None, 400, "InvalidInput"),
        ("/reads/hard?referenceName=chr1&referenceName=huge", None, 400, "InvalidInput"),
        ("/reads/hard?referenceName=chr1&start=6&end=5", None, 400, "InvalidRange"),
        ("/reads/hard?class=body", None, 400, "InvalidInput"),
        ("/reads/hard?class=header&referenceName=chr1", None, 400, "InvalidInput"),
        ("/reads/hard?tags=MD,NM&notags=NM", None, 400, "InvalidInput"),
        ("/reads/hard?format=BAM", "{}", 400, "InvalidInput"),
        ("/reads/hard", "[", 400, "InvalidInput"),
        ("/reads/hard", '{"tags": 1}', 400, "InvalidInput"),
        ("/reads/hard", '{"regions": []}', 400, "InvalidInput"),
        ("/reads/hard", '{"regions": [{}]}', 400, "InvalidInput"),
        ("/reads/hard", '{"regions": [{"referenceName": []}]}', 400, "InvalidInput"),
        ("/reads/hard", '{"regions": [{"referenceName": "chr1", "start": true}]}', 400, "InvalidInput"),
        ("/reads/hard", '{"regions": [{"referenceName": "chr1", "start": 5, "end": 5}]}', 400, "InvalidRange"),
        pytest.param("/reads/hard", " " * (2**20 + 1), 413, "PayloadTooLarge", id="large"),
    ],
)
def test_errors_follow_the_protocol(hard, url, path, body, status, error):
    answer = ask(url + path, body)
    found = json.loads(answer.body)["htsget"]
    assert (answer.status, answer.headers["Content-Type"], found["error"]) == (status, MEDIA_TYPE, error)
    assert found["message"] and str(hard[1].parent) not in found["message"]


def test_service_info(url):
    info = json.loads(ask(f"{url}/reads/service-info").body)
    assert info["type"] == {"group": "org.ga4gh", "artifact": "htsget", "version": "1.3.0"}
    assert (info["htsget"]["datatype"], info["htsget"]["formats"]) == ("reads", ["BAM"])


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:80", 200), ("[::1]:1", 200), ("lab.example", 200), ("127.0.0.1.example", 403), ("a@localhost", 403)],
)
def test_the_host_header_is_checked(url, host, status):
    assert [ask(url + path, Host=host).status for path in ("/", "/blocks/hard/0")] == [status, status]


@pytest.mark.parametrize(("origin", "is_allowed"), [("https://lab.example", True), ("https://other.example", False)])
def test_only_the_sites_named_get_cors_headers(url, origin, is_allowed):
    headers = ask(f"{url}/reads/hard", Origin=origin).headers
    assert headers["Access-Control-Allow-Origin"] == (origin if is_allowed else None)


def test_work_is_bounded(url, monkeypatch):
    blocks, running, counts = Track.blocks, set(), []

    def slowly(*arguments):
        running.add(threading.get_ident())
        counts.append(len(running))
        time.sleep(0.02)
        running.remove(threading.get_ident())
        return blocks(*arguments)

    monkeypatch.setattr(Track, "blocks", slowly)
    with ThreadPoolExecutor(10) as pool:
        assert set(pool.map(lambda chunk: ask(f"{url}/blocks/hard/{chunk}").status, range(20))) == {200}
    assert max(counts) <= 2


def test_twenty_clients_get_right_answers_from_the_command(hard, tmp_path):
    rng = random.Random(4)
    regions = [sorted_sample.random_region(rng) for _ in range(1000)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*GOBYPY, "serve", hard[1], "--port", "0"], text=True, **pipes) as server:
        try:
            assert server.stdout.readline().startswith("viewer: http://127.0.0.1:")
            endpoint = server.stdout.readline().split()[1]
            queries = [urlencode(dict(zip(("referenceName", "start", "end"), item, strict=True))) for item in regions]
            with ThreadPoolExecutor(20) as pool:
                answers = list(pool.map(lambda query: follow(f"{endpoint}?{query}"), queries))
            if (status := Path(f"/proc/{server.pid}/status")).exists():
                assert int(status.read_text().partition("VmHWM:")[2].split()[0]) < 1_000_000
        finally:
            server.terminate()
        assert server.wait(60) == 128 + signal.SIGTERM
        assert "Traceback" not in server.stderr.read()
    found = [[(r.query_name, r.reference_start) for r in records_of(data, tmp_path / "a.bam")] for data in answers]
    assert found == sorted_sample.expected(hard[0], regions)


def test_a_genome_is_served_as_indexed_fasta(tmp_path):
    rng = random.Random(5)
    sequences = {name: "".join(rng.choices("ACGTacgtN", k=size)) for name, size in (("a", 130), ("b:1", 1), ("c", 70))}
    (tmp_path / "g.fa").write_text(
        "".join(f">{n} text\n{bases[:60]}\n{bases[60:]}\n" for n, bases in sequences.items())
    )
    whole = "".join(f">{name}\n{bases}\n" for name, bases in sequences.items()).encode()
    with Viewer(compress(tmp_path / "g.fa", tmp_path / "g.goby", "--kind", "genome")) as viewer:
        fasta = f"{viewer.url}/genomes/g/genome.fa"
        assert ask(fasta).body == whole
        for start, end in (sorted(rng.sample(range(len(whole)), 2)) for _ in range(60)):
            assert ask(fasta, Range=f"bytes={start}-{end}")[::2] == (206, whole[start : end + 1])
        assert ask(fasta, Range="bytes=-4").body == whole[-4:]
        assert ask(fasta, Range="bytes=900-").status == 416
        (tmp_path / "served.fa").write_bytes(whole)
        pysam.faidx(str(tmp_path / "served.fa"))
        assert ask(f"{fasta}.fai").body == (tmp_path / "served.fa.fai").read_bytes()


@pytest.mark.parametrize("flags", [[], ["--tier2"]])
def test_a_served_genome_decodes_the_alignments(tmp_path, flags):
    reads = compress(SAMPLE, tmp_path / "a.goby", "--reference", SAMPLE_REFERENCE, *flags)
    with Viewer(reads, compress(SAMPLE_REFERENCE, tmp_path / "g.goby")) as viewer:
        served = records_of(follow(f"{viewer.url}/reads/a?referenceName=chr1"), tmp_path / "a.bam")
    with pysam.AlignmentFile(str(SAMPLE)) as file:
        placed = [record for record in file if record.reference_id >= 0]
    assert [(r.reference_start, r.cigarstring, r.query_sequence) for r in served if r.is_mapped] == [
        (r.reference_start, r.cigarstring, r.query_sequence) for r in placed if r.is_mapped
    ]


def test_linked_alignments_get_their_reads_back(gobypy):
    pysam.sort("-n", "-o", "names.bam", str(SAMPLE))
    Path("reads.fq").write_bytes(program("samtools", "fastq", "-n", "names.bam"))
    gobypy("compress", "reads.fq", "--paired", "-o", "reads.goby", "--codec", "zstd")
    gobypy("compress", SAMPLE, "--reads", "reads.goby", "-r", SAMPLE_REFERENCE, "-o", "a.goby")
    with Viewer("a.goby", reads="reads.goby", reference=SAMPLE_REFERENCE) as viewer:
        served = records_of(follow(f"{viewer.url}/reads/a?referenceName=chr1"), Path("a.bam"))
    assert [record.to_string() for record in served] == SAMPLE.read_text().splitlines()[3:]


def test_each_sample_of_a_collection_is_a_genome(gobypy):
    """The second has too many sequences for the index to list them."""
    rng, contents = random.Random(6), {}
    for sample, count in (("one", 2), ("two", 100)):
        contents[sample] = "".join(f">s{row}\n{''.join(rng.choices('ACGT', k=50 + row))}\n" for row in range(count))
        Path(f"{sample}.fa").write_text(contents[sample])
    gobypy("compress", "one.fa", "two.fa", "-o", "all.goby", "--kind", "genome")
    with Viewer("all.goby") as viewer:
        assert {name: ask(f"{viewer.url}/genomes/{name}/genome.fa").body.decode() for name in contents} == contents


def test_namesakes_and_urls_are_served(hard):
    with file_server(hard[1].read_bytes()) as remote, Viewer(remote.url, remote.url + "?key=secret") as viewer:
        assert json.loads(ask(f"{viewer.url}/files").body)["reads"] == viewer.ids == ["a", "a-2"]
        assert gzip.decompress(follow(f"{viewer.url}/reads/a-2")) == bams.content(hard[0])


def test_a_damaged_chunk_fails_alone(hard, tmp_path, caplog):
    data = bytearray(hard[1].read_bytes())
    data[record_chunks(bytes(data))[3].offset + 100] ^= 1
    (tmp_path / "a.goby").write_bytes(data)
    with Viewer(tmp_path / "a.goby") as viewer:
        assert [ask(f"{viewer.url}/blocks/a/{chunk}").status for chunk in (3, 4)] == [500, 200]
    assert "fails its checksum" in caplog.text


def test_what_cannot_be_served_is_refused_at_the_start(gobypy, hard, url, monkeypatch):
    def error(*arguments):
        return gobypy("serve", "--port", 0, *arguments, fails=True).err

    Path("e.proto").write_text('syntax = "proto3"; message E { int32 n = 1; }')
    Path("e.json").write_text('{"n": 1}\n')
    assert "it holds records" in error(compress("e.json", "e.goby", "--schema", "e.proto", "--codec", "none"))
    assert "a reference is needed" in error(compress(SAMPLE, "a.goby", "--reference", SAMPLE_REFERENCE))
    assert "cannot listen on 127.0.0.1" in error(hard[1], "--port", url.rpartition(":")[2])
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install 'goby-py[serve]'" in error(hard[1])


def test_other_names_and_blocks_in_any_order(gobypy, tmp_path):
    rows = (f"{name}\t0\t{name[0]}\t{name[1:]}\t0\t4M\t*\t0\t0\t*\t*\n" for name in ("b1", "a1", "a20"))
    Path("in.sam").write_text("@SQ\tSN:a\tLN:99\tAN:1\n@SQ\tSN:b\tLN:99\n" + "".join(rows))
    gobypy("compress", "in.sam", "-o", "in.goby")
    regions = [{"referenceName": "1"}, {"referenceName": "a", "end": 9}, {"referenceName": "b"}]
    with Viewer("in.goby") as viewer:
        for query, body, wanted in (("?referenceName=1&end=9", None, "a1"), ("", {"regions": regions}, "b1 a1 a20")):
            found = records_of(follow(f"{viewer.url}/reads/in{query}", body), tmp_path / "out.bam")
            assert [record.query_name for record in found] == wanted.split()


def test_the_first_of_two_namesakes_is_served(gobypy):
    Path("in.fa").write_text(">v x\nACGT\n>v y\nGGGGGGGG\n")
    gobypy("compress", "in.fa", "--kind", "genome", "-o", "in.goby", "--chunk-records", 1, "--codec", "gzip")
    with Viewer("in.goby") as viewer:
        assert ask(f"{viewer.url}/genomes/in/genome.fa").body == b">v\nACGT\n"
