import msgspec
import pytest

from sigcore import Detector, Document, Profile
from sigcore.hosting import CAVEATS, Source, Tokenizer
from stream.archive.entries import ArchivedVerdict, LoggedOutput, VerdictReview
from stream.caveats import IN_BRIEF
from stream.pages.case import case_of
from tests.support.commands import TOY_PROFILE
from tests.support.rewriting import reworded, shortened

CHECKED_AT = 1000.0
PASSAGE = "The harbour's old lighthouse was finally restored by a group of local volunteers in the spring"
OPENING = "My essay follows. "
ESSAY = Document(f"{OPENING}{PASSAGE}")
UNRELATED = "Ferries leave every hour from the northern pier."


@pytest.fixture(scope="module")
def tokenizer(samples):
    return Tokenizer(str(samples / "tokenizer.json"))


def verdict_on(document, kind="copy", start=0, caveat=None, **fields):
    places = (len(OPENING), len(document.text)) if document.text else (None, None)
    source = Source(7, "signature", 9, start, len(document.token_ids or ()), *places, kind, caveat)
    judged = msgspec.structs.asdict(Detector(Profile(**TOY_PROFILE)).detect(range(100)))
    judged |= {"source": source, "sources": [source], "time": CHECKED_AT, "check_id": "c"}
    return ArchivedVerdict(**judged, caller="a", sha256="", hashed="text", budget=0.01, document_kept=False, **fields)


def output(text=f"Certainly! {PASSAGE}.", prompt="Write about a harbour.", time=10.0, logged_at=20.0, **fields):
    return LoggedOutput(7, text, prompt, "customer-1", "model-1", time, logged_at, "default", **fields)


def evidence(*outputs, document=ESSAY, kind="copy"):
    return case_of(verdict_on(document or ESSAY, kind), document, {"7": outputs}, None).evidence[0]


def marked(pieces):
    return [piece.text for piece in pieces if "shared" in piece.marks]


def test_the_stretch_and_the_answer_are_marked_and_the_output_is_described():
    shown = evidence(output())
    assert (shown.id, shown.title) == ("7", "A copy of the logged output “7”")
    assert (marked(shown.stretch), marked(shown.output.answer), marked(shown.output.prompt)) == (
        [PASSAGE],
        [PASSAGE],
        [],
    )
    assert (shown.output.user, shown.output.model, shown.output.time) == ("customer-1", "model-1", 10.0)
    assert shown.warnings == []


@pytest.mark.parametrize(
    ("logged", "warning"),
    [
        (output(prompt=f"Proofread this: {PASSAGE}"), "The passage is in the prompt too."),
        (output(prompt=f"Go on: {PASSAGE[:49]}"), "Part of the passage is in the prompt too: 44% of its words."),
        (output(prompt=shortened(PASSAGE)), "Part of the passage is in the prompt too: 75% of its words."),
        (output(prompt=None), "No prompt was logged"),
        (output(prompt=[1, 2, 3]), "The prompt could not be compared"),
        (output(time=2000.0, logged_at=2001.0), "This output was made after the document was checked"),
        (output(time=2000.0, logged_at=2000.0), "This output was logged after the document was checked"),
        (output(UNRELATED), "This answer shares no run of words"),
    ],
)
def test_each_reason_for_doubt_is_stated(logged, warning):
    (stated,) = evidence(logged).warnings
    assert stated.startswith(warning)


def test_a_prompt_that_only_names_the_subject_does_not_hold_the_passage():
    shown = evidence(output(prompt="How did a group of people mend the old lighthouse in the spring?"))
    assert (shown.warnings, marked(shown.output.prompt)) == ([], [])


def test_a_rewording_is_marked_by_single_words_and_is_still_found_in_the_prompt():
    shown = evidence(output(prompt=PASSAGE), document=Document(OPENING + reworded(PASSAGE)), kind="reworded")
    assert "volunteers" in marked(shown.stretch)
    assert "single words" in shown.statements[1]
    assert shown.warnings[0].startswith("The passage is in the prompt too.")
    assert "restored by a group of local" in marked(shown.output.prompt)[0]


def test_of_outputs_with_one_id_the_closest_is_shown_and_else_one_from_before_the_check():
    shown = evidence(output(UNRELATED, time=30.0), output(time=3000.0), output(), output(UNRELATED))
    assert (shown.output.time, marked(shown.output.answer)) == (10.0, [PASSAGE])
    assert shown.statements[-1].startswith("4 logged outputs have this id.")
    assert evidence(output(time=3000.0), output(time=30.0), output(), document=None).output.time == 30.0


def test_a_missing_output_is_explained():
    assert evidence().output is None
    assert evidence().statements[0].startswith("The archive does not hold this output.")
    erasing = VerdictReview(outcome="withdrawn", erase=[7], reviewer="Ada", time=2000)
    (erased,) = case_of(verdict_on(ESSAY, review=erasing), ESSAY, {"7": [output()]}, None).evidence
    assert erased.output is None
    assert erased.statements[0].startswith("A reviewer has erased this output")


def test_without_the_document_the_output_is_shown_alone():
    case = case_of(verdict_on(ESSAY), None, {"7": [output(prompt=PASSAGE)]}, None)
    assert (case.has_document, case.in_words.pieces, case.evidence[0].stretch) == (False, [], None)
    assert case.in_words.statements[0].startswith("The stretch from character 18 to character")
    assert case.evidence[0].warnings[0].startswith("The logged answer is in the prompt too.")


def test_token_ids_are_decoded(tokenizer):
    opening, passage = (tokenizer._reference.encode(text).ids for text in (OPENING, PASSAGE))
    document = Document(token_ids=opening + passage)
    logged = {"7": [output(None, prompt=passage, token_ids=passage)]}
    case = case_of(verdict_on(document, start=len(opening)), document, logged, tokenizer)
    assert [piece.text for piece in case.in_words.pieces] == [OPENING, PASSAGE]
    (shown,) = case.evidence
    assert marked(shown.stretch) == marked(shown.output.answer) == marked(shown.output.prompt) == [PASSAGE]
    odd = case_of(case.verdict, document, {"7": [output(prompt=[-1, 2**40])]}, tokenizer)
    assert odd.evidence[0].output.prompt[0].text == f"-1 {2**40} "


def test_without_a_tokenizer_token_ids_are_compared_as_numbers():
    shown = evidence(output(prompt=[9], token_ids=[8, 1, 2, 3, 4]), document=Document(token_ids=[1, 2, 3, 4, 5]))
    assert (marked(shown.stretch), marked(shown.output.answer), shown.warnings) == (["1 2 3 4"], ["1 2 3 4"], [])
    assert shown.statements[-1].startswith("Token ids are shown as numbers")


@pytest.mark.parametrize("caveat", CAVEATS)
@pytest.mark.parametrize("outputs", [[output()], []])
@pytest.mark.parametrize("document", [ESSAY, None])
def test_a_caveat_is_stated_even_without_the_output_or_the_document(caveat, outputs, document):
    case = case_of(verdict_on(ESSAY, caveat=caveat), document, {"7": outputs}, None)
    (shown,) = case.evidence
    assert (shown.title, shown.warnings[0]) == ("A match with the logged output “7”", f"Caution: {IN_BRIEF[caveat]}.")
    assert CAVEATS[caveat] in case.in_words.statements[0]
