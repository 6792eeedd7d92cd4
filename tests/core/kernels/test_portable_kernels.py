"""Kernels for a portable processor level, and the processes that compile beside a command."""

import os
import subprocess
import sys
import time

import pytest

from goby_py.kernels.jit import levels, stamp
from goby_tools import compilers

DOUBLE = """
import pathlib, sys
from goby_py.kernels.jit import kernel, levels, loader
@kernel
def double(value: int) -> int:
    return 2 * value
"""


def run(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, "-c", DOUBLE + script], env=environment, text=True, timeout=200)


def test_kernels_of_a_level_serve_the_processors_that_have_it(tmp_path):
    level = levels.usable_levels()[0]
    run(f"loader.prepare_kernel(double.__wrapped__, {level!r}, True)", tmp_path / "image")
    use = "; print(double(21), 'numba' in sys.modules)"
    elsewhere = "loader.binding.get_host_cpu_name = lambda: 'another'"
    assert run(elsewhere + use, tmp_path / "image") == "42 False\n"
    shipped = f"loader.SHIPPED = pathlib.Path({str(tmp_path / 'image' / 'goby-py')!r})"
    assert run(shipped + use, tmp_path / "empty") == "42 False\n" and not (tmp_path / "empty").exists()
    assert run(f"{shipped}; levels.usable_levels().remove({level!r})" + use, tmp_path / "empty") == "42 True\n"


def test_a_level_needs_all_its_features(monkeypatch):
    monkeypatch.setattr(levels.binding, "get_process_triple", lambda: "x86_64-unknown-linux-gnu")
    features = dict.fromkeys(levels.known_levels()["x86-64-v4"], True) | {"bmi2": False}
    monkeypatch.setattr(levels, "host_features", lambda: features)
    assert levels.usable_levels.__wrapped__() == ["x86-64-v2", "x86-64"]


def test_the_key_of_a_level_follows_settings_and_not_releases(monkeypatch):
    toolchain = stamp._toolchain.__wrapped__
    before = toolchain("a")
    monkeypatch.setattr(stamp, "_numba_version", lambda: b"later")
    assert toolchain("a") == before != toolchain("b")
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "2")
    assert toolchain("a") != before


def test_an_unknown_level_is_refused(gobypy):
    assert levels.usable_levels()[0] in gobypy("warm", "--cpu", "pentium", fails=True).err


@pytest.mark.parametrize(("cores", "started"), [(1, []), (4, [3]), (32, [8])])
def test_the_first_missing_kernel_starts_compilers(monkeypatch, cores, started):
    counts, beside = [], compilers.Beside()
    monkeypatch.setattr(compilers, "start", lambda count, *_: counts.append(count))
    beside.cores = cores
    beside()
    beside()
    assert (counts, beside.note) == (started, " (kernels compiled: 2)")


def test_compilers_fill_the_cache_and_end_with_their_owner(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with subprocess.Popen(["sleep", "200"]) as owner:
        (compiler,) = compilers.start(1, owner.pid, None, ["goby_py.columns.take_runs"])
        while not (made := list(tmp_path.rglob("*.kernel"))) and compiler.poll() is None:
            time.sleep(0.05)
        owner.kill()
    assert compiler.wait(60) == 0 and made[0].name.startswith("goby_py.columns.take_runs.")
    assert len(list(tmp_path.rglob("*.kernel"))) < len(compilers.all_kernels())


def test_no_import_runs_a_kernel(tmp_path):
    """It would set numba up for this processor, before the level is known."""
    script = "from goby_tools import compilers; loader.load_kernel = None; print(len(compilers.all_kernels()) > 100)"
    assert run(script, tmp_path) == "True\n"
