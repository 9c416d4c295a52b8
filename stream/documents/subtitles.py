"""What is spoken in subtitles: SubRip, WebVTT, YouTube's SBV and SubStation Alpha."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from stream.documents.charsets import decoded
from stream.documents.content import Content, damaged
from stream.documents.kinds import CUE_TIMES

_TIMES = re.compile(CUE_TIMES)
_NUMBER = re.compile(r"\s*\d+\s*")
_CUT_TIMES = re.compile(r"\d+:[\d:,. >-]*")
_NO_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
_DIALOGUE = re.compile(r"^Dialogue:(?:[^,\n]*,){9}(.*)", re.M)
_PHONETIC_GUIDE = re.compile(r"<rt>.*?(?:</rt>|(?=</ruby>))")
_LINE_BREAK = re.compile(r"<br\s*/?>|\\N")
# Only the tags that players know, since the text may hold "a < b" or a program.
_TAG = re.compile(
    r"</?(?:[biusc](?:\.[^\s<>]*)?|(?:v|lang|font|span|ruby)(?:[ .][^<>]*)?|\d+:[\d:.]+)>|\{\\[^}]*\}", re.I
)
_ENTITY = re.compile(r"&#?\w+;")
_DIRECTION = re.compile("[\u200e\u200f\u202a-\u202c]")
_UNSPACED = "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uff00-\uff9f]"
_BREAK_IN_UNSPACED = re.compile(f"(?<={_UNSPACED})\n(?={_UNSPACED})")
_WORD_START = re.compile(rf"(?<!\S)\S|{_UNSPACED}")
_ROLLING_SHARE = 1 / 3  # of the cues start with the end of the one before
_LONGER_THAN_CHANCE = 8  # characters


def _is_label(lines: Sequence[str], at: int, is_web: bool) -> bool:
    """Whether the line numbers or names a cue."""
    following = next((line for line in lines[at + 1 : at + 3] if line.strip()), "")
    starts_block = at == 0 or not lines[at - 1].strip()
    if _TIMES.match(following) and following is lines[at + 1]:
        return (is_web and starts_block) or bool(_NUMBER.fullmatch(lines[at]))
    is_cut_off = at >= len(lines) - 2 and (not following or bool(_CUT_TIMES.fullmatch(following)))
    return starts_block and (is_cut_off or bool(_TIMES.match(following))) and bool(_NUMBER.fullmatch(lines[at]))


def _timed_cues(text: str) -> Iterator[str]:
    """A cue goes on after a blank line, as it does when a text with paragraphs was cut up."""
    lines = text.strip().split("\n")
    is_web = text.lstrip().startswith("WEBVTT")
    cue: list[str] = []
    is_spoken = False
    for at, line in enumerate(lines):
        if _TIMES.match(line):
            yield "\n".join(cue)
            cue, is_spoken = [], True
        elif is_web and _NO_CUE.match(line) and not (at and lines[at - 1].strip()):
            is_spoken = False
        elif is_spoken and not _is_label(lines, at, is_web):
            cue.append(line)
    if len(cue) > 1 and _CUT_TIMES.fullmatch(cue[-1]):
        cue.pop()
    yield "\n".join(cue)


def _cues(text: str) -> list[str]:
    if text.lstrip().startswith("[Script Info]"):
        return [cue.replace("\\n", " ").replace("\\h", " ") for cue in _DIALOGUE.findall(text)]
    if not text.lstrip().startswith("WEBVTT") and not any(map(_TIMES.match, text.split("\n"))):
        raise damaged("file of subtitles", "it has no cue with its times")
    return list(_timed_cues(text))


def _spoken(cue: str) -> str:
    bare = _TAG.sub("", _PHONETIC_GUIDE.sub("", _LINE_BREAK.sub("\n", cue)))
    plain = _DIRECTION.sub("", _ENTITY.sub(lambda entity: html.unescape(entity[0]), bare))
    return "\n".join(filter(None, (" ".join(line.split()) for line in plain.split("\n"))))


def _on_one_line(text: str) -> str:
    return _BREAK_IN_UNSPACED.sub("", text).replace("\n", " ")


def _repeated(earlier: str, later: str) -> int:
    """How many characters at the start of a cue were the end of the one before."""
    ends = (earlier[word.start() :] for word in _WORD_START.finditer(earlier))
    for end in filter(later.startswith, ends):
        rest = later[len(end) :]
        if end == earlier or not rest[:1].isalnum() or re.match(_UNSPACED, rest):
            return len(end)
    return 0


def _joined(cues: Sequence[str]) -> str:
    """Rolling captions show each line several times. In others, a repeat was spoken."""
    repeats = [_repeated(earlier, later) for earlier, later in pairwise(cues)]
    is_rolling = sum(length >= _LONGER_THAN_CHANCE for length in repeats) > _ROLLING_SHARE * len(repeats)
    if not is_rolling:
        return "\n".join(cues)
    return cues[0] + "".join(
        cue[length:] if length else f"\n{cue}" for cue, length in zip(cues[1:], repeats, strict=True)
    )


def read_subtitles(data: bytes, charset: str | None) -> Content:
    text = decoded(data.replace(b"\r\r\n", b"\n"), charset).replace("\ufeff", "").rstrip("\x1a")
    cues = [_on_one_line(spoken) for spoken in map(_spoken, _cues(text)) if spoken]
    return Content(_on_one_line(_joined(cues)))
