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


class Result(NamedTuple):
    status: int
    out: bytes
    err: str

    @property
    def text(self):
        return self.out.decode()


def _needs(patterns):
    return f"needs {patterns[0]} of the corpus: build it with `./run data FOLDER`, and set GOBY_CORPUS=FOLDER"


def corpus(*patterns):
    """Return the matching corpus files, or skip."""
    found = sorted(path for pattern in patterns for path in CORPUS.glob(pattern))
    if not found:
        pytest.skip(_needs(patterns))
    return found


def each_of_corpus(*patterns):
    """Parametrize `path` over the matching corpus files."""
    found = sorted(path for pattern in patterns for path in CORPUS.glob(pattern))
    absent = pytest.param(None, marks=pytest.mark.skip(_needs(patterns)))
    return pytest.mark.parametrize("path", [pytest.param(path, id=path.name) for path in found] or [absent])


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
