"""Sources against real logs of chat models, where independent answers to one question share much."""

import pytest

from benchmarks.source_cases import Case, copies_of
from benchmarks.sources import rates
from sigcore import Detector, Document, learn
from stream.config import load_config
from tests.reference.data import corpus, records, reference


def logged(name):
    return [Document(r["text"], prompt=r["prompt"], id=r["id"]) for r in records(f"outside/{name}")]


def chat_cases(variant):
    chosen = [r for r in records("outside/chat-synthid-documents") if r["meta"]["variant"] == variant]
    return [Case(r["text"], [r["meta"]["source"]] if r["meta"]["source"] else []) for r in chosen]


def independent_answers():
    return [Case(record["text"], []) for record in records("outside/answers-independent")]


@pytest.fixture(scope="module")
def chat():
    return Detector(load_config(reference("outside/chat-synthid.toml")).detector("default").profile)


@pytest.mark.parametrize("models", ["", "gpt-4o-2024"], ids=["eight answers to a question", "one"])
@pytest.mark.parametrize("kind", ["news", "code"])
def test_other_models_answers_are_named_and_flagged_within_the_budget(chat, models, kind):
    log = [output for output in logged("answers-log") if output.id.startswith(models)]
    chat.use(learn(chat, log, corpus(f"{kind}-human-calibrate")))
    assert max(rates(chat, log, independent_answers())) <= 0.01


@pytest.mark.parametrize("wrong_labels", [0, 5])
def test_copies_and_rewordings_are_named(chat, wrong_labels):
    log = logged("answers-log") + logged("chat-synthid-log")
    natural = [document.text for document in corpus("news-human-calibrate")]
    for number in range(wrong_labels):
        natural[number] += f"\n{log[number].text}"
    chat.use(learn(chat, log, natural))
    cases = copies_of(chat, log) | {name: chat_cases(name) for name in ("through Spanish", "through Chinese")}
    floors = {"exact copies": 0.99, "through Chinese": 0.5}
    for name, own in cases.items():
        assert rates(chat, log, own).named >= floors.get(name, 0.9), name
    assert rates(chat, log, chat_cases("independent")).named <= 0.01


def test_what_a_strongly_marked_log_recites_is_flagged_as_without_it(chat):
    recited = [document.text for document in corpus("news-human-test")[:100]]
    log = logged("chat-synthid-log") + [Document(text, prompt="Recite it.", id=n) for n, text in enumerate(recited)]
    cases = [Case(text, []) for text in recited] + chat_cases("independent, factual")
    bag = learn(chat, log, corpus("news-human-calibrate"))
    chat.use(bag.only(()))
    without = rates(chat, log, cases)
    chat.use(bag)
    assert rates(chat, log, cases).flagged <= without.flagged + 0.01


@pytest.mark.parametrize(
    ("name", "most_wrong"),
    [
        ("translations-de", 0.02),
        ("translations-zh", 0.02),
        ("translations-ru", 0.02),
        ("russian", 0.01),
        ("sums", 0.01),
    ],
)
def test_other_versions_are_not_named_and_shortened_copies_are(chat, name, most_wrong):
    log = logged(f"{name}-log")
    chat.use(learn(chat, log, corpus("news-human-calibrate")))
    assert rates(chat, log, [Case(r["text"], []) for r in records(f"outside/{name}-independent")]).named <= most_wrong
    copies = copies_of(chat, log)
    assert rates(chat, log, copies["exact copies"]).named >= 0.98
    if name != "sums":  # they are short, and restate their problems
        assert rates(chat, log, copies["20% of words deleted"]).named >= 0.95


@pytest.mark.parametrize("answers", [70, 400], ids=["32,000 tokens", "200,000"])
def test_one_very_long_output_is_no_source_of_other_answers(chat, answers):
    parts = [output.text for output in logged("answers-log") if output.id.startswith("gpt-4o-2024")][:answers]
    log = [Document("\n\n".join(parts), prompt="Answer all of these.", id="all")]
    chat.use(learn(chat, log, corpus("news-human-calibrate")))
    assert rates(chat, log, independent_answers()).named <= 0.01
    assert rates(chat, log, [Case(part, ["all"]) for part in parts if len(part) > 500]).named >= 0.99
