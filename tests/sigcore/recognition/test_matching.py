"""The kernels of recognition against a plain reference."""

import random
from itertools import chain, count, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.typed import List

from sigcore.base.arrays import offsets_of
from sigcore.batch import Batch
from sigcore.group import Group
from sigcore.log.columns import packed_pairs
from sigcore.log.fingerprints import BLANK, PASSAGE, fingerprints_of
from sigcore.log.ids import PackedIds
from sigcore.log.part import Columns, LogPart
from sigcore.recognition import alignment, comparison, counts, election, matching, pages, regions, segment, tracing
from sigcore.recognition.key_index import HOLDERS, Holders, KeyIndex
from sigcore.recognition.keys import keys_of
from sigcore.recognition.log import Log, OutputWords, Unit
from sigcore.recognition.recogniser import CANDIDATE
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.signatures.passage_signature import COMMON, DROPPED, RARE, PassageSignature
from sigcore.signatures.signature import SolveReport
from sigcore.storage.disks import Disk
from sigcore.text.words import LONG
from tests.support import plain_matching as plain

ORDER = 3
WORD = Unit("word", ORDER)
UNITS = st.sampled_from([WORD, Unit("token", ORDER)])
FEW_WORDS = st.lists(st.sampled_from([BLANK, 1, 2, LONG - 1, LONG, LONG + 1, LONG + 2, 0xFFFF]), max_size=30)
# Related texts are made from a seed, as hypothesis by itself seldom draws two that are nearly alike.
CHANCES = st.integers(0, 2**32).map(random.Random)

_record_ids = count()


def joined(lists, kind):
    return np.array(list(chain(*lists)), kind)


def bounds(lists):
    return offsets_of(list(map(len, lists)))


def group_of(outputs, passages=None):
    """`passages` has a list for each output. By default an output has a token for each word."""
    if passages is None:
        passages = [
            [plain.Passage(part, [RARE] * len(part)) for part in in_parts(output.words, PASSAGE)] for output in outputs
        ]
    flat = list(chain(*passages))
    ids = PackedIds.of([next(_record_ids) for _ in outputs])
    columns = Columns(
        first_passages=bounds(passages).astype(np.uint32),
        passage_offsets=bounds([passage.fingerprints for passage in flat]).astype(np.uint32),
        fingerprints=joined((passage.fingerprints for passage in flat), np.uint16),
        word_offsets=bounds([output.words for output in outputs]).astype(np.uint32),
        words=joined((output.words for output in outputs), np.uint16),
        packed_echoes=packed_pairs(joined((output.echoes for output in outputs), np.uint8)),
        id_offsets=ids.offsets,
        ids=ids.content,
        prompted=np.ones(len(outputs), np.uint8),
        marks=np.zeros(len(outputs), np.float32),
        logged_at=np.zeros(len(outputs)),
    )
    part = LogPart.of(columns, ORDER, "spelt")
    roles = joined((passage.roles for passage in flat), np.uint8)
    report = SolveReport(texts=len(outputs), objective=0, bound=0, status="optimal", seconds=0)
    signature = PassageSignature.of(roles, np.zeros(len(outputs), np.bool_), np.empty((0, ORDER + 1), np.int32), report)
    return Group(part.outline.name, 0.0, (part,), signature)


def in_parts(items, size):
    return [items[start : start + size] for start in range(0, len(items), size)]


def unprompted(words):
    return plain.Output(words, [0] * len(words))


def some_words(chance, length, kinds):
    return [1 + chance.randrange(kinds) + chance.choice([0, LONG, LONG]) for _ in range(length)]


def reworded(chance, words, kinds):
    rate = chance.choice([0, 0.03, 0.1, 0.4])
    changed = []
    for word in words:
        changed += some_words(chance, chance.randrange(3), kinds) if chance.random() < rate else [word]
    cut = chance.choice([0, 0, chance.randint(0, len(changed))])
    return changed[cut:] + changed[: chance.choice([0, cut])]


def related(chance):
    """Up to twelve outputs and three texts, all made of the same three originals."""
    kinds = chance.choice([1, 3, 12, 200])
    originals = [some_words(chance, chance.choice([0, 1, 3, 20, 40, 40, 40]), kinds) for _ in range(3)]
    outputs = []
    for _ in range(chance.randint(1, 12)):
        prompted = chance.choice([0, 0, 0.2])
        words = reworded(chance, chance.choice(originals), kinds)
        outputs.append(
            plain.Output(
                words=[BLANK if chance.random() < prompted / 2 else word for word in words],
                echoes=[chance.randrange(4) if chance.random() < prompted else 0 for _ in words],
            )
        )
    texts = []
    for _ in range(3):
        parts = [reworded(chance, original, kinds) for original in chance.sample(originals, chance.randint(1, 2))]
        texts.append([*some_words(chance, chance.choice([0, 5]), kinds), *chain(*parts)][: matching.PIECE // 2])
    return outputs, texts


class Shelf:
    def __init__(self, outputs, unit, muted=()):
        self.unit = unit
        self.groups = [group_of(part) for part in in_parts(outputs, 5)]
        self.log = Log.of(self.groups, unit)
        self.muted = np.array([*sorted(muted), np.iinfo(np.int64).max])

    def search(self, texts):
        words = joined(texts, np.uint16)
        keys = keys_of(words, bounds(texts), self.unit)
        holders = KeyIndex(SegmentPool(Disk()).covering(self.groups, self.unit), self.log.first_outputs).holders(
            keys.values
        )
        return matching.Search(words, bounds(texts), keys, holders, self.log, self.muted, self.unit.least_long)


def as_kernels_read(output):
    return OutputWords(np.array(output.words, np.uint16), packed_pairs(np.array(output.echoes, np.uint8)), 0)


def fields(match):
    return {name: match[name].item() for name in counts.MATCH.names}


@given(texts=st.lists(FEW_WORDS, max_size=4), name=st.sampled_from(["word", "token", "fingerprint"]))
def test_keys(texts, name):
    unit = Unit(name, ORDER)
    offsets = bounds(texts)
    keys = keys_of(joined(texts, np.uint16), offsets, unit)
    found = [
        list(zip(keys.values[first:end].tolist(), (keys.ends[first:end] - text_start).tolist(), strict=True))
        for text_start, (first, end) in zip(offsets[:-1], pairwise(keys.offsets), strict=True)
    ]
    assert found == [list(plain.keys_in(text, unit).items()) for text in texts]


def checked_index(pool, groups, removed=()):
    """`groups` holds the outputs of each group. Keys of the `removed` outputs are looked up too."""
    index = KeyIndex(pool.covering(list(groups), WORD), offsets_of(list(map(len, groups.values()))))
    expected = plain.holders(list(chain(*groups.values())), WORD)
    neighbours = [key ^ bit for key in expected for bit in (1, 1 << 31)]
    keys = [0, 2**32 - 1, *expected, *neighbours, *plain.holders(removed, WORD)]
    holders = index.holders(np.array(keys, np.uint32))
    found = [row[:held] for row, held in zip(holders.outputs.tolist(), holders.counts.tolist(), strict=True)]
    assert found == [expected.get(key, []) for key in keys]


def some_group(chance, size, kinds):
    outputs = [unprompted(some_words(chance, chance.choice([0, 1, 8, 12]), kinds)) for _ in range(size)]
    return {group_of(outputs): outputs}


@settings(max_examples=25)
@given(CHANCES)
def test_holders_while_groups_come_and_go(chance):
    kinds = chance.choice([2, 5, 100])
    groups = {}
    removed = []
    pool = SegmentPool(Disk())
    for _ in range(8):
        action = chance.choice(["add", "add", "remove", "move back", "purge"]) if len(groups) > 1 else "add"
        if action == "add":
            groups |= some_group(chance, chance.choice([1, 3, 10, 70]), kinds)
        elif action == "purge":
            pool.purge({WORD: list(groups)})
            assert sorted(m.name for own in pool.segments for m in own.members) == sorted(own.id for own in groups)
        elif action == "remove":
            removed += groups.pop(chance.choice(list(groups)))
        else:
            moved = chance.choice(list(groups))
            groups[moved] = groups.pop(moved)
        checked_index(pool, groups, removed)


def test_holders_in_large_buckets_of_several_segments_that_have_lost_a_group():
    chance = random.Random(0)
    pool = SegmentPool(Disk())
    leaving = some_group(chance, 20, kinds=3)
    staying = some_group(chance, 70, kinds=3) | some_group(chance, 200, kinds=3)
    checked_index(pool, leaving | staying)
    (before,) = pool.segments
    checked_index(pool, some_group(chance, 12, kinds=4) | staying, removed=list(chain(*leaving.values())))
    old, _ = pool.segments
    assert old is before
    assert np.diff(old.table.buckets.astype(np.int64)).max() > 32


def test_a_merge_in_many_ranges_gives_the_segment_that_a_fresh_build_does(monkeypatch):
    monkeypatch.setattr(segment, "_ROWS_MERGED_AT_ONCE", 10)
    chance = random.Random(0)
    parts = [next(iter(some_group(chance, size, kinds=100))).log[0] for size in (300, 1, 40, 200)]
    disk = Disk()
    sources = [segment.Segment.of(own, WORD, disk) for own in (parts[::2], parts[1:2], parts[3:])]
    merged = segment.Segment.merged(sources, [np.array([0, 2]), np.array([1]), np.array([3])], disk)
    assert merged.blob.name == segment.Segment.of(parts, WORD, disk).blob.name


BALLOTS = st.lists(st.sampled_from([*range(14), 4096, 2**31 - 1]), max_size=HOLDERS, unique=True)


@given(keys=st.lists(st.tuples(BALLOTS, st.booleans()), max_size=20), first=st.integers(0, 2), left=st.integers(0, 2))
def test_elect(keys, first, left):
    holders = Holders(np.full((len(keys), HOLDERS), 99, np.int32), np.zeros(len(keys), np.uint8))
    for number, (ballot, _) in enumerate(keys):
        holders.outputs[number, : len(ballot)] = ballot
        holders.counts[number] = len(ballot)
    end = max(len(keys) - left, 0)
    claimed = np.array([is_claimed for _, is_claimed in keys], np.bool_)
    elected, votes, voters = election.elect(holders, min(first, end), end, claimed)
    ballots = [ballot for ballot, is_claimed in keys[first:end] if not is_claimed]
    assert list(zip(elected.tolist(), votes.tolist(), strict=True)) == plain.elect(ballots)
    assert voters.tolist() == [sum(output in ballot for ballot in ballots) for output in elected]


@given(CHANCES)
def test_twins(chance):
    outputs, _ = related(chance)
    for one, other in pairwise([outputs[0], *outputs]):
        assert counts.are_twins(as_kernels_read(one), as_kernels_read(other)) == plain.are_twins(one, other)


def assert_measured_as_plain(words, outputs, muted, unit):
    region = regions.region_of(np.array(words, np.uint16), regions.word_table())
    compared = List(
        counts.Elected(number, number in muted, 0, page, comparison.hits_of(region, page, unit.least_long))
        for number, page in enumerate(map(as_kernels_read, outputs))
    )
    elected = range(len(outputs))
    for number in elected[:3]:
        match = np.zeros(1, counts.MATCH)[0]
        counts.measure(match, region, compared, number, unit.least_long)
        expected = plain.measure(words, outputs, number, elected, muted, unit.least_long)
        assert fields(match) == pytest.approx({"text": 0, "text_words": 0, **expected})


@given(words=FEW_WORDS, logged=st.lists(FEW_WORDS, min_size=1, max_size=3), unit=UNITS)
def test_measures_over_a_few_words(words, logged, unit):
    assert_measured_as_plain(words, list(map(unprompted, logged)), {1}, unit)


@given(CHANCES, UNITS)
def test_measures_of_related_texts(chance, unit):
    outputs, texts = related(chance)
    assert_measured_as_plain(texts[0], outputs, set(chance.sample(range(12), 3)), unit)


@pytest.mark.parametrize(
    ("uses", "aligned"), [(alignment.MOST_USES, alignment.MOST_USES + 1), (alignment.MOST_USES + 1, 1)]
)
def test_a_word_that_is_used_too_often_is_not_aligned(uses, aligned):
    words = [1] * uses + [2]
    region = regions.region_of(np.array(words, np.uint16), regions.word_table())
    assert alignment.aligned_words(region, as_kernels_read(unprompted(words))) == aligned


@pytest.mark.parametrize("length", [63, 64, 65, 700])
def test_words_are_aligned_across_blocks(length):
    chance = np.random.default_rng(length)
    words, logged = chance.integers(1, length // 4, (2, length)).tolist()
    region = regions.region_of(np.array(words, np.uint16), regions.word_table())
    output = unprompted(logged)
    assert alignment.aligned_words(region, as_kernels_read(output)) == plain.aligned_words(words, output) > 10


@pytest.mark.parametrize("start", [0, 500, 7000, 9900])
def test_the_page_of_a_long_output_holds_what_the_region_copies(start):
    logged = np.random.default_rng(0).integers(1, 3000, 10_000).tolist()
    region = regions.region_of(np.array(logged[start : start + 100], np.uint16), regions.word_table())
    page = pages.page_of(as_kernels_read(unprompted(logged)), region)
    assert page.words.tolist() == logged[page.start : page.start + pages.PAGE]
    assert page.start <= start <= page.start + pages.PAGE - 100


@settings(max_examples=60)
@given(CHANCES, UNITS)
def test_matches_in_short_texts(chance, unit):
    outputs, texts = related(chance)
    muted = set(chance.sample(range(12), 3))
    shelf = Shelf(outputs, unit, muted)
    expected = [
        match | {"text": text, "text_words": len(words), "start": start + match["start"], "end": start + match["end"]}
        for text, (words, start) in enumerate(zip(texts, bounds(texts).tolist(), strict=False))
        for match in plain.matches_in_short_text(words, outputs, muted, unit)
    ]
    assert list(map(fields, matching.find_matches(shelf.search(texts)))) == list(map(pytest.approx, expected))


@settings(max_examples=40)
@given(CHANCES)
def test_each_output_in_a_long_text_is_matched_where_it_lies(chance):
    unused = iter(chance.sample(range(LONG, 2**16), 4000))

    def fresh(*lengths):
        return [next(unused) for _ in range(chance.choice(lengths))]

    outputs = [unprompted(fresh(70, 150, 600)) for _ in range(3)]
    earlier_text = fresh(0, 30)
    text = []
    expected = set()
    for number, output in enumerate(outputs):
        text += fresh(0, 7, 300)
        start = len(earlier_text) + len(text)
        expected.add((1, number, start, start + len(output.words), len(output.words)))
        text += output.words
    shelf = Shelf(outputs, WORD)
    matches = matching.find_matches(shelf.search([earlier_text, text + fresh(0, 300)]))
    assert expected <= set(matches[["text", "output", "start", "end", "aligned_words"]].tolist())


def among_common_phrases():
    """An output, and a log in which eight others have each of its phrases, but for those of its opening."""
    words = random.Random(0).sample(range(LONG, 2**16), 300)
    return words, [unprompted(phrase) for phrase in in_parts(words[100:], 8) for _ in range(HOLDERS)]


def test_only_an_exact_copy_is_spared_the_outputs_that_share_a_phrase_with_it():
    words, others = among_common_phrases()
    shelf = Shelf([*others, unprompted(words)], WORD)
    exact = matching.find_matches(shelf.search([words]))[0]
    edited = matching.find_matches(shelf.search([words[:-5]]))[0]
    assert (exact["output"], exact["rival_vocabulary"]) == (len(others), 0)
    assert (edited["output"], edited["rival_vocabulary"]) == (len(others), 8)


def test_an_exact_copy_is_still_muted_by_its_outputs_twin():
    words, others = among_common_phrases()
    twin = words[20:]
    shelf = Shelf([*others, unprompted(words), unprompted(twin)], WORD, muted=[len(others) + 1])
    match = matching.find_matches(shelf.search([words]))[0]
    assert (match["output"], match["muted"]) == (len(others), True)


def test_the_oldest_output_is_muted_by_a_twin_that_the_index_tells_only_for_its_opening():
    words, _ = among_common_phrases()
    others = [unprompted(phrase) for phrase in in_parts(words[20:], 40) for _ in range(HOLDERS)]
    shelf = Shelf([unprompted(words), *others, unprompted(words)], WORD, muted=[len(others) + 1])
    match = matching.find_matches(shelf.search([words]))[0]
    assert (match["output"], match["muted"]) == (0, True)


def test_an_exact_copy_is_still_known_to_be_of_a_template():
    words, _ = among_common_phrases()
    others = [unprompted([*range(1 + 100 * own, 100 + 100 * own), *words[130:]]) for own in range(20)]
    shelf = Shelf([*others, unprompted(words)], WORD)  # which keeps the log's memory alive
    match = matching.find_matches(shelf.search([words]))[0]
    assert match["output"] == len(others)
    assert 2 * match["template_triples"] > match["distinct_triples"]


def fingerprints(tokens):
    batch = Batch.of([tokens])
    return fingerprints_of(batch.tokens, batch.offsets, ORDER).tolist()


def passages_of(chance, tokens):
    roles = chance.choice([[COMMON, RARE, DROPPED], [COMMON, COMMON, COMMON, DROPPED], [RARE, DROPPED]])
    parts = in_parts(fingerprints(tokens), chance.choice([15, 30, PASSAGE]))
    return [plain.Passage(part, chance.choices(roles, k=len(part))) for part in parts]


@given(CHANCES)
def test_tracing_and_filtering(chance):
    kinds = chance.choice([1, 2, 100])
    logged = [some_words(chance, chance.choice([0, 1, 12, 50, 50]), kinds) for _ in range(3)]
    passages = [passages_of(chance, tokens) for tokens in logged]
    copies = [some_words(chance, chance.choice([0, 20]), kinds) + reworded(chance, tokens, kinds) for tokens in logged]
    groups = [group_of([unprompted([])] * len(part), part) for part in in_parts(passages, 2)]
    log = Log.of(groups, WORD)
    offsets = bounds(copies)
    texts = tracing.Texts(
        fingerprints=joined(map(fingerprints, copies), np.uint16),
        offsets=offsets,
        values=np.array([chance.random() for _ in range(offsets[-1])]),
        unique=np.array([chance.random() < 0.8 for _ in range(offsets[-1])], np.bool_),
    )
    traces = np.zeros(len(copies), CANDIDATE)
    traces["text"] = traces["output"] = range(len(copies))
    traces["start"] = offsets[:-1]
    traces["end"] = offsets[1:]
    marks = tracing.Filter(np.zeros(offsets[-1], np.bool_), np.zeros(offsets[-1], np.bool_))
    tracing.trace_all(traces, texts, log, ORDER)
    tracing.apply_filters(traces, texts, log, ORDER, marks)

    for number, (start, end) in enumerate(pairwise(offsets.tolist())):
        trace = traces[number]
        expected = plain.trace(fingerprints(copies[number]), passages[number], ORDER)
        counted = [start + at for at in expected.found if texts.unique[start + at]]
        assert trace["mark_count"] == len(counted)
        assert trace["mark_total"] == pytest.approx(texts.values[counted].sum())
        assert set(np.flatnonzero(marks.matching[start:end])) == expected.matching
        assert set(np.flatnonzero(marks.dropped[start:end])) == expected.dropped
        assert (trace["start"], trace["end"]) == (start, end)
        if not expected.doubtful:
            assert trace["shared"] == sum(expected.shared_by_passage)
