"""geco.md: the models of bases. Tables are dictionaries, so only the entries in use take room."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from operator import mul

from basics import WORD, Cursor, K, Numbers, bits, i32, require, within
from entropy import SQUASH, STRETCH, RangeCoder, clip, log2

PAD = 4
MARGIN = bytes([PAD]) * 40
HALVINGS = (
    65536,
    62757,
    60097,
    57549,
    55109,
    52773,
    50535,
    48393,
    46341,
    44376,
    42495,
    40693,
    38968,
    37316,
    35734,
    34219,
)


def base_at(text: bytes | bytearray, place: int) -> int:
    return text[place] if place >= 0 else text[-1 - place] ^ 3


def push(history: int, reverse: int, base: int) -> tuple[int, int]:
    return (history << 2 | base) & WORD, reverse >> 2 | (3 - base) << 62


class ContextModel:
    def __init__(self, settings: int, count_bits: int) -> None:
        self.order, self.tolerance = settings & 31, settings >> 8
        self.learns_target, self.learns_reference, self.inverts = settings & 32, settings & 64, settings & 128
        self.hash_bits = 0 if self.order <= 12 and 2 * self.order <= count_bits else count_bits
        self.entries = 1 << (self.hash_bits or 2 * self.order)
        self.buckets: dict[int, dict[int, Numbers]] = defaultdict(dict)
        """Each bucket maps a check to its counts, the oldest first."""

    def locate(self, context: int) -> tuple[dict[int, Numbers], int]:
        context &= (1 << 2 * self.order) - 1
        if not self.hash_bits:
            return self.buckets[context], 0
        hashed = (context + 1) * K & WORD
        return self.buckets[hashed >> 66 - self.hash_bits], max(hashed >> 18 & 0xFFFF, 1)

    def read(self, context: int) -> Numbers:
        bucket, check = self.locate(context)
        return list(bucket.get(check, (0, 0, 0, 0)))

    def count(self, context: int, base: int) -> None:
        bucket, check = self.locate(context)
        counts = bucket.setdefault(check, [0, 0, 0, 0])
        if len(bucket) > 4:
            del bucket[next(iter(bucket))]
        if counts[base] == (15 if self.hash_bits else 255):
            counts[:] = [count >> 1 for count in counts]
        counts[base] += 1

    def learn(self, context: int, base: int, reverse: int) -> None:
        self.count(context, base)
        if self.inverts:
            self.count(reverse >> 64 - 2 * self.order, reverse >> 62 - 2 * self.order & 3)


@dataclass
class Predictor:
    model: ContextModel
    is_tolerant: bool
    context: int = 0
    misses: int = 0

    def advance(self, counts: Numbers, base: int, history: int) -> None:
        best = base if counts[base] == max(counts) else counts.index(max(counts))
        self.misses = (self.misses << 1 | (best != base or counts[best] == 0)) & (1 << self.model.order) - 1
        self.context = (self.context << 2 | best) & WORD
        if not self.is_tolerant or self.misses.bit_count() > self.model.tolerance:
            self.context, self.misses = history, 0


def far(misses: int) -> int:
    return (misses & 0xFFFFFFFF).bit_count()


@dataclass
class Copy:
    place: int
    misses: int
    run: int = 0

    @property
    def state(self) -> int:
        if far(self.misses) == 0:
            return min(bits(self.run), 15)
        older, near = min((self.misses >> 32).bit_count() >> 2, 2), min((self.misses & 255).bit_count(), 3)
        return ((min(far(self.misses), 20) * 3 + older) * 4 + near) * 4 + (self.misses & 3)


class Copies:
    def __init__(self, text: bytearray, most: int, seed: int, ways: int, seed_bits: int) -> None:
        self.text, self.most, self.seed, self.ways, self.seed_bits = text, most, seed, ways, seed_bits
        self.seeds: dict[int, Numbers] = defaultdict(list)
        self.active: list[Copy] = []
        self.proposals: Numbers = []
        self.hit_probability = [2880000] * 1024

    def remember(self, history: int, reverse: int, at: int) -> Numbers:
        """Add this seed to its bucket, and return the places that the bucket's earlier entries propose."""
        forward, backward = history & (1 << 2 * self.seed) - 1, reverse >> 64 - 2 * self.seed
        bucket = self.seeds[((min(forward, backward) + 1) * K & WORD) >> 64 - self.seed_bits]
        flipped = backward < forward
        proposals = [(entry >> 1) + 1 if entry & 1 == flipped else self.seed - 1 - (entry >> 1) for entry in bucket]
        bucket[:] = [2 * at + flipped, *bucket][: self.ways]
        return proposals

    def gather_votes(self) -> tuple[Numbers, Numbers, Numbers]:
        """Return the votes, the strong votes and the ranks of the two best copies."""
        votes, strong, ranks = [0] * 4, [0] * 4, []
        for copy in self.active:
            base = base_at(self.text, copy.place) & 3
            weight = max(STRETCH[self.hit_probability[copy.state] >> 10] + 281, 0)
            votes[base] += weight
            strong[base] += weight**3 >> 16
            ranks.append(weight << 12 | copy.state << 2 | base)
        return votes, strong, sorted(ranks, reverse=True)[:2]

    def disagreement(self, place: int, at: int, count: int) -> int | None:
        """Return a mask of the mismatches in the bases before `place` and `at`, or None if `place` is not known."""
        if not (40 <= place < at or 40 <= -1 - place < at - 32):
            return None
        return sum((base_at(self.text, place - 1 - j) != self.text[at - 1 - j]) << j for j in range(count))

    def begin(self, place: int, misses: int) -> None:
        if any(copy.place == place for copy in self.active):
            return
        miss_counts = [far(copy.misses) for copy in self.active]
        if len(self.active) < self.most:
            self.active.append(Copy(place, misses & WORD))
        elif max(miss_counts) > far(misses):
            self.active[miss_counts.index(max(miss_counts))] = Copy(place, misses & WORD)

    def advance(self, base: int, at: int) -> None:
        least, failing = 13, None
        for copy in self.active:
            hit, state = base_at(self.text, copy.place) == base, copy.state
            self.hit_probability[state] += (hit * 0x3FFFFF - self.hit_probability[state]) >> 9
            copy.place, copy.misses, copy.run = (
                copy.place + 1,
                (copy.misses << 1 | 1 - hit) & WORD,
                (copy.run + 1) * hit,
            )
            if (copy.misses & 255).bit_count() >= 4 and far(copy.misses >> 16) < least:
                least, failing = far(copy.misses >> 16), copy
        self.active = [copy for copy in self.active if far(copy.misses) <= 19 and base_at(self.text, copy.place) < PAD]
        if failing:
            for place in (failing.place + step * side for step in range(1, 13) for side in (1, -1)):
                if self.disagreement(place, at, 8) == 0:
                    self.begin(place, failing.misses & -1 << 16 | 256)
                    break
        for proposal in self.proposals:
            misses = self.disagreement(proposal + 2, at, 32)
            if misses is not None and misses.bit_count() <= 11:
                self.begin(proposal + 2, misses | -1 << 48)


def sides(values: Numbers, node: int) -> tuple[int, int]:
    return (values[node - 1], values[node + 1]) if node else (values[0] + values[2], values[1] + values[3])


def odds(zeros: int, ones: int) -> int:
    return (log2(ones) - log2(zeros)) * 177 // 4096


def level(votes: int) -> int:
    return votes >> 7 if votes < 1024 else min((log2(votes) - 40960) * 3 // 4096 + 8, 23)


class Cells:
    def __init__(self) -> None:
        self.cells: dict[Hashable, Numbers] = {}
        self.used: list[Numbers] = []

    def input_of(self, name: Hashable, probability: int = 1 << 21) -> int:
        self.used.append(self.cells.setdefault(name, [probability, 0]))
        return STRETCH[self.used[-1][0] >> 10]

    def learn(self, bit: int) -> None:
        while self.used:
            probability, updates = cell = self.used.pop()
            cell[:] = probability + ((bit * 0x3FFFFF - probability) >> bits(updates + 2)), min(updates + 1, 511)

    def of_counts(self, predictor: int, node: int, counts: Numbers) -> int:
        z, o = sides(counts, node)
        if max(z, o) >= 16:
            return odds(2 * z + 1, 2 * o + 1)
        return self.input_of((predictor, node, z, o), ((2 * o + 1) << 22) // (2 * z + 2 * o + 2))

    def of_copies(self, node: int, votes: Numbers, strong: Numbers, best_copies: Numbers) -> tuple[Numbers, int]:
        """Return six inputs and the agreement."""
        (z, o), (strong_z, strong_o) = sides(votes, node), sides(strong, node)
        inputs = [self.input_of(("best_copy", i, node, best_copy & 4095)) for i, best_copy in enumerate(best_copies)]
        inputs += [STRETCH[2048]] * (2 - len(best_copies))
        inputs += [self.input_of(("votes", node, level(z), level(o))), clip((o - z) >> 3)]
        inputs += [odds(z + 200, o + 200), odds(strong_z + 400, strong_o + 400)]
        return inputs, 1 + min(abs(inputs[4]) >> 7, 6) if z + o else 0


class Network:
    def __init__(self, coder: RangeCoder, inputs: int) -> None:
        self.coder = coder
        self.weights: dict[Hashable, Numbers] = defaultdict(lambda: [2**20 // max((inputs + 1) // 2, 1)] * (inputs + 1))
        self.final = [[2**20 // 3] * 3 for _ in range(3)]
        self.apms: dict[Hashable, Numbers] = defaultdict(lambda: [SQUASH[clip(128 * j - 3072)] << 6 for j in range(49)])
        self.code_lengths = [0] * inputs

    def mix(self, inputs: Numbers, node: int, choices: Sequence[Hashable], history: int, learning_rate: int) -> int:
        x, final, apm = [*inputs, 256], self.final[node], self.apms[node, history & 255]
        chosen = [self.weights[k, node, choice] for k, choice in enumerate(choices)]
        y = [clip(sum(map(mul, weights, x)) >> 20) for weights in chosen]
        out = clip(sum(map(mul, final, y)) >> 20)
        j, d = divmod(out + 3072, 128)
        corrected = (apm[j] * (128 - d) + apm[j + 1] * d) >> 13
        bit = self.coder.decide(min(max((SQUASH[out] + corrected) >> 1, 1), 65535))
        for k, weights in enumerate(chosen):
            final[k] = i32(final[k] + ((((bit << 16) - SQUASH[out]) * y[k] + 8192) >> 14))
            error = ((bit << 16) - SQUASH[y[k]]) * learning_rate >> 4
            weights[:] = [i32(weight + (i32(error * own + 8192) >> 14)) for weight, own in zip(weights, x, strict=True)]
        j += d >> 6
        apm[j] += (bit * 0x3FFFFF - apm[j]) >> 8
        return bit

    def average(self, inputs: Numbers, forgetting: int) -> int:
        least = min(self.code_lengths)
        excesses = [(code_length - least) >> 8 for code_length in self.code_lengths]
        weights = [HALVINGS[excess & 15] >> min(excess >> 4, 31) for excess in excesses]
        bit = self.coder.decide(sum(w * SQUASH[x] for w, x in zip(weights, inputs, strict=True)) // sum(weights))
        for i, x in enumerate(inputs):
            self.code_lengths[i] = self.code_lengths[i] * forgetting // 1000 + 65536 - log2(SQUASH[x if bit else -x])
        return bit


def decode_bases(cursor: Cursor, size: int, reference: bytes) -> bytes:
    listed = [cursor.number(8191) for _ in range(cursor.number(24))]
    most, seed, ways, logistic, forgetting, count_bits, seed_bits = map(cursor.number, (64, 31, 16, 1, 999, 30, 30))
    models = [ContextModel(settings, count_bits) for settings in listed]
    predictors = [Predictor(model, False) for model in models]
    predictors += [Predictor(model, True) for model in models if model.tolerance]
    valid = 1 <= len(predictors) <= 24 and all(model.order for model in models) and seed and ways
    require(valid and min(count_bits, seed_bits) >= 8, "model", "a setting is out of range")
    within([4 * (sum(model.entries for model in models) + (ways << seed_bits) * (most > 0))], 2**31)
    network, cells = Network(RangeCoder(cursor.blob()), len(predictors) + 6 * (most > 0)), Cells()
    cursor.finish()
    text, start = bytearray(reference + bytes([PAD]) * size + MARGIN), len(reference)
    copies = Copies(text, most, seed, ways, seed_bits)
    learn_reference(reference, [model for model in models if model.learns_reference], copies)
    history = reverse = 0
    for at in range(start, start + size):
        counts = [predictor.model.read(predictor.context) for predictor in predictors]
        votes, strong, best_copies = copies.gather_votes()
        strength, active_class = min(max(best_copies, default=0) >> 18, 31), bits(len(copies.active))
        base = node = 0
        for place in range(2):
            extra, agreement = cells.of_copies(node, votes, strong, best_copies) if most else ([], 0)
            inputs = [cells.of_counts(which, node, own) for which, own in enumerate(counts)] + extra
            if logistic:
                choices = (strength, agreement), history & 63, (active_class, agreement)
                bit = network.mix(inputs, node, choices, history, 16 + (96 >> min((at - start) >> 17, 7)))
            else:
                bit = network.average(inputs, 1000 if node else forgetting)
            cells.learn(bit)
            base, node = base | bit << place, 1 + bit
        text[at], earlier, earlier_reverse = base, history, reverse
        history, reverse = push(history, reverse, base)
        for predictor, own in zip(predictors, counts, strict=True):
            predictor.advance(own, base, history)
        for model in models:
            if model.learns_target:
                model.learn(earlier, base, earlier_reverse)
        if most:
            copies.advance(base, at + 1)
            copies.proposals = copies.remember(earlier, earlier_reverse, at - 1)
    return bytes(text[start : start + size])


def learn_reference(reference: bytes, models: list[ContextModel], copies: Copies) -> None:
    history = reverse = 0
    for at, base in enumerate(reference):
        context = history
        history, reverse = push(history, reverse, base & 3)
        if base != PAD:
            for model in models:
                model.learn(context, base, reverse)
            copies.remember(history, reverse, at)
