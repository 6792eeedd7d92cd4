"""Runs us and the peers side by side, checks each round trip, and prints Markdown tables."""

import argparse
import platform
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.measure import Bench
from goby_py.parallel.cores import usable_cores
from goby_py.plugins.codec import PROFILES

SUITES = {
    "alignments": "alignments.report",
    "alignment-speed": "alignments.report_speed",
    "tiers": "tiers.report",
    "tier-speed": "tiers.report_speed",
    "hybrid": "tiers.report_hybrid",
    "reads": "reads.report",
    "read-speed": "reads.report_speed",
    "genomes": "genomes.single.report",
    "collections": "genomes.sets.report",
    "framework": "genomes.framework.report",
    "regions": "regions.report",
    "mount": "mount.report",
    "tables": "tables.report",
    "startup": "startup.report",
    "instruments": "instruments.report",
    "cores": "cores.report",
    "many-cores": "many_cores.report",
    "delivery": "delivery.report",
    "scale": "scale.report",
    "stream": "stream.report",
    "pangenome": "genomes.pangenome.report",
    "human-genome": "human.genome.report",
    "human": "human.alignments.report",
    "human-reads": "human.reads.report",
    "long-reads": "human.long_reads.report",
    "human-bins": "human.bins.report",
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of data; docs/benchmarks.md gives its layout")
    usual = [name for name in SUITES if "human" not in name and name != "pangenome"]
    parser.add_argument("--only", nargs="+", choices=SUITES, default=usual)
    parser.add_argument("--profiles", nargs="+", choices=PROFILES, default=PROFILES)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the size of the simulated inputs")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keeps the simulated inputs between runs, and gets the plots")
    flags = parser.parse_args()
    if not flags.data.is_dir():
        parser.error(f"{flags.data} is not a folder")
    print(f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}, {flags.threads} threads")
    with tempfile.TemporaryDirectory(prefix="goby-benchmark-") as temporary:
        work = (flags.work or Path(temporary)).resolve()
        bench = Bench(flags.data.resolve(), work, flags.threads, flags.repeats, flags.scale, tuple(flags.profiles))
        for suite in flags.only:
            module, function = SUITES[suite].rsplit(".", 1)
            getattr(import_module(f"benchmarks.suites.{module}"), function)(bench)
            shutil.rmtree(work / "scratch", ignore_errors=True)


if __name__ == "__main__":
    main()
