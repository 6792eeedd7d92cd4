import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[2]
CORPUS = Path(os.environ.get("GOBY_CORPUS") or ROOT.parent / "shared" / "corpus").resolve()
SAMPLE = ROOT / "examples" / "simulated.sam"
SAMPLE_REFERENCE = ROOT / "examples" / "simulated.fa"
GOBYPY = [sys.executable, "-m", "goby_tools"]
OTHER_KERNELS = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CPU_NAME": "generic"}
"""The tests that need bounds checks and those that need another processor share one set, which is slow to compile."""


class Result(NamedTuple):
    status: int
    out: bytes
    err: str

    @property
    def text(self):
        return self.out.decode()


def _matches(patterns):
    """Return the corpus files, and a reason to skip for each pattern that has none."""
    found = {pattern: list(CORPUS.glob(pattern)) for pattern in patterns}
    advice = "of the corpus: build it with `./run data FOLDER`, and set GOBY_CORPUS=FOLDER"
    reasons = [f"needs {pattern} {advice}" for pattern, paths in found.items() if not paths]
    return sorted(path for paths in found.values() for path in paths), reasons


def corpus(*patterns):
    """Return the matching corpus files, or skip."""
    found, reasons = _matches(patterns)
    if reasons:
        pytest.skip(reasons[0])
    return found


def each_of_corpus(*patterns):
    """Parametrize `path` over the matching corpus files."""
    found, reasons = _matches(patterns)
    absent = [pytest.param(None, marks=pytest.mark.skip(reason)) for reason in reasons[:1]]
    return pytest.mark.parametrize("path", [pytest.param(path, id=path.name) for path in found] + absent)


def program(name, *arguments, **settings):
    """Return what a Debian program prints, or skip if it is not installed."""
    if not shutil.which(name):
        pytest.skip(f"needs {name} on PATH")
    result = subprocess.run([name, *map(str, arguments)], capture_output=True, timeout=300, **settings)
    assert result.returncode == 0, result.stderr.decode(errors="replace")[-2000:]
    return result.stdout


def process(*arguments, **settings):
    """Run gobypy in a process of its own."""
    return subprocess.run([*GOBYPY, *map(str, arguments)], capture_output=True, timeout=300, **settings)
