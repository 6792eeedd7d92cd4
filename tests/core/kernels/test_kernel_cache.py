"""The key under which a kernel is cached, the locks around its compiling, and `warm`."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytest

from goby_py.kernels import intrinsics, lanes
from goby_py.kernels.jit import cache, helper, stamp
from support.commands import ROOT, SAMPLE, SAMPLE_REFERENCE


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True)


def output(process, seconds=200):
    with process:
        try:
            said = process.communicate(timeout=seconds)[0]
        finally:
            process.kill()
    assert process.returncode == 0
    return said


def key(source="def f(x: int) -> int: return x", level=None, **names):
    exec(source, names := {"__name__": "made", "helper": helper, **names})
    stamp._toolchain.cache_clear()
    try:
        return next(stamp.stamps(names["f"], [level]))
    finally:
        stamp._toolchain.cache_clear()


def module_with(**members):
    vars(module := ModuleType("other")).update(members)
    return module


def table(changed):
    return np.arange(5000) == changed


def pair(*names):
    return NamedTuple("Pair", [(name, int) for name in names])


@pytest.mark.parametrize(
    ("expression", "one", "other"),
    [
        ("V", 1, 2),
        ("V", 0.5, 1.5),
        ("V", np.int64(1), np.uint64(1)),
        ("V[0]", b"a", b"b"),
        ("V[0][x]", (table(2000),), (table(2001),)),
        ("len(V)", np.zeros((2, 3)), np.zeros((3, 2))),
        ("V.SIZE", module_with(SIZE=1), module_with(SIZE=2)),
        ("V(1, 2).a", pair("a", "b"), pair("b", "a")),
        ("V.a", pair("a", "b")(1, 2), pair("b", "a")(1, 2)),
        ("(lambda: V)()", 1, 2),
    ],
)
def test_the_key_follows_every_constant(expression, one, other):
    source = f"def f(x: int) -> int: return {expression}"
    assert key(source, V=one) == key(source, V=one) != key(source, V=other)


@pytest.mark.parametrize(
    "source",
    [
        "def f(x: int) -> int: return x + {}",
        "@helper\ndef g(x: int = {}) -> int: return x\ndef f() -> int: return g()",
        "def make(n):\n def f() -> int: return n\n return f\nf = make({})",
        "@helper\ndef g() -> int: return {}\nother.g = g\ndel g\ndef f() -> int: return other.g()",
    ],
)
def test_the_key_follows_the_code_in_memory(source):
    one, again, other = (key(source.format(number), other=module_with()) for number in (1, 1, 2))
    assert one == again != other


def test_the_key_follows_the_toolchain(tmp_path, monkeypatch):
    keys = [key()]
    monkeypatch.setattr(sys, "version_info", (3, 99, 0, "final", 0))
    keys.append(key())
    monkeypatch.undo()
    monkeypatch.setenv("NUMBA_SLP_VECTORIZE", "1")
    keys.append(key())
    monkeypatch.chdir(tmp_path)
    Path(".numba_config.yaml").write_text("opt: 1\n")
    keys.append(key())
    for module in (intrinsics, lanes):
        monkeypatch.setattr(module, "__file__", __file__)
        keys.append(key())
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    Path("numba").mkdir()
    Path("numba/__init__.py").write_text("raise AssertionError('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    for version in ("1.0", "1.1"):
        Path("numba/_version.py").write_text(f"version = '{version}'")
        keys.append(key())
    assert len(set(keys)) == len(keys)


HOLDER = """
import sys, time
from pathlib import Path
from goby_py.kernels.jit.cache import cached
cached([Path(sys.argv[1])], "a", lambda: print(flush=True) or time.sleep(600))
"""


@pytest.fixture
def holder(tmp_path):
    """A process that is compiling kernel "a", and never ends."""
    with python(HOLDER, tmp_path) as process:
        process.stdout.readline()
        yield process
        process.kill()


def test_a_killed_holder_frees_the_lock(tmp_path, holder):
    assert cache.cached([tmp_path], "b", lambda: b"other") == b"other"
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(cache.cached, [tmp_path], "a", lambda: b"code")
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
        holder.kill()
        assert waiting.result(60) == b"code"
    assert sorted(os.listdir(tmp_path)) == ["a.kernel", "b.kernel"]


def test_a_stopped_holder_is_not_awaited_for_ever(tmp_path, holder, monkeypatch):
    holder.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 0.1)
    assert cache.cached([tmp_path], "a", lambda: b"code") == b"code"


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_caches(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert cache.cached([tmp_path], "a", lambda: b"code") == cache.cached([tmp_path], "a", pytest.fail) == b"code"
    assert os.listdir(tmp_path) == ["a.kernel"]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert cache.cached([tmp_path / "file" / "cache"], "a", lambda: b"code") == b"code"


DOUBLE = """
from goby_py.kernels.jit import kernel
@kernel
def double(value: int) -> int:
    return 2 * value
"""


def test_processes_that_share_an_empty_cache_compile_a_kernel_once(tmp_path):
    script = DOUBLE + "import sys; print(double(21), 'numba' in sys.modules)"
    running = [python(script, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(4)]
    assert sorted(map(output, running)) == ["42 False\n"] * 3 + ["42 True\n"]


FORKING = """
import logging, os, signal, threading
compiling = threading.Event()
logging.getLogger("goby_py").setLevel(logging.INFO)
logging.getLogger("goby_py").addFilter(lambda record: compiling.set())
threading.Thread(target=double, args=(1,)).start()
compiling.wait()
if os.fork() == 0:
    signal.alarm(100)
    @kernel
    def triple(value: int) -> int:
        return 3 * value
    os._exit(double(3) + triple(5))
print(os.waitstatus_to_exitcode(os.wait()[1]), double(4))
"""


def test_a_fork_while_another_thread_compiles(tmp_path):
    assert output(python(DOUBLE + FORKING, NUMBA_CACHE_DIR=str(tmp_path))) == "21 8\n"


# Compiling everything again would take minutes. So the empty cache is filled through the suite's own, which compiles
# whatever it lacks: `warm` alone decides which kernels arrive.
WARM = """
import sys
from goby_py.kernels.jit import cache, loader
from goby_tools.cli.main import execute
make, empty = loader._compile, sys.argv[1]
loader.folders = lambda module: [cache.Path(empty, "goby-py")]
loader._compile = lambda kernel, name: cache.cached(cache.folders(kernel.__module__), name, lambda: make(kernel, name))
sys.exit(execute(["warm"]))
"""
WITHOUT_NUMBA = """
import importlib, os, sys
from goby_py.kernels.jit import KERNELS
from goby_tools.cli.main import execute
sys.modules["goby_py.kernels.jit.compiler"] = None
archive, back, sample, reference = sys.argv[1:]
assert execute(["compress", sample, "-r", reference, "--profile", "max", "-o", archive]) == 0
assert execute(["decompress", archive, "-r", reference, "-o", back]) == 0
assert "numba" not in sys.modules
for name in os.environ["MODULES"].split():
    importlib.import_module(name)
for load in KERNELS:
    load()
print(len(KERNELS), "kernels are ready")
"""


def test_after_warm_from_an_empty_cache_nothing_compiles(tmp_path):
    warmed = output(python(WARM, tmp_path), seconds=900)
    modules = [
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for root, package in [(ROOT, "goby_py"), (ROOT / "codecs", "goby_codecs"), (ROOT / "tools", "goby_tools")]
        for path in (root / package).rglob("*.py")
        if "jit" in path.read_text() and path.parent.name != "jit"
    ]
    arguments = tmp_path / "a.goby", tmp_path / "a.bam", SAMPLE, SAMPLE_REFERENCE
    assert output(python(WITHOUT_NUMBA, *arguments, NUMBA_CACHE_DIR=str(tmp_path), MODULES=" ".join(modules))) == warmed
