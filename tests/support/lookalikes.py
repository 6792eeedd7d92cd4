"""Simulated inputs whose fields follow from each other in random ways, so that plans take unusual predictors."""

from support.sequences import genome as random_bases
from support.sequences import mutated, reverse_complement, save

_TAGS = ("AS", "XS", "NM", "NH", "XT", "ms", "qs", "ZL", "OQ", "MC", "MQ", "fi")


def _lengths(rng):
    """Return what gives the length of each read of a file."""
    usual = rng.choice([8, 30, 100, 150])
    ways = [
        lambda: usual,
        lambda: rng.randrange(usual + 1),
        lambda: rng.choice([usual, usual, rng.randrange(20, 200)]),
        lambda: rng.choice([usual] * 30 + [rng.randrange(1000, 2500)]),
    ]
    return rng.choice(ways)


def _qualities(rng, bases, way):
    if way == 0:
        return "".join(rng.choices("#5?FI", k=len(bases)))
    return bases.translate(str.maketrans("ACGTN", "5?FI#")) if way == 1 else chr(35 + len(bases) % 40) * len(bases)


def _stretch(rng, genome, length, rate):
    start = rng.randrange(max(len(genome) - length, 1))
    bases = mutated(genome[start : start + length], rate, rng.random())
    return start, rng.choice([bases] * 8 + ["".join(rng.choices("ACGT", k=length)), bases.replace("AC", "NN", 1)])


def save_reads(rng, genome):
    """Return the names of one to four FASTQ files in step."""
    sides = [(_lengths(rng), rng.randrange(4), rng.randrange(3)) for _ in range(rng.choice([1, 2, 2, 2, 3, 4]))]
    rate, tells, texts = rng.choice([0, 0.01, 0.05]), rng.randrange(3), [[] for _ in sides]
    for number in range(rng.choice([3, 100, 400])):
        reads = []
        for length, kinship, _ in sides:
            size = len(reads[-1]) if reads and kinship == 1 else length()
            is_copy = reads and kinship == 2
            reads.append(reverse_complement(reads[-1]) if is_copy else _stretch(rng, genome, size, rate)[1])
        for text, bases, (_, _, way) in zip(texts, reads, sides, strict=True):
            comment = ["", f" length={len(reads[-1])}", f" {reads[-1][:8]}"][tells]
            text.append(f"@r{number}{comment}\n{bases}\n+\n{_qualities(rng, bases, way)}\n")
    return [save(f"alike{number}.fq", "".join(text)) for number, text in enumerate(texts)]


def _tags(rng):
    """Return what gives a record's tags. Each says what some other field does."""
    ways = [
        lambda row: f"i:{len(row[9])}",
        lambda row: f"i:{row[4]}",
        lambda row: f"i:{row[3] + len(row[9])}",
        lambda row: f"i:{row[8]}",
        *(lambda row, at=at: f"Z:{row[at]}" for at in (0, 5, 9, 10)),
        lambda row: "B:C" + "".join(f",{ord(letter)}" for letter in row[10]),
        lambda row: "B:S" + "".join(f",{ord(letter) * 9}" for letter in row[9]),
        lambda row: f"i:{sum(row[10].encode())}",
    ]
    chosen = [(tag, rng.choice(ways)) for tag in rng.sample(_TAGS, rng.randrange(7))]
    return lambda row: [f"{tag}:{way(row)}" for tag, way in chosen]


def save_alignments(rng, name, genome):
    """The tags change along the file, so that a plan meets chunks that have others."""
    length, rate, way, rows = _lengths(rng), rng.choice([0, 0.02]), rng.randrange(3), []
    is_paired, is_unaligned = rng.random() < 0.6, rng.random() < 0.15
    for number in range(rng.choice([3, 100, 250])):
        size = max(length(), 6)
        reads = [_stretch(rng, genome, size, rate) for _ in range(1 + is_paired)]
        for side, (start, bases) in enumerate(reads):
            count, other = len(bases), reads[side - 1][0]
            cigar = rng.choice([f"{count}M"] * 4 + [f"2S{count - 2}M", f"1M1I1M2D{count - 3}M"] * (count > 3))
            place = [(99, 147)[side], name, start + 1, count % 61, cigar, "=", other + 1, other - start]
            if not is_paired:
                place[0], place[5:] = rng.choice([0, 16]), ["*", 0, 0]
            if is_unaligned or rng.random() < 0.03:
                place = [4, "*", 0, 0, "*", "*", 0, 0]
            rows.append([f"r{number}:{size}", *place, bases, _qualities(rng, bases, way)])
    if rng.random() < 0.6:
        rows.sort(key=lambda row: (row[2] == "*", row[3]))
    lines, tags = [] if is_unaligned else [f"@SQ\tSN:{name}\tLN:{len(genome)}\n"], _tags(rng)
    for row in rows:
        tags = _tags(rng) if rng.random() < 0.01 else tags
        lines.append("\t".join(map(str, [*row, *tags(row)])) + "\n")
    return save("alike.sam", "".join(lines))


def _patchwork(rng, sources, size, letters):
    """Return about `size` letters: copies of either strand, repeats of itself, new stretches and runs."""
    text = ""
    while len(text) < size:
        source, length = rng.choice([*sources * 3, text]), rng.choice([1, 9, 70, 900, size, size])
        start = rng.randrange(max(len(source) - length, 0) + 1)
        copy = mutated(source[start : start + length], rng.choice([0, 0, 0.002, 0.03, 0.2]), rng.random())
        odd = [
            "".join(rng.choices(letters, k=length)),
            copy[: rng.randint(1, 30)] * rng.randrange(40),
            rng.choice("NNnRA") * rng.choice([1, 3, 100, 9000]),
            copy.lower(),
            copy.replace("ACG", "AYG", 3),
        ]
        text += rng.choice(odd) if rng.random() < 0.3 else reverse_complement(copy) if rng.random() < 0.3 else copy
    return text


def genomes(rng, ancestor):
    """Return each sample's sequences. Some samples may be proteins."""
    found, amino_acids = {}, "ACDEFGHIKLMNPQRSTVWY"
    sources = {
        "ACGT": [ancestor, random_bases(3000, rng.random())],
        amino_acids: ["".join(rng.choices(amino_acids, k=999))],
    }
    share = rng.choice([0, 0, 0.3, 1])
    for number in range(rng.randint(1, 6)):
        letters = amino_acids if rng.random() < share else "ACGT"
        sizes = [rng.choice([0, 5, 300, 3000, 12_000]) for _ in range(rng.choice([1, 1, 3, 8]))]
        own = {f"c{at}": _patchwork(rng, sources[letters], size, letters) for at, size in enumerate(sizes)}
        found[f"alike{number}"] = rng.choice([*found.values()]) if found and rng.random() < 0.1 else own
        sources[letters] += own.values()
    return found


def save_long_reads(rng, genome):
    """They overlap, but for chimeras, repeats and other letters."""
    source, rate, way = _patchwork(rng, [genome], 4000, "ACGT").upper(), rng.choice([0, 0.01, 0.1]), rng.randrange(3)
    text = ""
    for number in range(rng.choice([2, 30, 80])):
        size = rng.choice([0, 40, *[rng.randrange(600, 3000)] * 8])
        bases = _patchwork(rng, [source], size, "ACGT") if rng.random() < 0.1 else _stretch(rng, source, size, rate)[1]
        bases = reverse_complement(bases) if rng.random() < 0.5 else bases
        text += f"@r{number}\n{bases}\n+\n{_qualities(rng, bases, way)}\n"
    return [save("alike.fq", text)]
