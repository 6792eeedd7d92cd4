"""The fixed costs: starting, compiling kernels, and the bytes of a tiny archive."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import GOBYPY, ROOT, Bench, Command, Usage, print_table, require_same, run, size, skip

_SAMPLE = "alignments/scrna-nextseq.bam"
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


def _first_runs(bench: Bench, source: Path) -> Iterator[list[object]]:
    wheel, environment = bench.wheel or _built_wheel(bench), bench.scratch("venv")
    run([sys.executable, "-m", "venv", environment])
    install: Command = [*_UNSET, environment / "bin" / "pip", "install"]
    run([*install, wheel])
    yield ["the wheel with kernels", *_runs(bench, environment, source)]
    run([*install, "--force-reinstall", "--no-deps", ROOT])
    # Any kernel that the wheel lacked was cached beside the source, and has outlived it.
    empty = f"NUMBA_CACHE_DIR={bench.scratch('kernels')}"
    yield ["source, which compiles on the spot", *_runs(bench, environment, source, empty)]


def _built_wheel(bench: Bench) -> Path:
    run([ROOT / "run", "wheel"], printed := bench.scratch("wheel.txt"))
    return ROOT / printed.read_text().split()[-1]


def _runs(bench: Bench, environment: Path, source: Path, *variables: str) -> list[object]:
    """On all cores. The home is a file, so that not even root can write in it."""
    home, archive, back = map(bench.scratch, ("home", "first.goby", "back.bam"))
    home.touch()
    variables += (f"HOME={home}", "PYTHONPROFILEIMPORTTIME=1")
    gobypy: Command = [*_UNSET, *variables, environment / "bin" / "gobypy"]
    runs = [run([*gobypy, "compress", source, "-fo", archive]) for _ in range(2 + bench.repeats)]
    run([*GOBYPY, "decompress", archive, "--level", "0", "-o", back, "-t", str(bench.threads)])
    require_same(source, back)
    first, second, *later = (usage for usage, _ in runs)
    imported = any(re.search(r"(?m)^import time:.*\| +numba$", log) for _, log in runs)
    return [first, second, sorted(later)[(len(later) - 1) // 2], "yes" if imported else "no"]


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
