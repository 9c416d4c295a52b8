"""What is read from subtitles."""

import pytest

from stream.documents.content import Limits, Unreadable
from stream.documents.kinds import kind_by_content
from stream.documents.sandbox import Job
from tests.support.reading import content_of

LIMITS = Limits(max_unpacked_bytes=100_000, max_pages=5, max_read_seconds=1, max_read_mib=1, max_record_bytes=10_000)
TIMES = "00:00:01,000 --> 00:00:02,500"
WEB_TIMES = "00:01.000 --> 00:02.500 align:start position:0%"


def srt(*cues):
    return "".join(f"{number}\n{TIMES}\n{cue}\n\n" for number, cue in enumerate(cues, 1))


def vtt(*cues):
    return "WEBVTT\nKind: captions\n\n" + "".join(f"{WEB_TIMES}\n{cue}\n\n" for cue in cues)


def spoken(data):
    return content_of(Job(kind_by_content(data), data), LIMITS).text


READ = {
    "wrapped lines": (srt("One line\nand another", "go on."), "One line and another go on."),
    "numbers that are spoken": (srt("It was in\n1984", "42", "days."), "It was in 1984 42 days."),
    "a paragraph in a cue": (srt("One.\n\nTwo.", "Three."), "One. Two. Three."),
    "no blank lines": (srt("One", "two").replace("\n\n", "\n"), "One two"),
    "blank lines everywhere": (srt("One", "two").replace("\n", "\n\n"), "One two"),
    "no numbers": (f"{TIMES}\nOne\n\n{TIMES} X1:1 X2:2\ntwo", "One two"),
    "an empty cue": (srt("One", "", "two"), "One two"),
    "cut off in the times": (srt("One", "two")[:-15], "One"),
    "tags": (srt('{\\an8}<I>If</I> <font color="red">a < b</font> &amp; <div>&copy'), "If a < b & <div>&copy"),
    "a repeat that is spoken": (srt("No.", "No.", "I said no."), "No. No. I said no."),
    "Japanese": (srt("今日は\nいい", "天気です。"), "今日はいい天気です。"),
    "blocks and names": (
        f"WEBVTT - A talk\n\nSTYLE\n::cue {{ color: red }}\n\nREGION\nid:a\n\nintro\n{WEB_TIMES}\nNOTE the first\n\n"
        f"NOTE unsure\nof this\n\na1/2-0\n{WEB_TIMES}\n<v.loud Host>word &lt;b&gt;.</v>\n\nNOTE\nend",
        "NOTE the first word <b>.",
    ),
    "a phonetic guide": (vtt("<ruby>東京<rt>とうきょう</rt></ruby>へ"), "東京へ"),
    "rolling lines": (
        vtt(
            " \nwe<00:00:01.200><c> start here</c>", "we start here\n ", "we start here\nand go on", "and go on\nto it"
        ),
        "we start here and go on to it",
    ),
    "growing lines": (vtt("we", "we start here", "we start here and", "start here and go"), "we start here and go"),
    "SBV": ("0:00:01.000,0:00:02.000\nOne\n\n0:00:02.000,0:00:03.000\ntwo\n", "One two"),
    "SubStation Alpha": (
        "[Script Info]\nTitle: T\n\n[Events]\nComment: 0,0:00:01.00,0:00:02.00,A,,0,0,0,,No\n"
        "Dialogue: 0,0:00:01.00,0:00:02.00,A,,0,0,0,,{\\i1}One,\\Ntwo\n",
        "One, two",
    ),
}


@pytest.mark.parametrize(("source", "text"), READ.values(), ids=READ)
def test_what_is_spoken_is_read(source, text):
    assert spoken(source.encode()) == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("form", [srt, vtt])
def test_any_usual_encoding_and_line_end_is_read(form, line_end, encoding):
    assert spoken(form("Un café", "noir.").replace("\n", line_end).encode(encoding)) == "Un café noir."


@pytest.mark.parametrize("text", ["9:00 --> 10:30 Breakfast", "1\nIntroduction", "WEBVTTs are files.", f"So:\n{TIMES}"])
def test_a_text_is_not_taken_for_subtitles(text):
    assert kind_by_content(text.encode()) is None


@pytest.mark.parametrize(("data", "cause"), [(b"Just words.", "no cue"), (b"WEBVTT\n\nNOTE none", "no text")])
def test_subtitles_without_cues_are_refused(data, cause):
    with pytest.raises(Unreadable, match=cause):
        content_of(Job("subtitles", data), LIMITS)
