"""What the reviewer's page and the API say about sources."""

import jsonschema
import msgspec
import pytest

from sigcore import Detector, Document, Profile, save_bags
from sigcore.verdict import CAVEATS, Source, Span
from stream.pages.review import review_of
from tests.support.commands import TOY_PROFILE
from tests.support.http import ask, serving
from tests.support.rewriting import shortened
from tests.support.texts import KEY, sample_texts

CAVEAT = "A rewording does not by itself show a watermark."
TEXT = "One two. Three\n four. " + "Five " * 20


def source(name, kind, start, end, caveat=None):
    return Source(name, "signature", 20, 0, 9, start, end, kind, caveat)


def review(sources, text=TEXT, spans=None, **fields):
    plain = Detector(Profile(**TOY_PROFILE)).detect(range(100))
    verdict = msgspec.structs.replace(plain, source=sources[-1], sources=sources, spans=spans, note=None, **fields)
    return review_of(verdict, Document(text, None if text else range(100)), 0.01, None, verdict_only=False)


@pytest.mark.parametrize(
    ("kind", "words"), [("copy", "a copy"), ("edited", "an edited copy"), ("reworded", "a rewording")]
)
def test_the_kind_is_said_in_plain_words(kind, words):
    statements = review([source("a", kind, 0, 8)]).statements
    assert f"The underlined stretch is {words} of text from the logged output “a”." in statements
    assert (CAVEAT in statements) == (kind == "reworded")


def test_each_of_several_sources_is_marked_and_told_apart_by_its_opening():
    sources = [source("a", "copy", 0, 8), source("b", "reworded", 9, 21), source("c", "reworded", 15, len(TEXT))]
    shown = review(sources, spans=[Span(5.0, 0, 9, 4, 9)])
    assert [(piece.text, piece.marks) for piece in shown.pieces] == [
        ("One ", ["source", "copy"]),
        ("two.", ["span", "source", "copy"]),
        (" ", ["span"]),
        ("Three\n", ["source", "reworded"]),
        (" four.", ["source", "reworded"]),
        (TEXT[21:], ["source", "reworded"]),
    ]
    *about_sources, caveat = shown.statements[:4]
    openings = [statement.split("“")[1].split("”")[0] for statement in about_sources]
    assert openings == ["One two.", "Three four.", "four. Five Five Five Five Five Five Five…"]
    assert caveat == CAVEAT


@pytest.mark.parametrize(
    ("ids", "ending"),
    [("a", "the text holds a copy of a logged output"), ("ab", "parts of the text match several logged outputs")],
)
def test_the_headline_of_a_text_that_is_not_flagged_has_its_sources_too(ids, ending):
    assert review([source(name, "copy", 0, 8) for name in ids]).headline == f"No watermark was found, but {ending}"


@pytest.mark.parametrize("caveat", CAVEATS)
def test_a_caveat_comes_first_and_nothing_calls_the_text_a_copy(caveat):
    shown = review([source("a", "copy", 0, 8, caveat)])
    assert shown.headline.endswith("The text matches a logged output, but it may have come from elsewhere")
    assert shown.statements[:2] == [
        f"Caution about the match with “a”: {CAVEATS[caveat]}",
        "The underlined stretch matches text of the logged output “a”.",
    ]
    assert not any(words in " ".join(shown.statements) for words in ("copy", "from logged outputs"))


def test_a_caveat_casts_no_doubt_on_another_source():
    shown = review([source("a", "copy", 0, 8), source("b", "edited", 9, 21, "template")])
    assert shown.headline.endswith("several logged outputs, but some of it may have come from elsewhere")
    assert shown.statements[0].startswith("Caution about the match with “b”")
    assert shown.statements[1].endswith("is a copy of text from the logged output “a”.")


@pytest.mark.parametrize(("other", "is_unhelped"), [("recited", True), (None, False)])
def test_a_flag_is_said_to_be_unhelped_only_if_every_source_has_a_caveat(other, is_unhelped):
    sources = [source("a", "copy", 0, 8, "template"), source("b", "copy", 9, 21, other)]
    shown = review(sources, verdict="watermarked", watermarked=True)
    assert (shown.headline, CAVEATS["template"] in shown.statements[0]) == ("The watermark was found", True)
    assert ("No match with a logged output helped to find the watermark." in shown.statements) == is_unhelped


def test_the_share_that_stretches_cover_counts_overlaps_once():
    spans = [Span(5.0, 0, 2, 0, 10), Span(4.0, 5, 9, 50, 75)]
    shown = review([source("a", "copy", 0, 30), source("b", "copy", 20, 40)], "x" * 100, spans)
    assert "2 marked stretches cover 35% of the document. The edges of a stretch are estimates." in shown.statements
    assert "Text from logged outputs covers 40% of the document." in shown.statements
    assert sum(len(piece.text) for piece in shown.pieces if "span" in piece.marks) == 35


def test_token_ids_have_nothing_to_underline():
    statements = review([source("a", "copy", None, None)], text=None).statements
    assert statements[0] == "The stretch from token 0 to token 9 is a copy of text from the logged output “a”."


def test_sources_are_described_and_hidden_from_a_verdict_token(samples, news_bag, tmp_path):
    save_bags(tmp_path / "bag", {"default": news_bag})
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    logged = sample_texts("news-watermarked")
    document = {"text": f"{logged[3]}\n\n{shortened(logged[4])}"}
    with serving(tmp_path, {"profiles.default": profile}, tmp_path / "bag", token="full", verdict_token="bare") as at:
        full, bare = (ask(at, document, token).json for token in ("full", "bare"))
        full_review, bare_review = (ask(at, document, token, "/review").json for token in ("full", "bare"))
        components = ask(at, None, path="/openapi.json", method="GET").json["components"]

    assert [(found["id"], found["kind"]) for found in full["sources"]] == [(3, "copy"), (4, "edited")]
    jsonschema.validate(full, {"$ref": "#/components/schemas/Verdict", "components": components})
    kind = components["schemas"]["Source"]["properties"]["kind"]
    assert set(kind["enum"]) == {"copy", "edited", "reworded"}
    assert "does not by itself show a watermark" in kind["description"]
    assert "document's order" in components["schemas"]["Verdict"]["properties"]["sources"]["description"]

    assert set(bare) == {"id", "verdict", "watermarked"}
    assert sum("logged output “" in statement for statement in full_review["statements"]) == 2
    assert not any("logged" in statement for statement in bare_review["statements"])
    assert bare_review["pieces"] == [{"text": document["text"], "marks": []}]
