"""Very long outputs, templates, edited copies, and outputs that are pasted among other text."""

import random
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from sigcore import DecisionSettings, Detector, Document, Profile, learn
from sigcore.detection.locating import Locator
from sigcore.scoring.partial_prompts import NotedDocument, PromptNotes
from tests.support.commands import TOY_PROFILE
from tests.support.rates import assert_within
from tests.support.texts import flagged, generate, human_texts, random_texts, sample_texts

NEWS = sample_texts("news-watermarked")
NATURAL = sample_texts("news-natural")
PROSE = human_texts("prose").test


@pytest.mark.slow
@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("articles", [160, 1000], ids=["32,000 tokens", "200,000"])
def test_a_very_long_output_is_the_source_of_its_excerpts_alone(detector, articles, calibrated):
    whole = "\n\n".join(NEWS[:articles])
    detector.use(bag := learn(detector, [Document(whole, prompt="Write a book.")], NATURAL[:400] * calibrated))
    assert not bag.muted
    unrelated = [
        *NEWS[1000:],
        *NATURAL[400:],
        *PROSE[400:],
        *("\n".join(NEWS[n : n + 10]) for n in range(1000, 1300, 10)),
    ]
    assert_within(0.01, np.array([verdict.source is not None for verdict in detector.detect_many(unrelated)]))
    excerpts = [*NEWS[:160], *(f"{PROSE[n]}\n{NEWS[n]}\n{PROSE[n + 200]}" for n in range(160))]
    assert np.mean([verdict.source is not None for verdict in detector.detect_many(excerpts)]) >= 0.98
    (source,) = detector.detect(whole).sources
    assert (source.kind, source.char_start, source.char_end) == ("copy", 0, len(whole))


def test_very_long_outputs_do_not_hide_short_ones(detector):
    long = ["\n".join(NEWS[start : start + 400]) for start in (200, 600)]
    short = [" ".join(text.split()[:60]) for text in NEWS[:200]]
    detector.use(learn(detector, short + long, []))
    documents = ["\n".join([*NATURAL[n : n + 5], text, *NATURAL[n + 5 : n + 9]]) for n, text in enumerate(short)]
    found = [verdict.source and verdict.source.id for verdict in detector.detect_many(documents)]
    assert np.mean(np.equal(found, range(200))) >= 0.95


def replies(count, seed):
    chance = random.Random(seed)
    names = sorted({word for text in NATURAL[:50] for word in text.split() if word.istitle() and word.isalpha()})
    body = PROSE[3].split()
    for _ in range(count):
        name, order, town = chance.choice(names), chance.randrange(10**6), chance.choice(names[:20])
        text = f"Dear {name}, {' '.join(body[:50])} order {order} {' '.join(body[50:110])} sent to {town} today."
        yield Document(text, prompt=f"Answer {name} of {town} about order {order}.")


@pytest.mark.slow
def test_replies_from_one_template(detector):
    logged = list(replies(3000, seed=0))
    new = [reply.text for reply in replies(300, seed=1)]
    bag = learn(detector, logged, NATURAL)
    detector.use(bag.only(()))
    unaided = flagged(detector, new)
    detector.use(bag)

    copies = detector.detect_many([reply.text for reply in logged[::10]])
    assert [(v.source.id, v.source.caveat, v.filtered) for v in copies] == [(n, None, None) for n in range(0, 3000, 10)]
    pasted = detector.detect_many([f"{PROSE[9]}\n{reply.text}" for reply in logged[::10]])
    is_right = [verdict.source.id == 10 * number for number, verdict in enumerate(pasted)]
    assert np.mean(is_right) > 0.8
    assert [verdict.source.caveat for verdict in pasted] == [None if right else "template" for right in is_right]

    verdicts = detector.detect_many(new)
    assert {verdict.source.caveat for verdict in verdicts if verdict.source} == {"template"}
    assert [verdict.watermarked for verdict in verdicts] == unaided.tolist()


@pytest.mark.parametrize("order", [1, -1])
def test_a_gap_counts_whichever_record_of_an_output_shows_it(detector, order):
    texts = PROSE[:50]
    unnoticed = [Document(text, prompt="Check the file.", id=number) for number, text in enumerate(texts)]
    noticed = [
        NotedDocument(own.text, prompt=own.prompt, id=own.id, notes=PromptNotes(tokens=300)) for own in unnoticed
    ]
    first, second = [unnoticed, noticed][::order]
    detector.use(learn(detector, first + second, NATURAL))
    assert {(v.source.caveat, v.filtered) for v in detector.detect_many(texts)} == {("partial_prompt", None)}


def test_a_stretch_takes_in_an_opening_that_echoes_the_question(detector):
    texts = [text.strip() for text in NEWS[:100]]
    logged = [Document(text, prompt=f"Tell me: {' '.join(text.split()[4:16])}?") for text in texts]
    detector.use(learn(detector, logged, []))
    verdicts = detector.detect_many([f"{PROSE[0]}\n{text}" for text in texts])
    assert np.mean([abs(verdict.source.char_start - len(PROSE[0])) <= 30 for verdict in verdicts]) >= 0.97


def without_every_fourth(tokens):
    return [token for place, token in enumerate(tokens) if place % 4 != 3]


def test_editing_is_not_taken_for_reciting():
    detector = Detector(Profile(**TOY_PROFILE))
    essays = generate(detector, 300, 250, seed=0, strength=0.8)
    recited = random_texts(50, 250, seed=1)
    logged = [Document(token_ids=output, prompt=[1, 2, 3]) for output in essays + recited]
    detector.use(learn(detector, logged, random_texts(300, 200, seed=2)))
    of_essays = detector.detect_many(list(map(without_every_fourth, essays)))
    assert np.mean([verdict.source.caveat is None and verdict.note is None for verdict in of_essays]) >= 0.98
    assert np.mean([verdict.watermarked for verdict in of_essays]) >= 0.95
    of_halves = detector.detect_many([without_every_fourth(essay[:150]) for essay in essays])
    assert np.mean([bool(verdict.source and verdict.source.caveat) for verdict in of_halves]) <= 0.15
    of_recited = detector.detect_many(list(map(without_every_fourth, recited)))
    assert np.mean([verdict.source.caveat == "recited" for verdict in of_recited]) >= 0.95
    assert sum(verdict.watermarked for verdict in of_recited) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("hosts", [PROSE, NATURAL], ids=["among people's texts", "among the same model's"])
def test_a_pasted_output_is_flagged_and_its_stretch_takes_in_no_other_words(detector, news_bag, hosts):
    detector.use(news_bag)
    chance = random.Random(0)
    parts = [
        (f"{' '.join(chance.sample(hosts, 3))} ", text.strip(), f" {chance.choice(hosts)}") for text in NEWS[:1000]
    ]
    verdicts = detector.detect_many(["".join(part) for part in parts])
    assert np.mean([not verdict.watermarked for verdict in verdicts]) <= 0.003
    beyond = []
    short = []
    for verdict, (before, output, _) in zip(verdicts, parts, strict=True):
        if verdict.source:
            edges = np.array([len(before) - verdict.source.char_start, verdict.source.char_end - len(before + output)])
            beyond.append(edges.clip(min=0).sum())
            short.append(-edges.clip(max=0).sum())
    assert len(beyond) >= 995
    assert np.mean(np.greater(beyond, 30)) <= 0.01
    assert np.mean(np.greater(short, 30)) <= 0.01


def test_a_document_is_read_once_to_place_all_of_its_sources(profile, news_bag):
    detector = Detector(replace(profile, decision=DecisionSettings(windows=False)), news_bag)
    pages = [f"{NEWS[number].strip()}\n{PROSE[number]}\n" for number in range(300)]
    document = "".join(pages)
    with mock.patch.object(Locator, "places", autospec=True, side_effect=Locator.places) as places:
        sources = detector.detect(document).sources
    assert places.call_count == 1
    assert len(sources) >= 297
    assert all(abs(source.char_start - document.index(pages[source.id])) < 100 for source in sources)
