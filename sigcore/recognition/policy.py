"""Whether a match is a copy, chance or muted, and whether a signature may help to flag it.

Every constant of that decision is here. docs/method.md gives the tests, and docs/results.md what they were chosen on.
Each test gives a *support*, scaled so that 1 is the least that names a source at a budget of 1%.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, get_args

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.recognition.log import PROMPTED, Rows, Unit
from sigcore.verdict import SourceKind

KINDS: tuple[SourceKind, ...] = get_args(SourceKind)
COPY, EDITED, REWORDED = range(3)

# A faithful stretch has the output's words and hardly any others. It is a copy, or has been shortened or shuffled.
_FAITHFUL_SHARE = 0.42  # of the output
_SHORT_OUTPUT = 25  # words that are added to every output's length, as short ones are often written twice
_LEAST_PAIR_SHARE = 0.5
# It must also be more than anyone would write: it has this much that rivals lack, and this many distinct words...
_LEAST_RARE_TRIPLES = 13
_LEAST_VOCABULARY = 25
_LEAST_LEAD = 8  # or so many more than any rival
# ...or it has this share of the output's words, no others, and so many distinct triples or so many words.
_WHOLE_WORDS = 0.97
_WHOLE_LEAST_TRIPLES = 20
_WHOLE_LEAST_WORDS = 100
# An excerpt is too little of its output for that. Either it is the whole text, or it is long.
_EXCERPT_NEW_WORD_COST = 20
_EXCERPT_WORDS = 35
_RARE_SHARE_OF_RUN = 0.8
# Of the triples that its words can form. A text with more, such as a list of bits, shares them with any of its kind.
_MOST_TRIPLES_USED = 0.05

# The weights of the next two tests come from logistic regressions on real logs.
_FEWEST_WORDS = 30  # are assumed of any output
_FEW = 5  # is added to a count before dividing by it
_USUAL_ROOT = 10  # of a length in words
_LEAST_CHAIN = 4
# A person's text that the prompt held is much like its rewriting, but shares with it only the words of that prompt.
_MOST_ECHOES_PER_LINK = 3

# A rewording keeps rare words in their order and at their distances, better than any rival does.
_ORDERED_WEIGHT = 1.7
_RIVAL_ORDER_COST = 2.5
_VERBATIM_COST = 0.75  # two answers that quote the same thing have its order too
_LENGTH_COST = 0.3
_ADDED_TEXT_COST = 0.5

# Substitution leaves each word that it spares in its place.
_SINGLES_COST = 0.3
_ALIGNED_WEIGHT = 3.0
_MOVED_COST = 5.0
_LEAD_WEIGHT = 4.7
_MOST_LEAD = 0.5  # over rivals, in shared words; the log may simply hold no other answer to the question
_LEAST_SWAPS = 3
_LEAST_SUBSTITUTED_CHAIN = 2
_SUBSTITUTION_NEEDED = 4.4


class _ForUnit(NamedTuple):
    new_word_cost: float  # in words that are kept
    order_needed: float
    excerpt_run: float  # triples in a row
    excerpt_triples: float  # or rare ones anywhere
    edited_pairs: float  # share of a stretch's pairs that makes it an edited copy, and no rewording


# Tokens are smaller than words and so are shared more easily, and one edit changes several fingerprints.
_BY_UNIT = {
    "word": _ForUnit(new_word_cost=8, order_needed=1.71, excerpt_run=55, excerpt_triples=130, edited_pairs=0.8),
    "token": _ForUnit(new_word_cost=5, order_needed=2.0, excerpt_run=100, excerpt_triples=250, edited_pairs=0.45),
    "fingerprint": _ForUnit(new_word_cost=1.5, order_needed=2.2, excerpt_run=80, excerpt_triples=150, edited_pairs=0.2),
}

_COPY_TRIPLES = 0.9  # share of a stretch's triples
_COPY_PAIRS = 0.98  # or of its pairs, which count even where the output quotes its prompt
# Replacing words moves none of the others, whereas a rewording does.
_EDITED_SWAPS = 0.07  # for each word of the stretch
_EDITED_MOVED = 0.09  # share of the words that both have
_BARELY_MOVED = 0.02
_SUBSTITUTED_PAIRS = 0.25

LEAST_GATE = 1.0
_GATE_PER_TENTH = 0.25  # of the budget
_GATE_PER_TENFOLD = 0.05  # of the bag's size, which gives chance more tries
_GATE_SIZE = 2_000_000  # tokens
WRONG_LABELS = 0.01  # share of the natural texts that may hold an edited output without moving the gate
_MOST_GATE_RISE = 1.4  # by natural texts; an exact copy still passes

_WHOLE_COVERAGE = 0.6  # higher protects longer quotations, and takes more edited copies for excerpts

_BEST_MARKS = 0.9  # the quantile of a standard normal that the margin in an output's mark is
_FEWEST_MARKS = 20
FEWEST_MARKS_OF_A_GROUP = 100  # to tell that it is strongly marked, in a log that is not
# A log is strongly marked if its median output is, or its best ones are, as when most of the others were recited.
_STRONG_MEDIAN = 3.7 / math.sqrt(200)
_STRONG_BEST = 5.8 / math.sqrt(200)
_MOST_SHORTFALL = 2.0  # of a stretch's z-score under a weaker mark. Less protects more recited text, and costs recall.


class Assessment(NamedTuple):
    """One entry for each match."""

    support: Floats
    kind: Ints


def _is_contained(match: Rows) -> Bools:
    """The text has the whole output verbatim. Any other words of the stretch are then chance matches at its edges."""
    has_its_words = match["kept_words"] >= _WHOLE_WORDS * match["output_words"]
    return np.asarray(has_its_words & (match["triples"] >= _COPY_TRIPLES * match["output_words"]))


def _faithfulness(match: Rows, new_word_cost: float) -> Floats:
    stretch = match["end"] - match["start"]
    new_in_stretch = np.maximum(stretch - match["kept_words"] - match["hidden_words"], 0) * ~_is_contained(match)
    net_kept = match["kept_words"] - new_word_cost * new_in_stretch
    most_of_output = net_kept / (match["output_words"] + _SHORT_OUTPUT) / _FAITHFUL_SHARE

    new_in_text = np.maximum(match["text_words"] - match["kept_in_region"] - match["hidden_words"], 0)
    all_of_text = (match["kept_in_region"] - _EXCERPT_NEW_WORD_COST * new_in_text) / _EXCERPT_WORDS

    has_all = match["kept_words"] - new_in_stretch >= _WHOLE_WORDS * match["output_words"]
    is_long = (match["kept_words"] >= _WHOLE_LEAST_WORDS) & (match["triples"] >= _LEAST_PAIR_SHARE * stretch)
    has_all &= is_long | (match["distinct_triples"] >= _WHOLE_LEAST_TRIPLES)
    is_varied = match["vocabulary"] >= np.minimum(match["rival_vocabulary"] + _LEAST_LEAD, _LEAST_VOCABULARY)
    is_distinctive = is_varied & (match["rare_triples"] >= _LEAST_RARE_TRIPLES)
    keeps_neighbours = match["pairs"] >= _LEAST_PAIR_SHARE * match["kept_words"]
    return np.where((has_all | is_distinctive) & keeps_neighbours, np.maximum(most_of_output, all_of_text), 0.0)


def _root_of_length(match: Rows) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.minimum(match["region_words"], match["output_words"]), _FEWEST_WORDS)))


def _has_chain(match: Rows, least: int) -> Bools:
    return np.asarray(match["chain"] >= np.maximum(match["echoed_vocabulary"] / _MOST_ECHOES_PER_LINK, least))


def _long_excerpt(match: Rows, constants: _ForUnit) -> Floats:
    in_a_row = np.minimum(match["longest_run"], match["rare_triples"] / _RARE_SHARE_OF_RUN)
    return np.asarray(np.maximum(in_a_row / constants.excerpt_run, match["rare_triples"] / constants.excerpt_triples))


def _order(match: Rows) -> Floats:
    root = _root_of_length(match)
    steadiness = (match["steady_links"] - _RIVAL_ORDER_COST * match["rival_order"]) / root
    ordered = match["chain"] / (match["singles"] + _FEW)
    verbatim = match["distinct_triples"] / (match["output_words"] + _FEWEST_WORDS)
    added_text = np.log(np.maximum(match["region_words"] / (match["output_words"] + match["hidden_words"]), 1))
    score = steadiness + _ORDERED_WEIGHT * ordered - _VERBATIM_COST * verbatim - _ADDED_TEXT_COST * added_text
    score -= _LENGTH_COST * np.log(root / _USUAL_ROOT)
    return np.where(_has_chain(match, _LEAST_CHAIN), score, 0.0)


def _substitution(match: Rows) -> Floats:
    in_place = match["steady_links"] + match["swaps"] - _SINGLES_COST * match["singles"]
    moved = match["kept_in_region"] - match["aligned_words"]
    alignment = _ALIGNED_WEIGHT * match["aligned_words"] - _MOVED_COST * moved
    lead = np.minimum(1 - match["rival_vocabulary"] / (match["vocabulary"] + _FEW), _MOST_LEAD)
    score = in_place / _root_of_length(match) + alignment / (match["output_words"] + _FEWEST_WORDS)
    score += _LEAD_WEIGHT * lead
    has_swaps = match["swaps"] >= _LEAST_SWAPS
    return np.where(has_swaps & _has_chain(match, _LEAST_SUBSTITUTED_CHAIN), score / _SUBSTITUTION_NEEDED, 0.0)


def _kind(match: Rows, is_faithful: Bools, edited_pairs: float) -> Ints:
    words = np.maximum(match["end"] - match["start"] - match["hidden_words"], match["kept_words"])
    is_copy = _is_contained(match) | (match["triples"] + 2 >= _COPY_TRIPLES * words)
    is_copy |= match["pairs"] + 1 >= _COPY_PAIRS * words
    moved_share = 1 - match["aligned_words"] / np.maximum(match["kept_in_region"], 1)
    is_substituted = (match["swaps"] >= _EDITED_SWAPS * words) & (moved_share <= _EDITED_MOVED)
    nothing_moved = (moved_share <= _BARELY_MOVED) & (match["pairs"] >= _SUBSTITUTED_PAIRS * words)
    is_edited = is_faithful | is_substituted | nothing_moved | (match["pairs"] >= edited_pairs * words)
    return np.select([is_copy, is_edited], [COPY, EDITED], REWORDED)


def assess(match: Rows, unit: Unit) -> Assessment:
    constants = _BY_UNIT[unit.name]
    faithfulness = _faithfulness(match, constants.new_word_cost)
    order = _order(match) / constants.order_needed
    support = np.max([faithfulness, _long_excerpt(match, constants), order, _substitution(match)], axis=0)
    support[match["distinct_triples"] > _MOST_TRIPLES_USED * match["vocabulary"] ** 3.0] = 0
    return Assessment(support, _kind(match, faithfulness >= 1, constants.edited_pairs))


def gate_for(budget: float, bag_size: int, chance_supports: Sequence[float], natural_texts: int) -> float:
    """The support that names a source. `chance_supports` are those of natural texts, from the highest down."""
    stricter = max(math.log10(0.01 / budget), 0)
    larger = math.log10(max(bag_size / _GATE_SIZE, 1))
    least = LEAST_GATE + _GATE_PER_TENTH * stricter + _GATE_PER_TENFOLD * larger
    may_pass = int((budget + WRONG_LABELS) * natural_texts)
    measured = chance_supports[may_pass] + 0.01 if may_pass < len(chance_supports) else 0
    return round(min(max(least, measured), _MOST_GATE_RISE * least), 3)


def best_in_each_place(text: Ints, start: Ints, end: Ints, closeness: Ints, muted: Bools) -> Ints:
    """Of matches that have passed the gate, those that name a source. For each text the closest comes first.

    A match is left out if most of its stretch is taken by closer ones, or by one that is muted.
    """
    chosen = []
    taken: list[range] = []
    last_text = -1
    for number in np.lexsort((-closeness, ~muted, text)).tolist():
        if text.item(number) != last_text:
            taken = []
            last_text = text.item(number)
        low = start.item(number)
        high = end.item(number)
        overlap = sum(max(min(high, other.stop) - max(low, other.start), 0) for other in taken)
        if 2 * overlap <= high - low:
            taken.append(range(low, high))
            chosen.append(number)
    found = np.array(chosen, np.int64)
    return found[~muted[found]]


def is_own_words(trust: Ints, coverage: Floats) -> Bools:
    """A part of an output whose prompt is unknown may be a quotation."""
    return np.asarray((trust == PROMPTED) | is_whole(coverage))


def mutes_its_output(kind: Ints, trust: Ints, coverage: Floats) -> Bools:
    """Whether a natural text's match is one that a signature would help to flag."""
    return np.asarray((kind != REWORDED) & is_own_words(trust, coverage))


def is_whole(coverage: Floats) -> Bools:
    return coverage >= _WHOLE_COVERAGE


class UsualMark(NamedTuple):
    """Of the outputs of a log."""

    median: float = -math.inf  # where there are too few to tell
    best: float = -math.inf

    @classmethod
    def of(cls, marks: Floats, fewest: int = _FEWEST_MARKS) -> Self:
        known = marks[np.isfinite(marks)]
        if len(known) < fewest:
            return cls()
        return cls(float(np.median(known)), float(np.quantile(known, _BEST_MARKS)))

    @property
    def is_strong(self) -> bool:
        return self.median >= _STRONG_MEDIAN or self.best >= _STRONG_BEST


def lacks_mark(z: Floats, count: Floats, plain_threshold: Floats, of_log: UsualMark, strong_group: Bools) -> Bools:
    """Whether copied tokens lack the usual mark, so that the model had no choice in them and anyone may write them.

    Under a strong mark they have to show it as any text would. Under a weak one only a gross shortfall tells.
    """
    expected = max(of_log.median, 0) * np.sqrt(count)
    falls_short = (z < expected - _MOST_SHORTFALL) & (of_log.median > 0)
    return np.asarray((z < plain_threshold) & (of_log.is_strong | strong_group | falls_short))
