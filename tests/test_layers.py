"""The shape of the source. The direction of imports is checked by import-linter, as pyproject.toml sets out."""

import ast
import subprocess
import sys
from collections import Counter

from goby_py import kinds
from support.commands import GOBYPY, ROOT

SOURCES = [path for folder in ("goby_py", "codecs", "tools") for path in (ROOT / folder).rglob("*.py")]
KIND_NAMES = {kind.name for kind in kinds.KINDS}


def test_no_folder_has_more_than_16_source_files():
    counts = Counter(path.parent for path in SOURCES)
    assert counts
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def names_a_kind(node, is_about_kinds):
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(names_a_kind(item, is_about_kinds) for item in node.elts)
    if isinstance(node, ast.Constant):
        return node.value in KIND_NAMES
    # Codecs have constants such as RECORDS that are not kinds.
    name = ast.unparse(node).removesuffix(".name").rpartition(".")[2]
    return is_about_kinds and name.isupper() and name.lower() in KIND_NAMES


def compares_a_kind(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.MatchValue) and names_a_kind(node.value, True):
            return True
        if isinstance(node, ast.Compare):
            is_about_kinds = "kind" in ast.unparse(node)
            if any(names_a_kind(side, is_about_kinds) for side in (node.left, *node.comparators)):
                return True
    return False


def test_at_most_4_files_compare_a_kind_with_a_name():
    assert all(map(compares_a_kind, ['x == "reads"', 'x in ("a", "genome")', "x is kinds.READS", "kind != GENOME"]))
    found = [path for path in SOURCES if compares_a_kind(path.read_text(encoding="utf-8"))]
    assert len(found) <= 4, found


def test_help_imports_neither_numpy_nor_protobuf():
    result = subprocess.run([sys.executable, "-X", "importtime", *GOBYPY[1:], "--help"], capture_output=True, text=True)
    assert result.returncode == 0 and "goby_tools.formats.table" in result.stderr
    assert "numpy" not in result.stderr and "protobuf" not in result.stderr
