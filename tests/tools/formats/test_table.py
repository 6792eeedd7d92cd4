from itertools import product

import pytest

from goby_py import kinds
from goby_py.sequences.samples import FASTA_SUFFIXES
from goby_tools.formats.sniffers import Start
from goby_tools.formats.table import FORMATS, KIND_NAMES, format_named, load
from goby_tools.kinds import KINDS


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: f"{row.name}-{row.kind}")
def test_a_row_names_code_that_exists(row):
    assert all(callable(load(code)) for code in (row.sniffer, row.converter, row.exporter) if code)
    assert all(callable(load(code).open) for code in (row.importer, row.renderer) if code)
    assert not (row.renderer and row.exporter)


def test_the_table_and_both_packages_have_the_same_kinds():
    assert list(KIND_NAMES) == list(KINDS) == [kind.name for kind in kinds.KINDS]


def test_fasta_has_the_suffixes_that_sample_names_lose():
    assert format_named("fasta").suffixes == FASTA_SUFFIXES


def test_no_text_is_accepted_by_two_sniffers():
    sniffers = {load(row.sniffer) for row in FORMATS if row.sniffer and not row.is_binary}
    columns = "\tx" * 10
    lines = ["", "##maf", "# c", "@HD", "@r" + columns, ">r" + columns, "r" + columns, "+", "1 2", "a", "s x", "ACGT"]
    for text in map("\n".join, product(lines, repeat=3)):
        assert sum(sniffer(Start(text.encode())) for sniffer in sniffers) <= 1, text
