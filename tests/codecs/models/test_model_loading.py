import subprocess
import sys

from support.commands import ROOT

# One thread is held just after its import has defined the first model, while another reads the same archive.
SCRIPT = """
import sys
from concurrent.futures import ThreadPoolExecutor, wait
import goby_py
from goby_codecs.models import base

def read():
    with goby_py.open(sys.argv[1], threads=1) as archive:
        return len(list(archive))

class Holding(dict):
    def __setitem__(self, number, model):
        super().__setitem__(number, model)
        if not second:
            second.append(pool.submit(read))
            wait(second, timeout=1)

base.MODELS, second = Holding(base.MODELS), []
with ThreadPoolExecutor() as pool:
    print(read(), second[0].result())
"""


def test_a_thread_waits_for_a_model_that_another_is_importing():
    archive = ROOT / "tests" / "released" / "format-1" / "act-reads-max.goby"
    assert subprocess.check_output([sys.executable, "-c", SCRIPT, archive], text=True, timeout=300) == "150 150\n"
