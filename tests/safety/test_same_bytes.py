"""An archive depends on its input and its flags, and on nothing about the machine."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support import samples
from support.commands import OTHER_KERNELS, ROOT

MODELLED = [name for name in samples.recipes() if "-" in name or name == "hirgc"]


@pytest.mark.parametrize("name", MODELLED)
def test_threads(gobypy, name):
    samples.write_inputs(300)
    size = 1 if name.startswith(("geco", "factor", "hirgc")) else 40
    assert len({samples.archive(name, "--chunk-records", size, "-t", threads) for threads in (1, 2, 8)}) == 1


def test_kernels_for_a_generic_processor(gobypy):
    samples.write_inputs(600)
    names = [name for name in MODELLED if name.endswith(("default", "geco-max", "act-max"))]
    script = f"from support import samples\nfor name in {names}: samples.archive(name)"
    environment = os.environ | OTHER_KERNELS | {"PYTHONPATH": str(ROOT / "tests")}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment, timeout=800)
    generic = {name: Path(f"{name}.goby").read_bytes() for name in names}
    assert generic == {name: samples.archive(name) for name in names}
