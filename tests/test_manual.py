"""The walkthrough runs as it is written, and the API reference says what the code does."""

import inspect
import os
import pkgutil
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from importlib.util import find_spec

import pytest

from goby_py.engine.header import FEATURES
from support.commands import GOBYPY, ROOT, SAMPLE

DOCS = ROOT / "docs"
OF_INSTANCES = {"Batch.count", "Codec.profile", "Codec.settings", "Viewer.url"}


def follow(page, folder):
    """Run the sh blocks. Each text block must be among what they print."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    script = "".join(text for language, text in blocks if language == "sh")
    command = ["bash", "-ec", f'gobypy() {{ {shlex.join(GOBYPY)} "$@"; }}\n{script}wait']
    settings = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | {"LC_ALL": "C"}}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **settings) as shell:
        try:
            printed = shell.communicate(timeout=600)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    assert shell.returncode == 0
    expected = [text for language, text in blocks if language == "text"]
    assert expected and [text for text in expected if text not in printed] == []


def test_the_walkthrough(tmp_path):
    if not shutil.which("samtools"):
        pytest.skip("needs samtools on PATH")
    shutil.copy(SAMPLE, tmp_path)
    storing, mounting = (DOCS / "walkthrough.md").read_text().split("## 5. Mount it")
    follow(storing, tmp_path)
    assert sorted(os.listdir(tmp_path / "run")) == ["md5sums.txt", "sample.bam.bai"]
    if not (find_spec("mfusepy") and shutil.which("fusermount3") and os.access("/dev/fuse", os.W_OK)):
        pytest.skip("the last step needs the mount extra, fuse3 and /dev/fuse")
    follow(mounting, tmp_path)


def public_names():
    """Return each full name by the one that the page uses: a member goes by its class alone."""
    lines = (ROOT / "tests" / "public_surface.txt").read_text().splitlines()
    full = {re.split(r"[( ]", line)[0] for line in lines if line.startswith(("goby_py.", "goby_tools."))}
    members = {name for name in full if name.split(".")[-2][0].isupper()}
    whole = (full - members) | {name.rpartition(".")[0] for name in members}
    return {name: name for name in whole} | {".".join(name.split(".")[-2:]): name for name in members}


def member(full):
    owner, _, name = full.rpartition(".")
    return getattr(pkgutil.resolve_name(owner), name, None)


def arguments(value):
    """Return them as the page has them, or nothing for what a user does not call."""
    if not (inspect.isroutine(value) or getattr(value, "__name__", "") == "Viewer"):
        return ""
    own = inspect.signature(value).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in own if each.name != "self"]))


def test_the_reference_has_every_name_with_its_arguments():
    page = " ".join((DOCS / "api.md").read_text().split()).replace("( ", "(")
    names = r"(?:(?<=`)|(?<= )(?=goby_))((?:goby_py|goby_tools|[A-Z][a-z]\w+)(?:\.\w+)+)(\((?:[^()]|\(\))*\))?"
    expected = {(name, arguments(member(full))) for name, full in public_names().items()}
    assert set(re.findall(names, page)) == expected | {(name, "") for name in OF_INSTANCES}


def test_every_public_function_and_class_has_a_docstring():
    values = {name: member(full) for name, full in public_names().items()}
    ours = {name: value for name, value in values.items() if not hasattr(value, "DESCRIPTOR")}
    bare = [name for name, value in ours.items() if (callable(value) or type(value) is property) and not value.__doc__]
    assert bare == []


@pytest.mark.parametrize("page", ["docs/upgrading.md", "spec/container.md"])
def test_every_required_feature_is_explained(page):
    assert set(re.findall(r"^\| `([\w-]+)` \|", (ROOT / page).read_text(), re.MULTILINE)) >= FEATURES
