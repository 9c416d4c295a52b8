"""Where a prompt dictates its answer, a person who is given the same task writes nearly the same."""

import json
import random
import re
import textwrap

import numpy as np
import pytest

from sigcore import Document, learn
from sigcore.detector import engine_of
from sigcore.evaluation.edits import delete_words, sentences
from sigcore.scoring.echoes import FOLLOWS_PROMPT
from tests.support.rewriting import reworded
from tests.support.texts import edited, human_texts, sample_texts

NEWS = sample_texts("news-watermarked")
PROSE = human_texts("prose").test
ORIGINALS = ["\n".join(line.strip() for line in sentences(text) if line.strip()) for text in PROSE[:150]]
CYRILLIC = str.maketrans("abcdefghijklmnopqrstuvwxyz", "абцдефгхийклмнопярстувшщыз")


def translated(text, translator):
    """Into a made-up language, in which translators choose differently for a third of the words, as German ones do."""

    def word(found):
        is_chosen = random.Random(found[0]).random() < 1 / 3
        letters = random.Random(f"{found[0]}{translator * is_chosen}").choices("abcdefghijklmnop", k=len(found[0]))
        return "".join(letters).translate(CYRILLIC)

    return re.sub("[a-z]+", word, text.lower())


def named(detector, texts):
    return [verdict.source and verdict.source.id for verdict in detector.detect_many(texts)]


def share_named(detector, texts):
    return np.mean([source is not None for source in named(detector, texts)])


def share_dictated(detector, outputs):
    evidence = engine_of(detector).scorer.usable_evidence(outputs, logged=True)
    return np.mean(np.bitwise_or.reduceat(evidence.echoes, evidence.offsets[:-1]) & FOLLOWS_PROMPT > 0)


PROMPTS = {
    "alone": lambda original, _: f"Translate this.\n{original}",
    "between instructions": lambda original, n: f"{NEWS[n]}\n\n{original}\n\nKeep the tone, and translate it.",
    "after other turns": lambda original, n: f"{PROSE[n + 200]}\n{translated(PROSE[n + 200], 1)}\n{original}",
    "wrapped": lambda original, _: f"Translate this.\n{textwrap.fill(original, 60)}",
    "after a very long one": lambda original, _: "\n".join([*NEWS[:60], original]),
}


@pytest.mark.parametrize("prompt", PROMPTS)
def test_another_translation_has_no_source_and_a_shortened_copy_has(detector, prompt):
    outputs = [translated(original, 1) for original in ORIGINALS]
    others = [translated(original, 2) for original in ORIGINALS]
    prompts = [PROMPTS[prompt](original, number) for number, original in enumerate(ORIGINALS)]
    detector.use(learn(detector, [Document(text, prompt=own) for text, own in zip(outputs, prompts, strict=True)], []))
    assert share_named(detector, others) <= 0.02
    shortened = edited(outputs, lambda text, chance: delete_words(text, chance, 0.2))
    assert np.mean(np.equal(named(detector, shortened), range(len(outputs)))) >= 0.95


ANSWERS = {
    "with notes": lambda original, n: f"Here it is:\n\n{translated(original, 1)}\n\nNotes:\n{NEWS[n][:400]}",
    "beside the original": lambda original, _: "\n".join(f"{o}\n{translated(o, 1)}" for o in original.split("\n")),
    "in two versions": lambda original, _: f"{translated(original, 1)}\n\nOr:\n{translated(original, 1)[::-1]}",
}


@pytest.mark.parametrize("answer", ANSWERS)
def test_a_translation_is_told_among_other_words(detector, answer):
    logged = [Document(ANSWERS[answer](text, n), prompt=f"Translate this.\n{text}") for n, text in enumerate(ORIGINALS)]
    detector.use(learn(detector, logged, []))
    assert share_named(detector, [translated(original, 2) for original in ORIGINALS]) <= 0.02


def test_the_same_translations_would_be_named_as_free_answers(detector):
    detector.use(learn(detector, [Document(translated(original, 1), prompt="Write.") for original in ORIGINALS], []))
    assert share_named(detector, [translated(original, 2) for original in ORIGINALS]) > 0.9


def table(chance):
    words = sorted(set(re.findall("[a-z]{4,}", " ".join(PROSE[:50]))))
    keys = chance.sample(words, 4)
    rows = [[chance.choice(words), str(chance.randrange(9999)), *chance.sample(words, 2)] for _ in range(12)]
    return "\n".join(map(",".join, [keys, *rows])), [dict(zip(keys, row, strict=True)) for row in rows]


REMARK = "Each row became an object, whose keys come from your header. Let me know if you would like anything changed!"


@pytest.mark.parametrize(("remark", "sort_keys"), [("", False), (REMARK, False), (REMARK, True)])
def test_a_conversion_is_no_source_even_of_the_same_text(detector, remark, sort_keys):
    chance = random.Random(0)
    tables = [table(chance) for _ in range(40)]
    converted = [json.dumps(rows, indent=2, sort_keys=sort_keys) for _, rows in tables]
    answers = [f"Here is the JSON:\n{text}\n{remark}" for text in converted]
    detector.use(learn(detector, [Document(answer, prompt="Make up some data.") for answer in answers], []))
    assert share_named(detector, converted) == 1
    logged = [Document(answer, prompt=f"As JSON:\n{csv}") for answer, (csv, _) in zip(answers, tables, strict=True)]
    detector.use(learn(detector, logged, []))
    assert share_named(detector, converted) == 0


def ported(program, style):
    program = re.sub(r"(?m)^( *)def (\w+)\(self,? ?(.*)\):", rf"\1{style} \2(\3) {{", program)
    program = re.sub(r"(?m)^( *)(if|while|for) (.*):$", r"\1\2 (\3) {", program)
    for python, other in {"self.": "this.", "None": "null", " and ": " && ", "raise ": "throw new "}.items():
        program = program.replace(python, other)
    return re.sub(r"(?m)^( *)(\w+) = ", rf"\1{'let' if style == 'function' else 'const'} \2 = ", program)


def test_another_port_of_a_program_has_no_source(detector):
    programs = human_texts("code").test[:200]
    logged = [Document(ported(program, "function"), prompt=f"Port this.\n{program}") for program in programs]
    detector.use(learn(detector, logged, []))
    assert share_named(detector, [ported(program, "static") for program in programs]) <= 0.02


def test_a_free_answer_to_a_long_prompt_is_still_named_when_reworded(detector):
    answers = [f"{NEWS[number]}\n{NEWS[number + 200]}" for number in range(100)]
    questions = [f"{PROSE[n]}\n{PROSE[n + 100]}\n{' '.join(answers[n].split()[:8])}?" for n in range(100)]
    logged = [Document(answer, prompt=question) for answer, question in zip(answers, questions, strict=True)]
    assert share_dictated(detector, logged) <= 0.05
    detector.use(learn(detector, logged, []))
    assert share_named(detector, list(map(reworded, answers))) >= 0.9
