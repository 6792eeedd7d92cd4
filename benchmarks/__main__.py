"""Runs us and the peers side by side, checks each round trip, and prints Markdown tables."""

import argparse
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.measure import ROOT, Bench
from benchmarks.publish.pages import Pages
from benchmarks.publish.runs import Suite, measured_with, run_suites
from goby_py.plugins.codec import PROFILES

SUITES = {
    "large-alignments": "cores.report_large",
    "instruments": "instruments.report",
    "alignments": "alignments.report",
    "alignment-speed": "alignments.report_speed",
    "reads": "reads.report",
    "read-speed": "reads.report_speed",
    "long-reads": "human.long_reads.report",
    "genomes": "genomes.single.report",
    "collections": "genomes.sets.report",
    "startup": "startup.report",
    "held-out": "alignments.report_held_out",
    "cores": "cores.report",
    "many-cores": "many_cores.report",
    "tiers": "tiers.report",
    "tier-speed": "tiers.report_speed",
    "hybrid": "tiers.report_hybrid",
    "genome-pairs": "genomes.single.report_pairs",
    "framework": "genomes.framework.report",
    "regions": "regions.report",
    "mount": "mount.report",
    "tables": "tables.report",
    "delivery": "delivery.report",
    "scale": "scale.report",
    "stream": "stream.report",
    "pangenome": "genomes.pangenome.report",
    "human-genome": "human.genome.report",
    "human": "human.alignments.report",
    "human-reads": "human.reads.report",
    "human-bins": "human.bins.report",
}
"""Those that the README draws on come first."""


def _suite(name: str) -> Suite:
    module, function = SUITES[name].rsplit(".", 1)
    return lambda bench: getattr(import_module(f"benchmarks.suites.{module}"), function)(bench)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of data; CONTRIBUTING.md says how to build it")
    usual = [name for name in SUITES if "human" not in name and name != "pangenome"]
    chosen = parser.add_mutually_exclusive_group()
    chosen.add_argument("--only", nargs="+", choices=SUITES, default=usual)
    chosen.add_argument("--all", action="store_true", help="adds the suites of human size")
    parser.add_argument("--write", action="store_true", help="puts each suite's tables in the docs as it ends")
    parser.add_argument("--profiles", nargs="+", choices=PROFILES, default=PROFILES)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the size of the simulated inputs")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keeps the simulated inputs between runs, and gets the plots")
    parser.add_argument("--wheel", type=Path, help="a wheel with kernels for `startup`, which otherwise builds one")
    flags = parser.parse_args(arguments)
    if not flags.data.is_dir():
        parser.error(f"{flags.data} is not a folder")
    if flags.wheel and not flags.wheel.is_file():
        parser.error(f"{flags.wheel} is not a file")
    if flags.write and (flags.scale != 1 or flags.threads != 2 or tuple(flags.profiles) != PROFILES):
        parser.error("--write takes whole runs on two threads: leave out --scale, --profiles and --threads")
    suites = {name: _suite(name) for name in (SUITES if flags.all else flags.only)}
    with tempfile.TemporaryDirectory(prefix="goby-benchmark-") as temporary:
        work, wheel = (flags.work or Path(temporary)).resolve(), flags.wheel and flags.wheel.resolve()
        work.mkdir(parents=True, exist_ok=True)
        profiles = tuple(flags.profiles)
        bench = Bench(flags.data.resolve(), work, flags.threads, flags.repeats, flags.scale, profiles, wheel)
        print(origin := measured_with(bench), flush=True)
        failed = run_suites(suites, bench, origin, Pages(ROOT) if flags.write else None)
    if failed:
        print(f"\nThese failed. To run them again: --only {' '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
