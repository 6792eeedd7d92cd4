"""The fixed costs: starting, compiling kernels, and the bytes of a tiny archive."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import GOBYPY, ROOT, Bench, Command, Usage, print_table, require_same, run, size, skip

_SAMPLE = "alignments/scrna-nextseq.bam"
_TURNS = 7  # Single runs vary by more than the tenth that the two kinds of kernel may differ by.
_INHERITED = ("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_UNSET: Command = ["env", *(f"--unset={name}" for name in _INHERITED)]


def report(bench: Bench) -> None:
    archive, tiny = bench.scratch("start.goby"), bench.scratch("tiny.sam")
    tiny.write_text("read\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\tIIII\n")
    rows: list[list[object]] = [
        ["`compress` of one record", bench.gobypy("compress", tiny, output=archive)],
        ["bytes in its archive", size(archive)],
        ["`--help`", bench.time([*GOBYPY, "--help"])],
        ["`info`", bench.time([*GOBYPY, "info", archive])],
    ]
    print_table("Fixed costs", ["", "Measured"], rows)
    if (source := bench.data / _SAMPLE).exists():
        header = ["Installed from", "First run", "Second run", "Median of later runs", "numba imported"]
        print_table(f"`compress {source.name}` in a fresh environment", header, _first_runs(bench, source))
    else:
        skip("the first runs", f"{_SAMPLE} in the data folder")
    print_table("The demo, once installed", ["", "Measured"], [["`./run demo`, with no kernel cached", _demo(bench)]])


class _Installed:
    """A fresh environment, and its runs of `compress` on all cores."""

    def __init__(self, folder: Path, package: Path) -> None:
        run([sys.executable, "-m", "venv", folder])
        run([*_UNSET, folder / "bin" / "pip", "install", package])
        (folder / "home").touch()  # A file, so that not even root can write in it.
        variables = (f"HOME={folder / 'home'}", "PYTHONPROFILEIMPORTTIME=1")
        self._gobypy: Command = [*_UNSET, *variables, folder / "bin" / "gobypy"]
        self.archive = folder / "first.goby"
        self._runs: list[Usage] = []
        self._imported_numba = False

    def compress(self, source: Path) -> None:
        usage, log = run([*self._gobypy, "compress", source, "-fo", self.archive])
        self._runs.append(usage)
        self._imported_numba |= bool(re.search(r"(?m)^import time:.*\| +numba$", log))

    def cells(self) -> list[object]:
        first, second, *later = self._runs
        return [first, second, sorted(later)[(len(later) - 1) // 2], "yes" if self._imported_numba else "no"]


def _first_runs(bench: Bench, source: Path) -> Iterator[list[object]]:
    installs = {
        "the wheel with kernels": _Installed(bench.scratch("wheel-venv"), bench.wheel or _built_wheel(bench)),
        "source, which compiles on the spot": _Installed(bench.scratch("source-venv"), ROOT),
    }
    for installed in installs.values():
        installed.compress(source)
        installed.compress(source)
    for _ in range(_TURNS * bench.repeats):
        for installed in installs.values():
            installed.compress(source)
    for name, installed in installs.items():
        back = bench.scratch("back.bam")
        run([*GOBYPY, "decompress", installed.archive, "--level", "0", "-o", back, "-t", str(bench.threads)])
        require_same(source, back)
        yield [name, *installed.cells()]


def _built_wheel(bench: Bench) -> Path:
    run([ROOT / "run", "wheel"], printed := bench.scratch("wheel.txt"))
    return ROOT / printed.read_text().split()[-1]


def _demo(bench: Bench) -> Usage:
    checkout = bench.scratch("checkout")
    run(["git", "-C", ROOT, "ls-files"], listed := bench.scratch("files.txt"))
    for name in listed.read_text().splitlines():
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, checkout / name)
    command: Command = [
        *_UNSET,
        f"PYTHON={sys.executable}",
        f"XDG_CACHE_HOME={bench.scratch('cache')}",
        checkout / "run",
    ]
    run([*command, "--help"])
    return run([*command, "demo"])[0]
