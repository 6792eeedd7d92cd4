import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from goby_py.kernels.jit import loader
from goby_py.parallel import pipeline
from goby_tools.cli.main import execute
from support.commands import CORPUS, Result

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), derandomize=False, max_examples=1500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

for variable in ("GOBY_REFERENCE", "REF_PATH", "REF_CACHE"):
    os.environ.pop(variable, None)

# The programs that tests start are too short to repay the threads of BLAS, or Java's optimizing compiler.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")

# With WORKERS_ALWAYS set, the commands that tests run in this process use worker processes however small the input.
if os.environ.get("WORKERS_ALWAYS"):
    pipeline.BYTES_PER_WORKER = 1

# The notice of compiling is given once per process. Spend it here, so that no test sees it by chance.
logging.disable()
loader._announce()
logging.disable(logging.NOTSET)


def pytest_configure():
    if os.environ.get("GOBY_CORPUS") and not CORPUS.is_dir():
        raise pytest.UsageError(f"GOBY_CORPUS is {CORPUS}, which is not a folder")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"no test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture
def gobypy(capfdbinary, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder. It must succeed, unless `fails` is set."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        capfdbinary.readouterr()
        before = set(tmp_path.rglob("*"))
        status = execute(list(map(str, arguments)))
        out, err = capfdbinary.readouterr()
        result = Result(status, out, err.decode())
        if fails:
            assert (status, result.err.count("\n")) == (1, 1), result.err
            assert set(tmp_path.rglob("*")) == before, "a failed run left a file"
        elif fails is not None:
            assert status == 0, result.err
        return result

    return run
