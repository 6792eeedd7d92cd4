import re

import pytest

from support.commands import ROOT


@pytest.mark.parametrize(
    ("folder", "banned"),
    [("goby_py", "goby_codecs|goby_tools"), ("codecs", "goby_tools"), ("tools/goby_tools/formats", "goby_codecs")],
)
def test_imports_go_one_way(folder, banned):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    assert [path for path in files if re.search(rf"^\s*(from|import) ({banned})", path.read_text(), re.MULTILINE)] == []
