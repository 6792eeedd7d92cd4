import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from goby_codecs.dna.codes import CODES, MARGIN, join
from goby_codecs.genomes.factor.framework import CONFIGURATIONS, Framework
from support.sequences import genome, mutated


def codes(bases):
    return CODES[np.frombuffer(bases.encode(), np.uint8)]


def fewest_entries(target, references):
    """Search every way of cutting the target into matches, each with one more base."""
    fewest = [0]
    for end in range(len(target)):
        starts = (start for start in range(end + 1) if any(target[start:end] in known for known in references))
        fewest.append(1 + min(fewest[start] for start in starts))
    return fewest[-1]


def unfolded(entries, text):
    return [code for place, length, last in entries.tolist() for code in [*text[place : place + length], last]]


def test_the_paper_has_thirty_configurations_and_six_optimal_ones():
    assert (len(CONFIGURATIONS), sum(item.is_optimal for item in CONFIGURATIONS)) == (30, 6)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 150), st.integers(1, 4), st.sampled_from([0.01, 0.05, 0.5]))
def test_all_unfold_and_the_optimal_ones_have_the_fewest_entries(seed, length, count, rate):
    ancestor = genome(length, seed) + genome(length // 3, seed)
    references = [mutated(ancestor, rate, seed + number) or "A" for number in range(count)]
    targets = [mutated(references[-1], rate, seed + 9), references[-1], mutated(references[-1], rate, seed + 9) + "C"]
    text, starts = join(list(map(codes, references))), np.cumsum([MARGIN] + [len(item) + MARGIN for item in references])
    spans = [(int(start), int(start) + len(item)) for start, item in zip(starts, references, strict=False)]
    fewest = [fewest_entries(target, references) for target in targets]
    for configuration in CONFIGURATIONS:
        framework = Framework(configuration, text, spans, 1)
        for target, least in zip(targets, fewest, strict=True):
            entries = framework.factorize(join([codes(target)]))
            assert unfolded(entries, text) == codes(target).tolist(), configuration
            assert len(entries) == least if configuration.is_optimal else len(entries) >= least, configuration
