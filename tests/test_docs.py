import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import GOBYPY, ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "spec").glob("*.md"))]


@pytest.mark.parametrize("name", ["commands.md", "python.md", "samtools.md", "tiers.md"])
def test_the_examples_run(name, tmp_path):
    for path in (ROOT / "examples").glob("simulated.*"):
        shutil.copy(path, tmp_path)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / name).read_text(), re.MULTILINE | re.DOTALL)
    shell, python = ("".join(text for language, text in blocks if language == wanted) for wanted in ("sh", "python"))
    assert shell
    function = f'gobypy() {{ {" ".join(GOBYPY)} "$@"; }}\n'
    for command in (["bash", "-e", "-c", function + shell], [sys.executable, "-c", python]):
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = Path(page.parent, target) if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
