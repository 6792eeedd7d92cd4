"""On damaged archives, our decoder and the reference decoder both refuse, or both give the same records."""

import ast
import os
import subprocess
import sys

from support.commands import ROOT

COUNT = 20_000 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 400


def test_the_decoders_agree_on_mutated_archives():
    paths = [str(ROOT / "tests"), str(ROOT / "spec" / "reference_decoder"), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    command = [sys.executable, "-m", "support.agreement", str(COUNT)]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=2 * COUNT)
    assert result.returncode == 0, result.stdout + result.stderr
    outcomes = ast.literal_eval(result.stdout)
    assert min(outcomes["accepted"], outcomes["refused"]) > COUNT / 20 > outcomes.get("too costly", 0), outcomes
