"""Recognition in plain Python, slow and obvious: what its kernels are compared with."""

import math
import re
import unicodedata
from collections import Counter
from itertools import accumulate, pairwise, product, takewhile
from typing import NamedTuple

from sigcore.log.fingerprints import BLANK, PASSAGE
from sigcore.recognition import alignment, comparison, counts, keys, matching
from sigcore.scoring.echoes import HIDDEN, IN_PROMPT, QUOTED
from sigcore.signatures.passage_signature import COMMON, DROPPED
from sigcore.text.words import LONG

FULL_VOTE = 840

_WORD = re.compile("l+|i|u+")  # over the classes of a text's characters
_IDEOGRAPH = re.compile("[\u3400-\u9fff\uf900-\ufaff]")
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]")
_UNREAD = re.compile("[\ufe00-\ufe0f\U00010000-\U0010ffff]")


def _hashed(state, values):
    for value in values:
        state = (state ^ value) * 0x9E3779B97F4A7C15 % 2**64
        state ^= state >> 29
    return state


def _short_hash(values):
    return max(_hashed(0x452821E638D01377, values) >> 49, 1)


def token_value(token):
    return _short_hash([token]) | LONG


def word_value(word):
    read = word[:7]
    size = sum(2 if ord(letter) >= 0x800 else 1 for letter in read)
    is_long = size >= 4 or _IDEOGRAPH.match(word)
    return _short_hash(ord(letter.casefold()[0]) for letter in read) | (LONG if is_long else 0)


class Word(NamedTuple):
    text: str
    first_token: int
    last_token: int


def _class_of(character):
    if unicodedata.category(character)[0] not in "LMN" or _UNREAD.match(character):
        return " "
    if _IDEOGRAPH.match(character):
        return "i"
    return "u" if _UNSPACED.match(character) else "l"


def words_in(pieces):
    """`pieces` holds the bytes of each token."""
    token_of_byte = [token for token, piece in enumerate(pieces) for _ in piece]
    text = b"".join(pieces).decode(errors="surrogateescape")
    edges = [0, *accumulate(len(character.encode(errors="surrogateescape")) for character in text)]
    starts_in = [token_of_byte[edge] for edge in edges[:-1]]
    ends_in = [token_of_byte[edge - 1] for edge in edges[1:]]
    words = []
    for run in _WORD.finditer("".join(map(_class_of, text))):
        if re.fullmatch(r"[0-9]{1,2}[.)]", text[run.start() : run.end() + 1]):
            continue
        inside = range(run.start() + 1, run.end())
        cuts = [at for at in inside if run[0][0] == "u" and ends_in[at] != ends_in[at - 1]]
        for start, end in pairwise([run.start(), *cuts, run.end()]):
            words.append(Word(text[start:end], starts_in[start], ends_in[end - 1]))
    return words


def grams(words, length):
    """By the position at which each ends. None holds a blank."""
    found = {end: tuple(words[end + 1 - length : end + 1]) for end in range(length - 1, len(words))}
    return {end: gram for end, gram in found.items() if BLANK not in gram}


def echoes(prompt, words):
    """The flags of each word."""
    triples = grams(words, 3)
    quoted = {end for end, triple in triples.items() if triple in grams(prompt, 3).values()}
    flags = []
    for at, word in enumerate(words):
        is_hidden = word in prompt and all(end in quoted for end in triples if at <= end <= at + 2)
        flags.append(IN_PROMPT * (word in prompt) | QUOTED * (at in quoted) | HIDDEN * is_hidden)
    return flags


def keys_in(words, unit):
    """Each distinct key, in order, with the position at which it first ends."""
    sampled = []
    for end, run in grams(words, keys.RUN).items():
        packed = int.from_bytes(b"".join(word.to_bytes(2, "big") for word in run), "big")
        sampled.append((end, _hashed(1, [packed, keys.RUN]), keys.RUNS_SAMPLED))
    not_short = [at for at, word in enumerate(words) if word == BLANK or word >= unit.least_long]
    for before, end in pairwise(not_short):
        if BLANK not in (words[before], words[end]):
            sampled.append((end, _hashed(2, [words[before], words[end]]), keys.PAIRS_SAMPLED[unit.name]))
    if len(words) - 1 in grams(words, keys.RUN):
        sampled.append((len(words) - 1, _hashed(3, words), 1))
    found = {}
    for end, value, one_in in sorted(sampled, key=lambda key: key[0]):
        if value % one_in == 0:
            found.setdefault(value >> 32, end)
    return found


def holders(outputs, unit):
    """By key, the oldest outputs that hold it."""
    found = {}
    for number, output in enumerate(outputs):
        for key in keys_in(output.words, unit):
            found.setdefault(key, []).append(number)
    return {key: numbers[:8] for key, numbers in found.items()}


def elect(ballots):
    """Pairs of an output and its votes. A ballot lists the holders of one key."""
    votes = Counter()
    for ballot in ballots:
        for output in ballot:
            votes[output] += FULL_VOTE // len(ballot)
    return sorted(votes.items(), key=lambda pair: (-pair[1], pair[0]))[:8]


class Output(NamedTuple):
    words: list[int]
    echoes: list[int]

    @property
    def own_triples(self):
        return [triple for end, triple in grams(self.words, 3).items() if not self.echoes[end] & QUOTED]


def _found_triples(words, output):
    triples = set(grams(words, 3).values())
    return sum(triple in triples for triple in output.own_triples)


def are_twins(one, other):
    shorter, longer = sorted([len(one.words), len(other.words)])
    is_as_long = shorter >= counts.TWIN_SHARE * longer
    return is_as_long and _found_triples(one.words, other) > counts.TWIN_SHARE * len(other.own_triples)


def _common_words(words, output):
    return Counter(filter(None, words)) & Counter(output.words)


def aligned_words(words, output):
    uses = Counter(words)
    row = [0] * (len(output.words) + 1)
    for word in words:
        if word == BLANK or uses[word] > alignment.MOST_USES:
            continue
        above = row
        row = [0]
        for at, other in enumerate(output.words):
            row.append(above[at] + 1 if word == other else max(above[at + 1], row[at]))
    return row[-1]


class Link(NamedTuple):
    in_text: int
    in_output: int


def _singles(words, output, least_long):
    once = [word for word in words if word >= least_long and words.count(word) == output.words.count(word) == 1]
    links = [Link(words.index(word), output.words.index(word)) for word in once]
    return [link for link in links if not output.echoes[link.in_output] & IN_PROMPT]


def _chain(singles):
    """Of equally long ones, that whose links come last in the text."""
    chains = []
    for link in singles:
        earlier = [chain for chain in reversed(chains) if chain[-1].in_output < link.in_output]
        chains.append([*max(earlier, key=len, default=[]), link])
    return max(reversed(chains), key=len, default=[])


def best_stretch(gains):
    """The positions with the highest positive sum: of those that end first, the fewest."""
    sums = [0, *accumulate(gains)]
    stretches = (range(start, end) for end in range(len(sums)) for start in range(end, -1, -1))
    return max(stretches, key=lambda stretch: sums[stretch.stop] - sums[stretch.start])


def _pair_ends(words, output):
    pairs = set(grams(output.words, 2).values())
    return {end for end, pair in grams(words, 2).items() if pair in pairs}


def _stretch(words, output, chain, least_long):
    pair_ends = _pair_ends(words, output)
    linked = {link.in_text for link in chain}
    stretch = best_stretch(
        comparison.LONG_WORD_GAIN * (word >= least_long and word in output.words)
        + comparison.PAIR_GAIN * (at in pair_ends)
        + comparison.CHAIN_GAIN * (at in linked)
        - comparison.WORD_COST
        for at, word in enumerate(words)
    )
    widened = range(stretch.start - (stretch.start in pair_ends), stretch.stop)
    fits_before = [at in linked or at in pair_ends for at in widened]
    fits_after = [at in linked or (at + 1 in pair_ends and at + 1 in widened) for at in widened]
    miss_cost = comparison.MISS_ODDS * sum(fits_before) / (fits_before.count(False) + 1)
    end = widened.stop - _overhang(fits_before[::-1], miss_cost)
    return range(min(widened.start + _overhang(fits_after, miss_cost), end), end)


def _overhang(fits, miss_cost):
    """The longest of the starts with the least sum, up to where the sum has surely risen."""
    sums = [0.0, *accumulate(1 if fit else -miss_cost for fit in fits)]
    risen = (at for at, total in enumerate(sums) if total - min(sums[: at + 1]) >= comparison.SURE_FITS)
    sums = sums[: next(risen, len(sums))]
    return max(at for at, total in enumerate(sums) if total == min(sums))


def _swaps(words, output):
    """The word in the middle is new if it makes none of the output's pairs with its neighbours."""
    frames = {(first, last) for first, _, last in output.own_triples}
    pair_ends = _pair_ends(words, output)
    around_new = {(words[end - 2], words[end]) for end in range(2, len(words)) if not {end - 1, end} & pair_ends}
    return len(frames & around_new)


def _is_steady(before, link):
    gap = link.in_output - before.in_output
    return gap >= counts.LEAST_GAP and abs(link.in_text - before.in_text - gap) <= 2 + 3 * gap // 10


def _lead_over_chance(singles):
    return len(_chain(singles)) - 2 * math.sqrt(len(singles))


def measure(words, outputs, number, elected, muted, least_long):
    """The fields of a match that do not depend on where its region lies."""
    output = outputs[number]
    singles = _singles(words, output, least_long)
    chain = _chain(singles)
    stretch = _stretch(words, output, chain, least_long)
    own_triples = set(output.own_triples)
    triples = [triple for end, triple in grams(words, 3).items() if end in stretch and triple in own_triples]
    triple_ends = {end for end, triple in grams(words, 3).items() if triple in own_triples}
    matched = "".join("x" if at in triple_ends else " " for at in stretch)

    others = [other for other in elected if other != number]
    found = _found_triples(words, output)
    half_as_close = [other for other in others if 2 * _found_triples(words, outputs[other]) >= found]
    twins = [other for other in half_as_close if are_twins(output, outputs[other])]
    rivals = [outputs[other] for other in others if other not in twins]
    differing = [outputs[other] for other in others if outputs[other].words != output.words]
    holding = Counter(triple for other in differing for triple in set(other.own_triples))
    return {
        "output": number,
        "dictated": False,
        "partial_prompt": False,
        "lacks_rivals": False,
        "muted": bool({number, *twins} & muted),
        "start": stretch.start,
        "end": stretch.stop,
        "region_words": len(words),
        "output_words": len(output.words) - output.words.count(BLANK),
        "hidden_words": output.words.count(BLANK),
        "kept_words": _common_words(words[stretch.start : stretch.stop], output).total(),
        "kept_in_region": _common_words(words, output).total(),
        "aligned_words": aligned_words(words, output),
        "pairs": len(_pair_ends(words, output).intersection(stretch)),
        "triples": len(triples),
        "distinct_triples": len(set(triples)),
        "rare_triples": len(set(triples).difference(*(rival.own_triples for rival in rivals))),
        "template_triples": sum(holding[triple] >= counts.MANY for triple in set(triples)),
        "missing_triples": len(output.own_triples) - found,
        "longest_run": max(map(len, matched.split()), default=0),
        "swaps": _swaps(words, output),
        "chain": len(chain),
        "steady_links": sum(_is_steady(before, link) for before, link in pairwise(chain)),
        "vocabulary": len(_common_words(words, output)),
        "rival_vocabulary": max((len(_common_words(words, rival)) for rival in rivals), default=0),
        "rival_order": max([0, *(_lead_over_chance(_singles(words, rival, least_long)) for rival in rivals)]),
    }


def matches_in_short_text(words, outputs, muted, unit):
    """For a text that is one piece and one region."""
    held = holders(outputs, unit)
    ends = {key: end for key, end in keys_in(words, unit).items() if key in held}
    overall = elect(held[key] for key in ends)
    runners_up = [output for output, votes in overall[:2] if 2 * votes > overall[0][1]]
    uncrowded = [held[key] for key in ends if len(held[key]) < 8]
    if 2 * (len(ends) - len(uncrowded)) > len(keys_in(words, unit)):
        runners_up += [output for output, _ in elect(uncrowded)[:2]]
    matches = []
    for _ in range(4):
        leaders = [output for output, votes in elect(held[key] for key in ends) if votes >= 2 * FULL_VOTE]
        if not leaders:
            break
        elected = {leaders[0], *runners_up, *dict(overall)}
        measured = dict.fromkeys([leaders[0], *runners_up])
        best, *others = (measure(words, outputs, output, elected, muted, unit.least_long) for output in measured)
        matches += [best, *others]
        if best["end"] - best["start"] < best["output_words"] / 2 and best["longest_run"] < matching.EXCERPT_RUN:
            break
        ends = {key: end for key, end in ends.items() if not best["start"] <= end < best["end"]}
    return matches


class Passage(NamedTuple):
    fingerprints: list[int]
    roles: list[int]


class Trace(NamedTuple):
    shared_by_passage: list[int]  # of the passages that are in the text
    doubtful: bool  # a passage is left out only because another shares more
    found: set[int]  # positions at which one of their n-grams ends
    matching: set[int]
    dropped: set[int]


class _Placed(NamedTuple):
    roles: dict[int, int]  # by fingerprint, that of its first occurrence
    stretch: range
    shared: int


def _followed(text, position, step, passage):
    at = passage.index(text[position])
    while True:
        further_in_passage = range(at + step, len(passage) if step > 0 else -1, step)
        blanks = len(list(takewhile(lambda near: passage[near] == BLANK, further_in_passage)))
        further = range(position + step, len(text) if step > 0 else -1, step)[: 8 + blanks]
        pairs = product(takewhile(lambda ahead: text[ahead] != BLANK, further), further_in_passage[blanks : blanks + 8])
        matching = [(ahead, near) for ahead, near in pairs if text[ahead] == passage[near]]
        if not matching:
            return position
        position, at = matching[0]


def _placed(fingerprints, passage):
    roles = {}
    for fingerprint, role in zip(passage.fingerprints, passage.roles, strict=True):
        if fingerprint != BLANK:
            roles.setdefault(fingerprint, role)
    gains = {fingerprint: 4 if role == COMMON else 20 for fingerprint, role in roles.items()}
    stretch = best_stretch(gains.get(fingerprint, 0) - 1 for fingerprint in fingerprints)
    if stretch:
        start = _followed(fingerprints, stretch.start, -1, passage.fingerprints)
        stretch = range(start, _followed(fingerprints, stretch.stop - 1, 1, passage.fingerprints) + 1)
    rare = {fingerprint for fingerprint, role in roles.items() if role != COMMON}
    return _Placed(roles, stretch, len(rare.intersection(fingerprints[at] for at in stretch)))


def trace(fingerprints, passages, order):
    """For a text that is no longer than a passage can be, and that the source's stretch covers."""
    assert len(fingerprints) <= PASSAGE
    possible = [placed for passage in passages if (placed := _placed(fingerprints, passage)).shared >= 6]
    enough = min(max((placed.shared for placed in possible), default=0), 14)
    present = [placed for placed in possible if placed.shared >= enough]

    def covered(ends):
        return {at for end in ends for at in range(end + 1 - order, end + 1)}

    dropped = {fingerprint for placed in present for fingerprint, role in placed.roles.items() if role == DROPPED}
    return Trace(
        shared_by_passage=[placed.shared for placed in present],
        doubtful=present != possible,
        found={at for placed in present for at in placed.stretch if fingerprints[at] in placed.roles},
        matching=covered(at for placed in present for at in placed.stretch),
        dropped=covered(at for at, fingerprint in enumerate(fingerprints) if fingerprint in dropped),
    )
