import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.pages.folding import folded
from stream.pages.shared_words import Passage, shared_words
from stream.pages.words import in_whole_words
from tests.support.rewriting import reworded, shortened
from tests.support.texts import human_texts

SENTENCE = "The harbour's well-known lighthouse was finally restored by local volunteers"


def marks(one, other, **options):
    both = shared_words(Passage(one), Passage(other), **options)
    return [[piece.text for piece in own.pieces() if piece.marks] for own in both]


@pytest.mark.parametrize(
    "changed",
    [
        SENTENCE.upper(),
        SENTENCE.replace("'", "\u2019").replace(" was ", ", was: "),
        SENTENCE.replace("finally", "**final**ly").replace("local", "[local](https://example.org/a/b)"),
        SENTENCE.replace(" was ", "\n1. was\n> "),
        textwrap.fill(SENTENCE, 20),
        SENTENCE.replace("lighthouse", "light-\r\nhouse"),
        SENTENCE.replace("o", "o\u200b").replace("ll", "l\u00adl").replace(" ", "\u00a0"),
        SENTENCE.replace("a", "\u0430").replace("o", "\u043e").replace("T", "\u0422"),
        SENTENCE.replace("fi", "\ufb01"),
    ],
    ids=["case", "punctuation", "markdown", "list", "wraps", "hyphens", "invisible", "look-alikes", "ligature"],
)
def test_a_change_of_form_leaves_all_words_shared(changed):
    assert marks(changed, f"Before. {SENTENCE}. After.") == [[changed], [SENTENCE]]


def test_a_chance_pair_is_not_marked_and_three_words_are():
    assert marks("One of the cats sat down here.", "Most of the dogs sat down here!") == [["sat down here"]] * 2


@pytest.mark.parametrize(
    ("shared", "chance"),
    [("港口的灯塔终于修好了", "我们"), ("みなとのとうだいがなおりました", "です"), ("ประภาคารได้รับการบูรณะแล้ว", "และ")],
    ids=["chinese", "japanese", "thai"],
)
def test_a_script_without_spaces_is_marked_by_its_characters(shared, chance):
    wrapped = f"{shared[:4]}\n{shared[4:]}"
    assert marks(f"{chance}甲。{wrapped}", f"{shared}。乙{chance}") == [[wrapped], [shared]]


def test_composed_and_decomposed_letters_are_the_same():
    assert all(marks("un cafe\u0301 tre\u0300s fort", "Un café très fort"))


def test_an_edited_copy_is_marked_in_runs_and_a_rewording_in_its_long_words():
    original = Passage(human_texts("prose").test[0])
    assert shared_words(Passage(shortened(original.text)), original)[0].share > 0.9
    rewording = reworded(SENTENCE.replace("well-known", "old"))
    assert marks(rewording, SENTENCE) == [[], []]
    assert marks(rewording, SENTENCE, single_words=True)[1] == [
        "harbour's",
        "lighthouse",
        "finally restored",
        "volunteers",
    ]


def test_in_a_long_text_common_phrases_are_marked_only_around_the_passage():
    filler = "".join(f"Word{number} is one of the rest{number}. " for number in range(300))
    passage = f"{SENTENCE}, and became one of the sights"
    stretch, long = marks(passage, f"{filler}{passage}. {filler}")
    assert (stretch, passage in long, len(long) < 40) == ([passage], True, True)


def test_long_runs_are_marked_however_far_apart_they_are():
    other = "Ferries now leave every hour from the northern pier in summer"
    assert marks(f"{SENTENCE}. {other}", f"{SENTENCE} {'x ' * 5000}{other}")[1] == [SENTENCE, other]


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["a ", "a", " ", "](", "a\u200b", "\u200b", "a-\n", "字", "a\u0430 ", "\n", "a*"])
def test_a_long_repetition_takes_no_quadratic_time(unit):
    """The suite's timeout would end one that did."""
    text = "a" + unit * 100_000
    for own in shared_words(Passage(text), Passage(text[:50_000]), single_words=True):
        assert "".join(piece.text for piece in own.pieces()) == own.passage.text


@given(st.text("ab \n-*\u200b\u0430\u0301字のก"), st.text(), st.booleans())
def test_marking_changes_no_text(one, other, single_words):
    for own in shared_words(Passage(one + other), Passage(other + one), single_words):
        assert "".join(piece.text for piece in own.pieces()) == own.passage.text


@pytest.mark.parametrize(("start", "end", "stretch"), [(6, 10, "two three"), (3, 8, "two"), (None, 2, "one")])
def test_a_stretch_is_widened_only_to_finish_its_words(start, end, stretch):
    assert in_whole_words("one two three four", start, end) == stretch


def test_only_a_long_text_is_folded_and_never_near_a_mark():
    def pieces(filler):
        return folded(shared_words(Passage(SENTENCE), Passage(f"{filler}{SENTENCE} {filler}"))[1].pieces())

    assert [piece.marks for piece in pieces("so " * 1000)] == [[], ["shared"], []]
    long = pieces("so " * 10_000)
    assert [piece.marks for piece in long] == [[], ["folded"], [], ["shared"], [], ["folded"], []]
    assert "".join(piece.text for piece in long) == f"{'so ' * 10_000}{SENTENCE} {'so ' * 10_000}"
