from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigcore import DecisionSettings, Detector, Document, learn
from sigcore.text.reading import read
from sigcore.text.tokenizer import Tokenizer
from tests.support.forms import FORMS, decomposed
from tests.support.rates import assert_within
from tests.support.texts import flagged, human_texts, sample_texts

NEWS = sample_texts("news-watermarked")


@pytest.fixture(scope="module")
def tokenizer(samples):
    return Tokenizer(str(samples))


@pytest.fixture(scope="module")
def as_given(profile):
    return Detector(replace(profile, decision=DecisionSettings(undo_changes=False)))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_changed_text_keeps_its_recall_and_its_baseline_stays_as_given(detector, as_given, form):
    name, change = FORMS[form]
    changed = list(map(change, NEWS[:150]))
    verdicts, untouched = detector.detect_many(changed), as_given.detect_many(changed[:20])
    assert np.mean([verdict.watermarked for verdict in verdicts]) >= 0.85 * flagged(detector, NEWS[:150]).mean()
    assert np.mean([name in (verdict.reading or ()) for verdict in verdicts]) > 0.9
    assert [verdict.baseline for verdict in verdicts[:20]] == [verdict.baseline for verdict in untouched]
    assert {verdict.reading for verdict in untouched} == {None}


def test_human_text_in_every_form_stays_within_the_budget(detector):
    texts, changes = human_texts("prose").test, [change for _, change in FORMS.values()]
    assert_within(0.01, flagged(detector, [changes[n % len(changes)](text) for n, text in enumerate(texts)]))


@pytest.mark.parametrize("name", ["news-watermarked", "code-watermarked"])
def test_what_the_model_wrote_is_nearly_always_left_alone(tokenizer, name):
    assert len(read(sample_texts(name), tokenizer)) < 0.02 * len(sample_texts(name))


@pytest.mark.parametrize(
    "text",
    [
        "Сор у ворот, а роса на траве. Он купил iPhone и сказал: «Хорошо».",
        "Ο καιρός είναι καλός και το όνομα του σκύλου είναι Max.",
        "من می\u200cخواهم به خانه\u200cی دوستم بروم و کتاب\u200cها را ببینم\u200f.",
        "วันนี้\u200bอากาศ\u200bดี\u200bมาก\u200bเรา\u200bจะ\u200bทำ\u200bงาน",
        "क्\u200dष और र्\u200dय हिन्दी में लिखे जाते हैं",
        "Family 👩\u200d👩\u200d👧 ❤\ufe0f\u200d🔥 1\ufe0f\u20e3 👍🏽 "
        "🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
        "\u3000\u3000今天天气很好，我们去公园（ＡＢＣ区）玩！你呢？",
        "Il a dit\xa0: «\xa0bonjour\xa0»\xa0!",
        "It costs ½ of 10 m² … about 5 µm of α-helix™.",
        "def f(x):\n    a  = 1  # one\n    bb = 2  # two\n    return '<b>' + a + '</b>'  # bold\n",
        "Use this:\n```html\n<p>Hello &amp; welcome</p><p>Bye</p>\n```\n",
        "- the first item of a list that is about as long\n"
        "- as the second item of the list, and so is\n- the third item that follows it right here\n",
        "The moon is low above the hill,\nAnd all the sleeping town is still;\nNo wind,\nNo bell, no mill.\n",
        "Steps:\n\n1. Boil the water\n\n   Use a large pot, so that the pasta has room.\n\n2. Add salt\n",
        "As the poet said:\n\n> Hope is the thing with feathers.\n> It perches in the soul.\n\nShe was right.",
        "    if not items:\n        raise ValueError('there are no items in the list')\n    total = sum(items)\n",
        "The area is \\frac{a}{b} \\times \\nu, where \\beta and \\rho are as before, and all of the other "
        "letters stand for lengths that were measured in the first part.",
        '{"name": "Box", "size": 3, "note": "It says \\"fragile\\".\\nKeep it dry.", "tags": ["a", "b"]}',
    ],
    ids=[
        "russian",
        "greek",
        "persian",
        "thai",
        "hindi",
        "emoji",
        "chinese",
        "french",
        "signs",
        "code",
        "fenced",
        "list",
        "verse",
        "paragraph in a list",
        "markdown quotation",
        "indented code",
        "latex",
        "structured output",
    ],
)
def test_real_writing_stays_as_it_is(tokenizer, text):
    assert read([text], tokenizer) == {}


@pytest.mark.parametrize(
    ("original", "change"),
    [
        ("Le café de la forêt était déjà fermé à côté de l'église.", decomposed),
        ("Сегодня хорошая погода, и мы пойдём гулять по городу.", lambda text: text.replace("о", "o")),
        ("if a:\n    b = c + d\n    return b\n", FORMS["doubled spaces"][1]),
        (
            "if a < b:\n    c = 'd'\n    return c",
            lambda text: "<pre>" + text.replace("<", "&lt;").replace("'", "&#39;") + "</pre>",
        ),
    ],
    ids=["decomposed", "latin in russian", "doubled code", "code on a page"],
)
def test_other_languages_and_code_are_restored_exactly(tokenizer, original, change):
    assert read([change(original)], tokenizer)[0].text == original


@pytest.mark.parametrize(
    ("broken", "joined"),
    [
        ("the validi-\nty of it", "the validity of it"),
        ("an open-\nminded view", "an open-minded view"),
        ("the anti-\nAmerican mood", "the anti-American mood"),
        ("a 10-\nyear plan", "a 10-year plan"),
        ("short-\nand long-term plans", "short- and long-term plans"),
        ("to re-sign is to re-\nsign", "to re-sign is to re-sign"),
        ("Zorblat met Zor-\nblat", "Zorblat met Zorblat"),
        ("a well\xad\nbeing study", "a wellbeing study"),
    ],
)
def test_a_broken_word_is_joined_and_a_compound_keeps_its_hyphen(tokenizer, broken, joined):
    assert read([broken], tokenizer)[0].text == joined


def test_a_wrapped_passage_is_undone_in_a_long_text_that_is_not_wrapped(tokenizer):
    passage = " ".join(NEWS[3].split()[:100])
    around = " ".join(" ".join(NEWS[:20]).split())
    wrapped = FORMS["wrapped"][1](passage)
    assert read([f"{around}\n\n{wrapped}\n\n{around}"], tokenizer)[0].text == f"{around}\n\n{passage}\n\n{around}"


def test_any_text_is_read_the_same_alone_and_its_positions_stay_inside_it(tokenizer):
    pieces = st.sampled_from(
        [
            *" \n\r\xa0\u200b\u0301\u0430\uff41a<>&;\ud83d",
            "  ",
            "<p>",
            "</p>",
            "&amp;",
            "word ",
            "```",
            "-\n",
            "\n> ",
            "\\n",
            '"',
            "\ufb01",
            "a line of prose that is long enough to have been wrapped",
        ]
    )

    @given(st.lists(st.lists(pieces, max_size=30).map("".join), max_size=4))
    def check(texts):
        for number, reading in read(texts, tokenizer).items():
            assert read([texts[number]], tokenizer) == {0: reading}
            ((start, end),) = reading.in_original([(0, len(reading.text))])
            assert 0 <= min(start, end) <= max(start, end) <= len(texts[number])

    check()


@pytest.mark.parametrize("form", ["zero-width spaces", "html", "look-alikes"])
def test_a_source_points_into_the_original_text(detector, news_bag, tokenizer, form):
    detector.use(news_bag)
    change, prompt, host = FORMS[form][1], "Tell me the news of today.", human_texts("prose").test[0]
    before, output = prompt + change(host) + "\n", change(NEWS[7])
    text = before + output + "\n" + change(host)
    source = detector.detect(Document(text, prompt=prompt)).source
    assert source.id == 7
    assert abs(source.char_start - len(before)) + abs(source.char_end - len(before + output)) < 70
    assert (
        tokenizer.decode(tokenizer.encode([text])[0][source.start : source.end]).strip()
        in text[source.char_start - 5 : source.char_end + 5]
    )


def test_learning_reads_outputs_and_prompts_in_the_same_way(detector):
    hidden, originals = FORMS["no-break spaces"][1], human_texts("prose").test[:30]
    quoting = [Document(f"You wrote: {text}", prompt=hidden(text)) for text in originals]
    detector.use(learn(detector, [*map(hidden, NEWS[:30]), *quoting], sample_texts("news-natural")))
    assert flagged(detector, NEWS[:30]).all()
    assert sum(verdict.stage == "signature" and verdict.watermarked for verdict in detector.detect_many(originals)) == 0
