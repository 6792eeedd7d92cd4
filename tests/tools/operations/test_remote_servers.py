"""Whatever a server may do: redirect, send another range, ask for a wait, have mirrors, or speak FTP."""

import gzip
import itertools
import os
import random
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest

import goby_py
from goby_py.io import remote
from goby_py.io.opening import open_storage
from support import sorted_sample
from support.web import ftp_server, ranged, scripted_server

pytest.importorskip("aiohttp", reason="needs the remote extra")

DATA = random.Random(1).randbytes(400_000)
OTHER_MIDDLE = DATA[:100_000] + DATA[100_000:300_000][::-1] + DATA[300_000:]
OTHER_TAIL = DATA[:-100] + bytes(100)
SIGNED = "/b%2Fc%7e/a%27.goby?key=x%2Fy%27z%3d&to=a|b"
NOON = "Sun, 06 Nov 1994 12:00:00 GMT"


@pytest.fixture(autouse=True)
def _local_and_quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(remote, "RETRY_SECONDS", (0, 0, 0, 0))


def check(url):
    with closing(open_storage(url)) as storage:
        assert storage.size == len(DATA)
        for start in (200_000, 100_001, 300_000):
            assert storage.read(start, 5000) == DATA[start : start + 5000]
        assert storage.read(0, len(DATA) + 1) == DATA


def moved(location, status=302):
    return status, {"Location": location}, b""


def signed_only(request):
    return ranged(request, DATA) if request.path == SIGNED else (403, {}, b"")


@pytest.mark.parametrize("form", ["http://{host}{path}", "//{host}{path}", "{path}", "..{path}#part"])
def test_a_chain_of_redirections_is_followed_as_written(form):
    def answer(request):
        steps = {"/a.goby": "x%2Fy/é b?q=%27".encode().decode("latin-1")}
        steps["/x%2Fy/%C3%A9%20b?q=%27"] = "?r=%2f"
        steps["/x%2Fy/%C3%A9%20b?r=%2f"] = "./c%27"
        steps["/x%2Fy/c%27"] = form.format(host=request.headers["Host"], path=SIGNED)
        return moved(steps[request.path], 307) if request.path in steps else signed_only(request)

    with scripted_server(answer) as server:
        check(server.url)


@pytest.mark.parametrize("given", ["in the URL", "headers", "session headers", "session auth"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_credentials_stay_with_their_origin(given, monkeypatch):
    import aiohttp
    import fsspec.config

    headers = {"Authorization": "Basic bWU6cEBzcw==", "X-Api-Key": "secret", "Cookie": "a=secret"}
    settings = {
        "headers": {"headers": headers},
        "session headers": {"client_kwargs": {"headers": headers}},
        "session auth": {"client_kwargs": {"auth": aiohttp.BasicAuth("me", "p@ss")}},
    }
    monkeypatch.setitem(fsspec.config.conf, "http", settings.get(given, {}))
    with scripted_server(signed_only) as away, scripted_server(None) as home:
        home.answer = lambda request: moved((away if request.path == SIGNED else home).origin + SIGNED)
        check(home.url.replace("//", "//me:p%40ss@") if given == "in the URL" else home.url)
    assert {sent["Authorization"] for _, sent in home.requests} == {headers["Authorization"]}
    assert not any(name in sent for _, sent in away.requests for name in headers)


@pytest.mark.parametrize("location", ["/a.goby", "file:///a.goby", "http://[", "http://127.0.0.1:port/"])
def test_redirections_that_lead_nowhere(location):
    with scripted_server(lambda _: moved(location)) as server, pytest.raises(goby_py.InputError, match="lead nowhere"):
        check(server.url)


@pytest.mark.parametrize("total", [None, "*"])
@pytest.mark.parametrize(
    "choose",
    [
        lambda start, end: (start, min(end, start + 7001)),
        lambda start, end: (start // 50_000 * 50_000, end + 30_000),
        lambda start, end: (start // 9000 * 9000, start // 9000 * 9000 + 9000),
        lambda start, end: (max(start, min(end, len(DATA)) - 40_000), end),
        lambda start, end: (0, len(DATA)),
    ],
    ids=["shorter", "wider", "one block", "the last part", "everything"],
)
def test_another_range_than_was_asked_for(choose, total):
    with scripted_server(lambda request: ranged(request, DATA, {"ETag": '"v"'}, choose, total)) as server:
        check(server.url)


@pytest.mark.parametrize("refused", [["bytes=-1"], ["bytes=-1", "HEAD"]])
def test_a_size_that_is_hard_to_learn(refused):
    def answer(request):
        is_refused = request.command in refused or request.headers["Range"] in refused
        return (400, {}, b"") if is_refused else ranged(request, DATA, total="*")

    with scripted_server(answer) as server:
        check(server.url)


def test_ranges_of_an_encoded_file():
    packed = gzip.compress(DATA, 1)
    with scripted_server(lambda request: ranged(request, packed, {"Content-Encoding": "gzip"})) as server:
        check(server.url)


def test_a_range_without_the_bytes_asked_for_is_refused():
    with (
        scripted_server(lambda request: ranged(request, DATA, choose=lambda *_: (0, 100))) as server,
        pytest.raises(goby_py.InputError, match="did not send the range from byte 100"),
    ):
        check(server.url)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(
        now=0, monotonic=lambda: clock.now, sleep=lambda wait: vars(clock).update(now=clock.now + wait)
    )
    monkeypatch.setattr(remote, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("status", "text", "wait"),
    [
        (429, "20", 20),
        (503, "Sun, 06 Nov 1994 12:00:30 GMT", 30),
        (503, "Sunday, 06-Nov-94 12:00:31 GMT", 31),
        (413, "Sun Nov  6 12:00:32 1994", 32),
    ],
)
def test_retry_after_is_waited_for(clock, status, text, wait):
    busy = status, {"Retry-After": text, "Date": NOON}, b""
    with scripted_server(lambda request: busy if clock.now < wait else ranged(request, DATA)) as server:
        check(server.url)
    assert clock.now == wait


@pytest.mark.parametrize(("text", "total"), [("60", 240), ("86400", 0), ("9" * 400, 0), ("-1", 0), ("x", 0), (NOON, 0)])
def test_waiting_is_bounded(clock, text, total):
    with (
        scripted_server(lambda _: (503, {"Retry-After": text}, b"")) as server,
        pytest.raises(goby_py.InputError, match="failed 5 times: the server answered 503"),
    ):
        check(server.url)
    assert clock.now == total


@pytest.mark.parametrize(
    "headers_of",
    [
        lambda turn: {"ETag": '"v"' if turn else 'W/"v"'},
        lambda turn: {"ETag": f'"{turn % 3}"'},
        lambda turn: {"ETag": f'"{turn}"'},
        lambda turn: {"ETag": f'"{turn > 1}"', "Last-Modified": NOON},
        lambda turn: {} if turn > 1 else {"ETag": '"v"'},
    ],
    ids=["weak", "in turn", "never the same", "the same time", "dropped"],
)
def test_tags_that_vary_behind_one_url(headers_of):
    turns = itertools.count()
    with scripted_server(lambda request: ranged(request, DATA, headers_of(next(turns)))) as server:
        check(server.url)


def mirrored(copies, is_single_use=False):
    """Send each request to the next of the `copies`, which are each a tag and the data."""
    turns, used = itertools.count(), set()

    def answer(request):
        if request.path == "/a.goby":
            return moved(f"/{(turn := next(turns)) % len(copies)}?signature={turn}")
        if is_single_use and request.path in used:
            return 403, {}, b""
        used.add(request.path)
        tag, data = copies[int(request.path[1])]
        return ranged(request, data, {"ETag": tag} if tag else {})

    return answer


@pytest.mark.parametrize("is_single_use", [False, True])
def test_mirrors_with_their_own_tags(is_single_use):
    with scripted_server(mirrored([('"a"', DATA), ('"b"', DATA), (None, DATA)], is_single_use)) as server:
        check(server.url)


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("other", [OTHER_TAIL, DATA[::-1], DATA + b"more"], ids=["tail", "all", "size"])
def test_a_mirror_with_another_file_is_noticed(other, place):
    copies = [(f'"{number}"', other if number == place else DATA) for number in range(3)]
    with (
        scripted_server(mirrored(copies)) as server,
        pytest.raises(goby_py.InputError, match="the file changed"),
        closing(open_storage(server.url)) as storage,
    ):
        for start in range(100_000, 300_000, 50_000):
            storage.read(start, 10)


@pytest.mark.parametrize("count", [1, 2])
def test_a_file_that_changes_on_its_mirrors_is_noticed(count):
    copies = [(f'W/"{number}"', DATA) for number in range(count)]
    with scripted_server(mirrored(copies)) as server, closing(open_storage(server.url)) as storage:
        copies[:] = [(f'W/"new {number}"', OTHER_MIDDLE) for number in range(count)]
        with pytest.raises(goby_py.InputError, match="the file changed"):
            storage.read(200_000, 10)


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("pyftpdlib")
    (tmp_path / "a").write_bytes(DATA)
    return tmp_path


@pytest.mark.parametrize("form", ["{}/hard.goby", "zip://hard.goby::{}/a.zip"])
def test_fetch_from_four_threads_over_ftp(folder, monkeypatch, form):
    for name in ("_HEAD_BYTES", "_LEAST_TAIL_BYTES", "_SPARE_BYTES"):
        monkeypatch.setattr(remote, name, 100)
    monkeypatch.setattr(remote, "RETRY_SECONDS", ())  # They would hide threads that disturb each other.
    bam, path = sorted_sample.make(folder)
    with zipfile.ZipFile(folder / "a.zip", "w") as packed:
        packed.write(path, path.name)
    rng = random.Random(4)
    regions = [sorted_sample.random_region(rng) for _ in range(24)]
    with ftp_server(folder) as url, goby_py.open(form.format(url)) as archive, ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda region: [(one.name, one.position) for one in archive.fetch(*region)], regions))
    assert found == sorted_sample.expected(bam, regions)


def test_transfers_that_are_cut_off_from_four_threads_over_ftp(folder, monkeypatch):
    monkeypatch.setattr(remote, "RETRY_SECONDS", ())
    (folder / "a").write_bytes(data := DATA * 40)
    starts = range(100_000, len(data), 700_001)
    with ftp_server(folder) as url, closing(open_storage(f"{url}/a")) as storage, ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda start: storage.read(start, 9000) == data[start : start + 9000], starts))


def test_ftp_connects_again_and_notices_a_change(folder):
    with ftp_server(folder) as url:
        storage = open_storage(f"{url}/a")
    with ftp_server(folder, url.rpartition(":")[2]), closing(storage):
        assert storage.read(100_000, 10) == DATA[100_000:100_010]
        (folder / "a").write_bytes(OTHER_MIDDLE)
        os.utime(folder / "a", (time.time() + 100,) * 2)
        with pytest.raises(goby_py.InputError, match="the file changed"):
            storage.read(200_000, 10)


def test_ftp_errors_take_one_line(folder, gobypy):
    with ftp_server(folder) as url:
        assert f"{url}/b: No such file" in gobypy("info", f"{url}/b", fails=True).err
        said = gobypy("info", url.replace("//", "//me:secret@") + "/a", fails=True).err
    assert "the URL cannot be opened: 530" in said and "secret" not in said
