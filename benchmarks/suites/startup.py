"""The fixed costs: starting, compiling kernels, and the bytes of a tiny archive."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median_low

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
    """A package, and its runs of `compress` on all cores."""

    def __init__(self, folder: Path, package: Path, source: Path) -> None:
        self._folder, self._package, self._source = folder, package, source
        self.archive = folder / "first.goby"
        self._firsts: list[Usage] = []
        self._seconds: list[Usage] = []
        self._later: list[Usage] = []
        self._imported_numba = False

    def start_afresh(self) -> None:
        run([sys.executable, "-m", "venv", "--clear", self._folder])
        run([*_UNSET, self._folder / "bin" / "pip", "install", self._package])
        (self._folder / "home").touch()  # A file, so that not even root can write in it.
        self._firsts.append(self._compress())
        self._seconds.append(self._compress())

    def run_again(self) -> None:
        self._later.append(self._compress())

    def cells(self) -> list[object]:
        return [*map(median_low, (self._firsts, self._seconds, self._later)), "yes" if self._imported_numba else "no"]

    def _compress(self) -> Usage:
        variables = (f"HOME={self._folder / 'home'}", "PYTHONPROFILEIMPORTTIME=1")
        gobypy: Command = [*_UNSET, *variables, self._folder / "bin" / "gobypy"]
        usage, log = run([*gobypy, "compress", self._source, "-fo", self.archive])
        self._imported_numba |= bool(re.search(r"(?m)^import time:.*\| +numba$", log))
        return usage


def _first_runs(bench: Bench, source: Path) -> Iterator[list[object]]:
    wheel = bench.wheel or _built_wheel(bench)
    installs = {
        "the wheel with kernels": _Installed(bench.scratch("wheel-venv"), wheel, source),
        "source, which compiles on the spot": _Installed(bench.scratch("source-venv"), ROOT, source),
    }
    for _ in range(bench.repeats):
        for installed in installs.values():
            installed.start_afresh()
        for _ in range(_TURNS):
            for installed in installs.values():
                installed.run_again()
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
