"""Files from today's instruments keep their size. The tests of the formats check the rest of the corpus."""

from support.commands import each_of_corpus
from support.sizes import check_size


@each_of_corpus("modern/alignments/*", "modern/reads/*")
def test_a_file_keeps_its_recorded_size(gobypy, path):
    gobypy("compress", path, "-o", "a.goby", "-t", 1)
    check_size("a.goby", path)
