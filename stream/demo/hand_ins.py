"""Files that a person might hand in, made from the sample news."""

from typing import NamedTuple

from stream.demo.samples import LOGGED, sample
from stream.demo.word_file import word_file


class HandIn(NamedTuple):
    name: str
    media_type: str
    description: str
    content: bytes


def _texts(name: str) -> list[str]:
    return [record.document.text or "" for record in sample(name)]


def _edited_output(output: str) -> HandIn:
    kept = [word for number, word in enumerate(output.split(" "), 1) if number % 5]
    description = "a logged output with every fifth word deleted"
    return HandIn("edited.txt", "text/plain", description, " ".join(kept).encode())


def _essay(unmarked: list[str], never_logged: list[str], logged: str) -> HandIn:
    paragraphs = [*unmarked[:2], *never_logged, *unmarked[2:-1], logged, unmarked[-1]]
    media_type = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
    description = "unmarked text, an unlogged marked passage and a logged output"
    return HandIn("essay.docx", media_type, description, word_file(text.strip() for text in paragraphs))


def hand_ins() -> list[HandIn]:
    watermarked = _texts("news-watermarked")
    unmarked = _texts("news-natural")[-6:]  # the first ones calibrate
    never_logged = watermarked[LOGGED : LOGGED + 3]  # the mark is too weak to place one text among the others
    return [_edited_output(watermarked[0]), _essay(unmarked, never_logged, logged=watermarked[1])]
