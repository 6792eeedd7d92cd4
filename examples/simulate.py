"""Writes the simulated samples in this folder: a small genome, and read pairs aligned to it."""

import random
from pathlib import Path

HERE = Path(__file__).resolve().parent
GENOME, READ, PAIRS = 6000, 75, 300


def simulate_read(rng: random.Random, genome: str, start: int, reverse: bool) -> tuple[str, str, str]:
    """Return the bases, the qualities and the tags. Quality falls along the read, and errors follow it."""
    scores = [rng.choices([37, 25, 11], [60, 2 + cycle // 8, 1 + cycle // 25])[0] for cycle in range(READ)]
    scores = scores[::-1] if reverse else scores
    bases, md, matched = [], "", 0
    for expected, score in zip(genome[start : start + READ], scores, strict=True):
        if rng.random() < 10 ** (-score / 10):
            bases.append(rng.choice("ACGT".replace(expected, "")))
            md, matched = f"{md}{matched}{expected}", 0
        else:
            bases.append(expected)
            matched += 1
    errors = sum(letter in "ACGT" for letter in md)
    return "".join(bases), "".join(chr(33 + score) for score in scores), f"NM:i:{errors}\tMD:Z:{md}{matched}"


def main() -> None:
    rng = random.Random(1)
    genome = "".join(rng.choices("ACGT", k=GENOME))
    records = []
    for pair in range(PAIRS):
        length = int(rng.gauss(250, 25))
        left = rng.randrange(GENOME - length)
        right, name = left + length - READ, f"simulated:1:{1101 + pair // 100}:{rng.randrange(20000)}"
        flags = rng.choice([(99, 147), (163, 83)])
        for flag, start, mate, sign in ((flags[0], left, right, 1), (flags[1], right, left, -1)):
            bases, qualities, tags = simulate_read(rng, genome, start, sign < 0)
            fields = (
                name,
                flag,
                "chr1",
                start + 1,
                60,
                f"{READ}M",
                "=",
                mate + 1,
                sign * length,
                bases,
                qualities,
                tags,
            )
            records.append((start, "\t".join(map(str, fields)) + "\n"))
    header = f"@HD\tVN:1.6\tSO:coordinate\n@SQ\tSN:chr1\tLN:{GENOME}\n@CO\tSimulated by examples/simulate.py\n"
    (HERE / "simulated.sam").write_text(header + "".join(line for _, line in sorted(records)))
    lines = (genome[at : at + 60] + "\n" for at in range(0, GENOME, 60))
    (HERE / "simulated.fa").write_text(">chr1 simulated\n" + "".join(lines))


if __name__ == "__main__":
    main()
