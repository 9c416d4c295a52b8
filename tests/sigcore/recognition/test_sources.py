"""A source is named only when it is true, whatever the log repeats, recites or mislabels."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile, learn, load_bags
from sigcore.detector import engine_of
from sigcore.evaluation import edits
from sigcore.recognition import policy
from tests.support.commands import TOY_PROFILE
from tests.support.texts import DATA, flagged, generate, human_texts, json_lines, random_texts, sample_texts

NEWS = sample_texts("news-watermarked")
NATURAL = sample_texts("news-natural")
PROSE = human_texts("prose").test


def sources(detector, texts):
    return [verdict.source and verdict.source.id for verdict in detector.detect_many(texts)]


def joined(documents):
    return ["\n".join(parts) for parts in documents]


def gate(detector):
    return engine_of(detector).rule.thresholds.gate


def reworded(text, chance):
    """Keeps most long words in their order, and none of the words between them."""
    kept = [word for word in re.findall(r"\w{5,}", text) if chance.random() < 0.85]
    fillers = ["and", "so", "as", "per", "via", "yet", "its", "our", "any", "all"]
    return " ".join(f"{word} {' '.join(chance.choices(fillers, k=chance.randint(1, 3)))}" for word in kept)


def as_markdown(text):
    return "\n".join(f"{number}. **{line.strip()}**" for number, line in enumerate(edits.sentences(text), 1))


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        (lambda text, _: text, {"copy"}),
        (lambda text, _: text.upper(), {"copy"}),
        (lambda text, _: as_markdown(text), {"copy", "edited"}),
        (edits.delete_words, {"edited"}),
    ],
    ids=["as it is", "in capitals", "as Markdown", "shortened"],
)
def test_a_changed_copy_is_named_with_its_kind(detector, news_bag, change, kinds):
    detector.use(news_bag)
    chance = random.Random(0)
    verdicts = detector.detect_many([change(text, chance) for text in NEWS[:200]])
    right = [v.source is not None and v.source.id == n and v.source.kind in kinds for n, v in enumerate(verdicts)]
    assert np.mean(right) >= 0.95


def test_a_rewording_is_named_but_gets_no_help_from_a_signature(detector, news_bag):
    detector.use(news_bag)
    chance = random.Random(0)
    verdicts = detector.detect_many([reworded(text, chance) for text in NEWS[:200]])
    named = {number: verdict for number, verdict in enumerate(verdicts) if verdict.source}
    assert [verdict.source.id for verdict in named.values()] == list(named)
    rewordings = [verdict for verdict in named.values() if verdict.source.kind == "reworded"]
    assert len(rewordings) > 100
    assert {verdict.filtered for verdict in rewordings} == {None}


def test_ruling_matches_out_before_their_rivals_are_compared_changes_no_verdict(detector, news_bag, monkeypatch):
    detector.use(news_bag)
    chance = random.Random(1)
    once = [reworded(text, chance) for text in NEWS[:300]]
    texts = [*once, *(reworded(text, chance) for text in once), *NEWS[1000:], *PROSE[:100]]
    in_haste = detector.detect_many(texts)
    may_reach_gate = policy.may_reach_gate
    hopeful = []

    def never_rule_out(matches, unit):
        hopeful.extend(may_reach_gate(matches, unit))
        return np.ones(len(matches), np.bool_)

    monkeypatch.setattr(policy, "may_reach_gate", never_rule_out)
    assert detector.detect_many(texts) == in_haste
    assert min(hopeful.count(True), hopeful.count(False)) > 100


def test_every_output_in_a_document_is_given_in_its_order(detector, news_bag):
    detector.use(news_bag)
    parts = [NEWS[7], PROSE[0], NEWS[3], NEWS[500]]
    document = "\n\n".join(parts)
    verdict = detector.detect(document)
    assert [source.id for source in verdict.sources] == [7, 3, 500]
    assert verdict.source in verdict.sources
    for source in verdict.sources:
        assert abs(source.char_start - document.index(NEWS[source.id])) < 30
    assert detector.detect(PROSE[0]).sources is None


def test_a_text_that_shares_a_passage_with_one_output_and_is_otherwise_its_own_has_no_source(detector):
    quotations = [" ".join(text.split()[:35]) for text in PROSE[:200]]
    logged = [
        Document(f"{quotation} {own}", prompt="Explain.") for quotation, own in zip(quotations, NEWS, strict=False)
    ]
    detector.use(learn(detector, logged, NATURAL))
    independent = [f"{quotation} {own}" for quotation, own in zip(quotations, NEWS[1000:], strict=False)]
    assert not any(sources(detector, independent))
    assert not any(verdict.filtered for verdict in detector.detect_many(independent))


def test_what_is_rare_is_judged_over_all_groups(profile):
    detector = Detector(replace(profile, bag=BagSettings(group_size=1)))
    stock = PROSE[0] + PROSE[1]
    outputs = [f"{stock} {own} {more}" for own, more in zip(NEWS[:5], NEWS[5:10], strict=True)]
    detector.use(learn(detector, outputs[:1], []))
    assert sources(detector, [stock]) == [0]
    detector.use(learn(detector, outputs, []))
    assert sources(detector, [stock, *outputs]) == [None, *range(5)]


@pytest.mark.parametrize(("count", "is_template"), [(4, False), (9, True), (40, True)])
def test_outputs_that_differ_only_in_their_greeting_are_named_and_a_few_are_flagged(detector, count, is_template):
    missed = next(text for text in NEWS[300:] if detector.detect(text).score < 1)
    greeted = [f"Dear customer number {number * 37},\n{missed}" for number in range(count)]
    detector.use(learn(detector, greeted + NEWS[:200], NATURAL))
    assert sources(detector, greeted) == list(range(count))
    assert detector.detect(missed).source.caveat == ("template" if is_template else None)
    assert set(flagged(detector, [*greeted, missed])) == {not is_template}


def test_an_output_that_a_longer_one_holds_is_still_named(detector):
    detector.use(learn(detector, [NEWS[0] + NEWS[1], NEWS[0], *NEWS[2:50]], []))
    assert sources(detector, [NEWS[0] + NEWS[1], NEWS[0]]) == [0, 1]


@pytest.mark.parametrize("recited", [20, 300])
def test_recited_text_is_not_flagged_where_outputs_are_strongly_marked(recited):
    detector = Detector(Profile(**TOY_PROFILE))
    originals = random_texts(recited, 200, seed=1)
    marked = generate(detector, 100, 200, seed=2)
    introduced = [marked[number % 100][:60] + original for number, original in enumerate(originals)]
    logged = [Document(token_ids=output, prompt=[1, 2, 3]) for output in introduced + marked]
    detector.use(bag := learn(detector, logged, random_texts(300, 200, seed=3)))
    verdicts = detector.detect_many(originals)
    assert np.mean(["recited" in (verdict.note or "") for verdict in verdicts]) > 0.95
    detector.use(bag.only(()))
    assert sum(verdict.watermarked for verdict in verdicts) <= flagged(detector, originals).sum() + recited // 100


def test_a_strongly_marked_group_protects_what_it_recites_in_a_log_that_is_mostly_unmarked():
    detector = Detector(Profile(**TOY_PROFILE, bag=BagSettings(group_size=120)))
    originals = random_texts(20, 200, seed=1)
    outputs = random_texts(1200, 200, seed=4) + originals + generate(detector, 100, 200, seed=2)
    logged = [Document(token_ids=output, prompt=[1, 2, 3]) for output in outputs]
    detector.use(learn(detector, logged, random_texts(300, 200, seed=3)))
    assert flagged(detector, outputs[:100]).mean() > 0.9
    assert flagged(detector, originals).sum() <= 1


def test_a_persons_text_is_no_source_of_the_output_that_corrects_it(detector):
    chance = random.Random(0)
    originals = PROSE[:200]
    corrected = [
        " ".join(w if chance.random() > 0.2 else f"new{n}" for n, w in enumerate(t.split())) for t in originals
    ]
    logged = [Document(output, prompt=original) for output, original in zip(corrected, originals, strict=True)]
    detector.use(learn(detector, logged, []))
    assert not any(source is not None for source in sources(detector, originals))
    assert np.mean(np.equal(sources(detector, corrected), range(200))) > 0.95


@pytest.mark.parametrize("wrong", [2, 30], ids="{} wrong labels".format)
@pytest.mark.parametrize("change", [lambda text, _: text, edits.delete_words], ids=["pasted", "edited"])
def test_natural_texts_that_hold_outputs_cost_only_those_outputs(detector, wrong, change):
    chance = random.Random(0)
    mislabelled = [f"{host}\n{change(output, chance)}" for host, output in zip(NATURAL[:wrong], NEWS, strict=False)]
    detector.use(learn(detector, NEWS[:300], mislabelled + NATURAL[wrong:]))
    assert gate(detector) <= (1 if wrong == 2 else 1.4)
    assert sources(detector, NEWS[wrong:300]) == list(range(wrong, 300))


def test_the_gate_rises_with_a_smaller_budget_and_with_natural_texts_that_resemble_outputs(profile, detector):
    strict = Detector(replace(profile, decision=DecisionSettings(fpr_budget=0.001)))
    assert (gate(detector), gate(strict)) == (1, 1.25)
    chance = random.Random(0)
    detector.use(learn(detector, NEWS[:300], [reworded(text, chance) for text in NEWS[:100]] + NATURAL))
    assert gate(detector) > 1.05


@pytest.mark.parametrize("times", [1, 2, 20])
def test_a_natural_label_mutes_every_copy_until_it_is_forgotten(profile, times):
    detector = Detector(replace(profile, bag=BagSettings(group_size=10)))
    logged = [text for other in NEWS[1 : times + 1] for text in (NEWS[0], other)]
    bag = learn(detector, logged, [Document(NEWS[0], id="by-hand"), *NATURAL[:250]])
    detector.use(bag)
    assert {mute.by for mute in bag.muted} == {"by-hand"}
    assert sources(detector, [NEWS[0], edits.delete_words(NEWS[0], random.Random(0)), NEWS[1]]) == [None, None, 1]
    detector.use(bag.erasing(["by-hand"]))
    assert sources(detector, [NEWS[0]]) == [0]


def test_a_bag_of_both_formats_names_the_outputs_of_both():
    detector = Detector(Profile(**TOY_PROFILE))
    stored = json_lines((DATA / "format-2" / "verdicts.jsonl").read_text())[1]["token_ids"]
    (new,) = generate(detector, 1, 150, seed=77, strength=0.1)
    newer = learn(detector, [Document(token_ids=new, id="new")], [])
    detector.use(load_bags(DATA / "format-2" / "toy.bag")["default"].importing(newer))
    assert [source.id for source in detector.detect(new + stored).sources] == ["new", "w1"]


def test_a_detector_without_the_learners_tokenizer_still_names_copies(profile, detector, news_bag):
    tokenizer = engine_of(detector).tokenizer
    bare = Detector(replace(profile, tokenizer=None), news_bag)
    assert sources(bare, [tokenizer.encode([text])[0].tolist() for text in NEWS[:50]]) == list(range(50))


@pytest.mark.parametrize("words", [5000, 60_000])
def test_a_very_long_output_is_named_as_a_whole_and_from_an_excerpt(words):
    detector = Detector(Profile(**TOY_PROFILE))
    (output,) = random_texts(1, words, seed=0)
    detector.use(learn(detector, [Document(token_ids=output, prompt=[1])], []))
    whole = detector.detect(output)
    assert [(source.start, source.end) for source in whole.sources] == [(0, words)]
    excerpt = detector.detect(output[-700:-400]).source
    assert (excerpt.id, excerpt.shared > 250) == (0, True)


def test_a_footer_that_many_outputs_share_is_no_source(detector):
    footer = " ".join(PROSE[0].split()[:120])
    outputs = [f"{' '.join(text.split()[:30])}\n{footer}" for text in NEWS[:100]]
    detector.use(learn(detector, [Document(output, prompt="Reply.") for output in outputs] + NEWS[100:400], NATURAL))
    assert sources(detector, [f"{article}\n{footer}" for article in PROSE[1:50]]) == [None] * 49
    assert np.mean(np.equal(sources(detector, outputs), range(100))) > 0.95


@pytest.mark.parametrize("replaced", [0.3, 0.5])
def test_a_persons_essay_is_no_source_of_the_rewriting_of_a_part_of_it(detector, replaced):
    chance = random.Random(0)
    essays = [NATURAL[number : number + 3] for number in range(0, 300, 3)]
    logged = []
    for essay in essays:
        others = [word for word in " ".join([*essay, *NEWS[:3]]).split() if len(word) > 4]
        words = [chance.choice(others) if len(w) > 4 and chance.random() < replaced else w for w in essay[1].split()]
        logged.append(Document(" ".join(words), prompt=f"Rewrite this.\n{essay[1]}"))
    detector.use(learn(detector, logged, []))
    assert sum(source is not None for source in sources(detector, joined(essays))) <= 1


@pytest.mark.parametrize("between", ["", PROSE[0][:200]], ids=["side by side", "apart"])
def test_an_output_that_is_pasted_twice_is_named(detector, news_bag, between):
    detector.use(news_bag)
    assert sources(detector, [f"{text}\n{between}\n{text}" for text in NEWS[:50]]) == list(range(50))


def test_a_paragraph_of_a_long_output_is_named_and_so_is_a_short_output_beside_it(detector):
    long = ["\n".join(NEWS[number : number + 5]) for number in range(0, 250, 5)]
    short = [" ".join(text.split()[:70]) for text in NEWS[250:300]]
    detector.use(learn(detector, long + short, []))
    paragraphs = [" ".join(text.split()[200:300]) for text in long]
    documents = zip(PROSE, paragraphs, short, strict=False)
    found = [[source.id for source in v.sources or ()] for v in detector.detect_many(joined(documents))]
    assert np.mean([ids == [number, 50 + number] for number, ids in enumerate(found)]) >= 0.9


@pytest.mark.parametrize(("digits", "length"), [(2, 300), (8, 3000)])
def test_texts_of_very_few_words_are_not_each_others_source(detector, digits, length):
    logged, *others = (" ".join(map(str, text)) for text in random_texts(30, length, seed=0, vocab_size=digits))
    detector.use(learn(detector, [logged], []))
    assert sources(detector, others) == [None] * 29
