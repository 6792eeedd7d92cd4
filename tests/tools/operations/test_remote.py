import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import goby_py
from goby_py.io import remote
from goby_py.io.opening import open_storage
from goby_py.io.storage import REQUEST_BYTES
from support import archives, bams, sorted_sample
from support.commands import SAMPLE
from support.web import ask, file_server

pytest.importorskip("aiohttp", reason="needs the remote extra")

COUNT, STEP = 40_000, 10


@pytest.fixture(autouse=True)
def _local_and_quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(remote, "RETRY_SECONDS", (0, 0, 0, 0))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """An archive of 14 MB, in 200 chunks."""
    folder, rng = tmp_path_factory.mktemp("remote"), random.Random(1)
    tags = (b"XXBC" + (300).to_bytes(4, "little") + rng.randbytes(300) for _ in range(COUNT))
    records = (bams.record(sequence=1, position=STEP * row, cigar=[(0, 5)], tags=tag) for row, tag in enumerate(tags))
    bams.save(folder / "a.bam", bams.header() + b"".join(records))
    flags = ("--codec", "zstd", "--profile", "fast", "--chunk-records", 200)
    return sorted_sample.compress(folder / "a.bam", folder / "a.goby", *flags).read_bytes()


def check_query(archive, start, size=1000):
    assert [found.position for found in archive.fetch("two", start, start + size)] == [
        *range(start, start + size, STEP)
    ]


def test_a_first_query_is_cheap_and_the_next_is_free(data):
    with file_server(data) as server, goby_py.open(server.url, threads=2) as archive:
        check_query(archive, 199_500)  # It spans two chunks.
        assert len(server.sent) == 3
        assert sum(server.sent) < 0.03 * len(data)
        check_query(archive, 200_500)
        assert len(server.sent) == 3
        check_query(archive, 20_000, 100_000)
        assert len(server.sent) == 4


def test_a_large_header_takes_one_more_request(gobypy):
    rng = random.Random(2)
    sequences = [*bams.SEQUENCES, *((rng.randbytes(20).hex().encode(), 1000) for _ in range(6000))]
    tags = (b"XXZ" + rng.randbytes(100).hex().encode() + b"\0" for _ in range(3000))
    records = (bams.record(sequence=1, position=STEP * row, cigar=[(0, 5)], tags=tag) for row, tag in enumerate(tags))
    bams.save("a.bam", bams.header(sequences) + b"".join(records))
    gobypy("compress", "a.bam", "-o", "a.goby", "--chunk-records", 500)
    with file_server(Path("a.goby").read_bytes()) as server, goby_py.open(server.url) as archive:
        check_query(archive, 14_500)
    assert len(server.sent) == 4


def test_a_pass_reads_each_byte_once_in_large_blocks(data):
    with file_server(data) as server, goby_py.open(server.url) as archive:
        assert sum(1 for _ in archive) == COUNT
    assert sum(server.sent) == len(data) > REQUEST_BYTES
    assert len(server.sent) == 4


def test_any_range_from_several_threads_within_a_bound(data, monkeypatch):
    monkeypatch.setattr(remote, "KEPT_BYTES", 1 << 20)
    rng = random.Random(3)
    spans = [(rng.randrange(len(data) + 1000), rng.choice([0, 1, 5000, 400_000])) for _ in range(200)]
    with file_server(data) as server, ThreadPoolExecutor(6) as pool:
        storage = open_storage(server.url)
        assert all(pool.map(lambda span: storage.read(*span) == data[span[0] : sum(span)], spans))
        assert sum(map(len, storage._blocks)) <= 1 << 20
        storage.close()


@pytest.mark.parametrize(
    "command", [["info", "--json"], ["view"], ["view", "chr1:100-900"], ["decompress", "-o", "-", "--format", "sam"]]
)
def test_commands_take_a_url(gobypy, command):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--chunk-records", 100)
    with file_server(Path("a.goby").read_bytes()) as server:
        found = gobypy(command[0], server.url, *command[1:]).text
        assert found.replace(server.url, "a.goby") == gobypy(command[0], "a.goby", *command[1:]).text != ""


@pytest.mark.parametrize("command", ["recode", "sort", "concat", "merge"])
def test_commands_that_rewrite_take_a_url(gobypy, command):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    with file_server(Path("a.goby").read_bytes()) as server:
        assert "OK: 600 records" in gobypy("verify", server.url).text
        gobypy(command, server.url, "-o", "b.goby", "--codec", "gzip")
    gobypy(command, "a.goby", "-o", "c.goby", "--codec", "gzip")
    assert Path("b.goby").read_bytes() == Path("c.goby").read_bytes()


def test_append_takes_a_url(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--codec", "gzip")
    for name in ("b.goby", "c.goby"):
        Path(name).write_bytes(Path("a.goby").read_bytes())
    with file_server(Path("a.goby").read_bytes()) as server:
        gobypy("append", "b.goby", server.url)
    gobypy("append", "c.goby", "a.goby")
    assert Path("b.goby").read_bytes() == Path("c.goby").read_bytes()
    assert "OK: 1,200 records" in gobypy("verify", "b.goby").text


def test_a_source_file_by_url_is_refused_with_the_way_out(gobypy):
    with file_server(SAMPLE.read_bytes()) as server:
        said = gobypy("compress", f"{server.url}?signature=secret", "-o", "a.goby", fails=True).err
    assert f"{server.url}: only archives are read by URL: download this, or pipe it in as -" in said
    assert not server.sent


def test_a_server_that_ignores_ranges_is_asked_once(data, caplog):
    with file_server(data, has_ranges=False) as server, goby_py.open(server.url) as archive:
        check_query(archive, 5000)
        check_query(archive, 300_000)
    assert server.sent == [len(data)]
    assert "ignores byte ranges" in caplog.text


@pytest.mark.parametrize("has_ranges", [True, False])
def test_dropped_connections_and_busy_servers_are_retried(data, has_ranges):
    with file_server(data, has_ranges) as server:
        server.faults = ["drop", 503, None, None, "drop", "drop", 429]
        with goby_py.open(server.url) as archive:
            check_query(archive, 200_000)
    assert len(server.sent) == (8 if has_ranges else 3)


def test_retries_are_bounded_and_a_failure_is_not_remembered(data):
    with file_server(data) as server, goby_py.open(server.url, threads=1) as archive:
        server.faults = ["drop"] * 5
        with pytest.raises(goby_py.InputError, match=r"a.goby: reading from byte \d+ failed 5 times: .* dropped"):
            check_query(archive, 200_000)
        assert len(server.sent) == 2 + 5
        check_query(archive, 200_000)


@pytest.mark.parametrize("change", ["same size", "longer", "shorter"])
def test_a_file_that_changes_is_noticed(data, change):
    with (
        file_server(data, etag='"1"' if change == "same size" else None) as server,
        goby_py.open(server.url) as archive,
    ):
        if change == "same size":
            server.etag = '"2"'
        else:
            server.data = data + b"more" if change == "longer" else data[:1000]
        with pytest.raises(goby_py.InputError, match=r"a\.goby: the file changed"):
            check_query(archive, 200_000)


@pytest.mark.parametrize(
    ("content", "fault", "message"),
    [(b"", 404, "404 Not Found"), (b"", 403, "403 Forbidden"), (b"", None, "empty"), (b"<html>", None, "not a .goby")],
)
def test_bad_answers_get_one_line_with_no_secrets(gobypy, content, fault, message):
    with file_server(content) as server:
        server.faults = [fault]
        error = gobypy("info", server.url.replace("//", "//me:secret@") + "?key=secret%2F", fails=True).err
    assert error.startswith(f"gobypy: {server.url}: ")
    assert message in error and "secret" not in error
    assert server.paths == ["/a.goby?key=secret%2F"]


def test_an_unknown_protocol(gobypy):
    assert "nothing://a: the URL cannot be opened" in gobypy("info", "nothing://a", fails=True).err


def test_without_the_extra(gobypy, monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec", None)
    assert "pip install 'goby-py[remote]'" in gobypy("info", "file:///a.goby", fails=True).err


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    moto = pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "ENDPOINT_URL": endpoint,
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": str(tmp_path / "none"),
        "SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setitem(pytest.importorskip("fsspec.config").conf, "s3", {"endpoint_url": endpoint})
    client = pytest.importorskip("boto3").client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket="bucket")
    yield lambda content: client.put_object(Bucket="bucket", Key="a.goby", Body=content)
    ask(f"{endpoint}/moto-api/reset", b"")
    server.stop()


def test_s3(data, bucket, gobypy, monkeypatch):
    system, sizes = pytest.importorskip("s3fs").S3FileSystem, []
    cat_file = system._cat_file

    async def counted(*arguments, **settings):
        sizes.append(len(content := await cat_file(*arguments, **settings)))
        return content

    monkeypatch.setattr(system, "_cat_file", counted)
    bucket(data)
    with goby_py.open("s3://bucket/a.goby") as archive:
        check_query(archive, 199_500)
        assert len(sizes) == 3 and sum(sizes) < 0.03 * len(data)
        for content, start in ((data[::-1], 100_000), (data[:1000], 300_000)):
            bucket(content)
            with pytest.raises(goby_py.InputError, match="the file changed"):
                check_query(archive, start)
    bucket(archives.write([goby_py.Read(name="only")], codec="none"))
    assert "only" in gobypy("view", "s3://bucket/a.goby", "--format", "json").text
    assert "s3://bucket/b.goby: No such file" in gobypy("info", "s3://bucket/b.goby", fails=True).err
