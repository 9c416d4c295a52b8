"""Naming the logged record that a text reproduces, and sparing the people whom such a record quotes."""

import random
from dataclasses import replace

import numpy as np
import pytest

from sigcore import BagSettings, Detector, Document, Profile, learn
from sigcore.bags.storage import Storage
from sigcore.evaluation import edits
from sigcore.recognition import segment_pool
from tests.support.commands import TOY_PROFILE
from tests.support.rates import assert_within
from tests.support.texts import flagged, generate, human_texts, random_texts, sample_texts

NEWS, NATURAL = sample_texts("news-watermarked"), sample_texts("news-natural")


def toy(**bag):
    return Detector(Profile(**TOY_PROFILE, bag=BagSettings(**bag)))


def test_a_verdict_names_its_source_whichever_stage_decided(detector):
    logged = [Document(text, id=f"out-{n}" if n % 2 else n) for n, text in enumerate(NEWS[:200])]
    detector.use(learn(detector, logged, NATURAL))
    verdicts = detector.detect_many(NEWS[:200])
    assert {verdict.stage for verdict in verdicts} == {"baseline", "signature"}
    assert [verdict.source.id for verdict in verdicts] == [document.id for document in logged]
    assert {verdict.source.signature for verdict in verdicts} == {detector.bag.groups[0].id}
    assert not any(verdict.source for verdict in detector.detect_many(NEWS[200:]))


def test_a_text_with_no_red_token_is_named_too():
    detector = toy()
    green = [0]
    for token in random_texts(1, 300, seed=0)[0]:
        green += [token] * detector.detect([green[-1], token]).baseline.green
    detector.use(learn(detector, [green], []))
    verdict = detector.detect(green)
    assert (detector.bag.signatures[0].ngram_count, verdict.source.id, verdict.source.end) == (0, 0, len(green))


def test_an_output_pasted_among_human_texts_is_found_named_and_located(detector, news_bag):
    detector.use(news_bag)
    hosts = human_texts("prose").test
    parts = [(hosts[n] + hosts[n + 300] + "\n", NEWS[n], "\n" + hosts[n + 600]) for n in range(300)]
    verdicts = detector.detect_many(["".join(part) for part in parts])
    assert np.mean([verdict.watermarked and verdict.source.id == n for n, verdict in enumerate(verdicts)]) >= 0.93
    errors = [
        abs(verdict.source.char_start - len(before)) + abs(verdict.source.char_end - len(before + output))
        for verdict, (before, output, _) in zip(verdicts, parts, strict=True)
    ]
    assert np.quantile(errors, 0.8) < 20


def proofread(text, chance):
    return " ".join(word if chance.random() > 0.05 else "the" for word in text.split(" "))


OUTPUTS = {
    "quoted whole": lambda original, own, _: f"You wrote:\n{original}\n{own[:200]}",
    "proofread": lambda original, _, chance: proofread(original, chance),
    "half quoted": lambda original, own, _: original[: len(original) // 2] + own[: len(own) // 2],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", OUTPUTS)
def test_with_the_prompt_logged_a_quoted_original_stays_within_the_budget(detector, kind):
    originals, chance = human_texts("prose").test[:700], random.Random(0)
    outputs = [OUTPUTS[kind](original, own, chance) for original, own in zip(originals, NEWS, strict=False)]
    prompts = [f"Please check this text.\n\n{original}" for original in originals]
    calibration = human_texts("prose").calibration
    detector.use(learn(detector, [Document(o, prompt=p) for o, p in zip(outputs, prompts, strict=True)], calibration))
    assert_within(0.01, flagged(detector, originals))
    if kind != "half quoted":  # the prompt is what protects them
        detector.use(learn(detector, outputs, calibration))
        assert flagged(detector, originals).mean() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("quoted_share", [1, 0.25], ids=["a whole original", "a quarter of one"])
def test_without_the_prompt_a_quotation_that_is_a_quarter_of_the_output_accuses_nobody(detector, quoted_share):
    originals = human_texts("prose").test[:400]
    quotations = [original[: int(quoted_share * len(original))] for original in originals]
    own = ["".join(NEWS[3 * n : 3 * n + 3])[: 3 * len(quotation)] for n, quotation in enumerate(quotations)]
    outputs = [text[:n] + quotation + text[n:] for n, (text, quotation) in enumerate(zip(own, quotations, strict=True))]
    detector.use(learn(detector, outputs, human_texts("prose").calibration))
    assert flagged(detector, outputs).mean() > 0.97
    assert_within(0.02, flagged(detector, originals))
    assert_within(0.02, flagged(detector, quotations))


def test_an_unmarked_copy_among_strongly_marked_outputs_is_not_rescued():
    detector = toy()
    copies, marked = random_texts(40, 200, seed=1), generate(detector, 200, 200, seed=2)
    detector.use(learn(detector, copies + marked, random_texts(300, 200, seed=3)))
    verdicts = detector.detect_many(copies)
    assert [verdict.source.id for verdict in verdicts] == list(range(40))
    assert sum(verdict.watermarked for verdict in verdicts) <= 2


def test_an_excerpt_of_a_long_output_is_rescued_only_if_its_prompt_was_logged():
    detector = toy()
    outputs = generate(detector, 30, 1000, seed=4, strength=0.1)
    excerpts, natural = [output[400:600] for output in outputs], random_texts(300, 200, seed=5)
    detector.use(learn(detector, [Document(token_ids=output, prompt=[1, 2, 3]) for output in outputs], natural))
    assert flagged(detector, excerpts).mean() > 0.9
    detector.use(learn(detector, outputs, natural))
    assert flagged(detector, excerpts).mean() < 0.3
    assert all(verdict.watermarked and verdict.source.end == 1000 for verdict in detector.detect_many(outputs))


def test_an_output_that_was_logged_many_times_is_still_found():
    detector = toy(group_size=30)
    (repeated,), others = generate(detector, 1, 200, seed=6, strength=0.1), random_texts(60, 200, seed=7)
    logged = [text for other in others for text in (other, repeated)]
    detector.use(learn(detector, logged, random_texts(300, 200, seed=8)))
    verdict = detector.detect(repeated)
    assert (verdict.watermarked, verdict.source.id) == (True, 1)


@pytest.mark.slow
def test_verdicts_do_not_depend_on_how_the_index_came_to_be(profile, detector, monkeypatch):
    small_groups = Detector(replace(profile, bag=BagSettings(group_size=10)))
    whole, chance = learn(small_groups, NEWS[:300] + NEWS[:60] * 5, NATURAL), random.Random(0)
    texts = [edits.delete_words(text, chance) for text in NEWS[:400]]
    monkeypatch.setattr(segment_pool, "_LARGEST", 30_000)
    bag = replace(whole, groups=(), storage=Storage.temporary())
    written = set()
    for number, group in enumerate(whole.groups[:30]):
        bag = bag.with_group(group)
        if number % 7 == 6:
            bag = bag.retiring(chance.choice(bag.groups), "", 0)
        detector.use(bag)
        written.update(bag.storage.pool.segments)
    assert sum(len(segment.members) for segment in written) < 30 * 6  # all of it for every change would be 30 * 15
    grown = detector.detect_many(texts)

    monkeypatch.undo()
    detector.use(replace(bag, storage=Storage.temporary()))
    assert detector.detect_many(texts) == grown == [detector.detect(text) for text in texts]
    assert sum(verdict.source is not None for verdict in grown) > 200


def test_erasing_leaves_nothing_of_a_record_and_all_of_the_others():
    detector = toy(group_size=20)
    texts = generate(detector, 40, 300, seed=9, strength=0.1)
    logged = [Document(token_ids=text, id=f"record-{n}!") for n, text in enumerate(texts)]
    bag = learn(detector, logged, random_texts(300, 200, seed=10))
    smaller = bag.retiring(bag.groups[1], "by hand", 5).erasing(["record-0!", "record-25!", "absent"])
    assert smaller.erasures.among(["record-0!", "record-25!", "absent"]) == {"record-0!", "record-25!"}
    for number, before, after in zip((0, 25), bag.groups, smaller.all_groups, strict=True):
        own = before.log[0].columns.fingerprints[300 * (number % 20) :][100:108].tobytes()
        assert own in bytes(before.signature.blob.data)
        assert not any(trace in bytes(blob.data) for trace in (own, b"record-%d!" % number) for blob in after.blobs())
        assert (after.id, len(after.signature.examples())) == (before.id, 19)

    detector.use(smaller.importing(bag))  # from a copy that still holds the records
    sources = [verdict.source and verdict.source.id for verdict in detector.detect_many(texts)]
    assert sources == [None if n in (0, 25) else f"record-{n}!" for n in range(40)]
    assert bag.erasing(["absent"]) is bag
    assert bag.erasing([document.id for document in logged]).all_groups == ()
