"""The lines of a PDF's page in scripts that run from the right, or whose letters join and change places.

PDFium's own order and spaces are wrong for these, so its characters are laid out anew from where they are drawn.
"""

import codecs
import ctypes
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise, takewhile
from typing import Any, NamedTuple

import pypdfium2.raw as raw
import regex

from stream.documents.pdf_bidi import in_reading_order, is_right_to_left, kind, leans_right
from stream.documents.pdf_fonts import UNKNOWN
from stream.documents.pdf_glyphs import Box, Characters, line_height, upright, whole_characters
from stream.documents.pdf_lines import SAME_ROW, Line
from stream.documents.pdf_margins import Row, row
from stream.documents.pdf_objects import Drawn, address, setting

# From Hebrew to Myanmar, Khmer, and the presentation forms of Hebrew and Arabic
COMPLEX_SCRIPT = regex.compile(r"[\u0590-\u109f\u1780-\u17ff\ufb1d-\ufdff\ufe70-\ufefc]")

# These are in heights of a line.
_SPACE = 0.17  # the least gap between two words
_TOUCHING = 0.02  # the widest gap that comes of rounding
_KERNING = 0.15  # how far a letter may start behind the one that was drawn before it
_STROKE = 0.15  # the thickest one that joins two letters
_SLOPE = 1.5  # how far above the next letter a word in Nastaliq may end

_MARK_FROM_THE_RIGHT = regex.compile(r"[\u0300-\u08ff]")
_MARKS = regex.compile(r"\p{Mn}+")
_ARABIC = regex.compile(r"\p{Arabic}")
_STRETCH = regex.compile(r"(?<=[\p{Arabic}&&\p{Lo}]\p{Mn}*)\u0640+(?=\p{Mn}*[\p{Arabic}&&\p{Lo}])", regex.V1)
_LEFT_VOWEL = r"[\p{InPC=Left}]"
_VOWEL_OPENS_WORD = regex.compile(rf"(?<!\S){_LEFT_VOWEL}\p{{InSC=Consonant}}")
_VOWEL_FIRST = regex.compile(
    rf"({_LEFT_VOWEL})((?:\p{{L}}\p{{InSC=Nukta}}?(?!\u0bcd)\p{{ccc=9}})*\p{{L}}\p{{InSC=Nukta}}?)"
)
_LIGATURES = {unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB1D, 0xFEFD)}


class Span(NamedTuple):
    """Pieces of text for which the file states what they say, as `ActualText`."""

    text: str | None
    pieces: list[Drawn]


@dataclass
class _Cluster:
    """Characters that are drawn as one, in reading order."""

    text: str
    start: float
    left: float
    right: float
    baseline: float
    height: float
    degrees: int
    place: int | None = None  # of its last character, if PDFium can be trusted with the space after it


def _actual_text(piece: Drawn) -> tuple[Any, str] | None:
    """The outermost mark that has one."""
    size = ctypes.c_ulong()
    for at in range(raw.FPDFPageObj_CountMarks(piece.handle)):
        mark = raw.FPDFPageObj_GetMark(piece.handle, at)
        if raw.FPDFPageObjMark_GetParamBlobValue(mark, b"ActualText", None, 0, size):
            buffer = (ctypes.c_ubyte * size.value)()
            raw.FPDFPageObjMark_GetParamBlobValue(mark, b"ActualText", buffer, size.value, size)
            data = bytes(buffer)
            is_wide = data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE))
            encoding = "utf-16" if is_wide else "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "latin-1"
            return mark, data.decode(encoding, "replace")
    return None


def take_spans(pieces: Sequence[Drawn]) -> list[Span]:
    """It takes their texts off the page, so that PDFium tells where each glyph stands."""
    spans: list[Span] = []
    last = None
    for piece in pieces:
        mark, text = _actual_text(piece) or (None, None)
        if mark and address(mark) == last:
            spans[-1].pieces.append(piece)
        else:
            spans.append(Span(text, [piece]))
        last = address(mark)
    for piece in (piece for span in spans if span.text is not None for piece in span.pieces):
        while found := _actual_text(piece):
            mark, _ = found
            if not raw.FPDFPageObj_RemoveMark(piece.handle, mark):
                break
    return spans


def _runs_leftwards(text: str) -> bool:
    return kind(text) in "RA"


def _ligature(text: str) -> str:
    """PDFium turns a glyph's letters around, unless the font names the glyph by a ligature's own code."""
    is_in_order = not _runs_leftwards(text) or (text in _LIGATURES and text[::-1] not in _LIGATURES)
    return text if is_in_order else text[::-1]


def _is_stretch(characters: Characters, ink: Box, size: float) -> bool:
    """LibreOffice justifies Arabic with strokes between the letters, for which it names no character."""
    return 0 < ink.height < _STROKE * size and bool(_ARABIC.search(characters.text))


def _glyphs(characters: Characters, piece: Drawn, places: Sequence[int]) -> list[_Cluster]:
    """Those of one piece of text, in the order in which they were drawn."""
    origin, degrees, size = setting(piece)
    glyphs = []
    for box, same in groupby(places, lambda place: characters.box(place, degrees)):
        own = list(same)
        text = "".join(characters.shown(range(place, place + 1)) for place in own)
        if text.isspace() and box.left == box.right:  # one of PDFium's own, which it does not admit in such text
            continue
        if _MARKS.fullmatch(text):
            box = characters.box(own[0], degrees, loose=False)
        elif text == UNKNOWN and _is_stretch(characters, characters.box(own[0], degrees, loose=False), size):
            text = "\u0640"
        place = None if COMPLEX_SCRIPT.search(text) else own[-1]
        text = _ligature(whole_characters(text))
        glyphs.append(
            _Cluster(text, box.start, box.left, box.right, box.baseline, line_height(size, box), degrees, place)
        )
    if not places and not (piece.bounds.width and piece.bounds.height):  # PDFium leaves out a space that is drawn alone
        pen = upright(origin, degrees)
        return [_Cluster(" ", pen.real, pen.real, pen.real, pen.imag, max(size, 1), degrees)]
    return glyphs[::-1] if any(_runs_leftwards(glyph.text) for glyph in glyphs) else glyphs


def _clusters(characters: Characters, spans: Sequence[Span]) -> Iterator[_Cluster]:
    places = defaultdict(list)
    for place in filter(characters.is_drawn, range(len(characters.text))):
        places[characters.piece(place)].append(place)
    for span in spans:
        glyphs = [glyph for piece in span.pieces for glyph in _glyphs(characters, piece, places[address(piece.handle)])]
        if span.text is None:
            yield from glyphs
        elif glyphs:
            widest = max(glyphs, key=lambda glyph: glyph.right - glyph.left)
            left, right = min(glyph.left for glyph in glyphs), max(glyph.right for glyph in glyphs)
            yield replace(widest, text=span.text, left=left, right=right, place=None)


def _is_beside(last: _Cluster, cluster: _Cluster) -> bool:
    height = max(last.height, cluster.height)
    rise = abs(cluster.baseline - last.baseline) / height
    slopes = (
        "A" in (kind(last.text), kind(cluster.text))
        and cluster.start - last.start > 0
        and cluster.left < last.right + height
    )
    return last.degrees == cluster.degrees and rise < (_SLOPE if slopes else SAME_ROW)


def _rows(clusters: Sequence[_Cluster]) -> Iterator[list[_Cluster]]:
    found: list[_Cluster] = []
    last = None
    for cluster in clusters:
        if not _MARKS.fullmatch(cluster.text):
            if last and not _is_beside(last, cluster):
                yield found
                found = []
            last = cluster
        found.append(cluster)
    yield found


def _with_marks(clusters: Sequence[_Cluster]) -> list[_Cluster]:
    """A mark follows its letter. From the right it may be drawn before or after it, so there its place decides."""
    letters = [cluster for cluster in clusters if not _MARKS.fullmatch(cluster.text)]
    leftward = [letter for letter in letters if _runs_leftwards(letter.text)]
    last = None
    for cluster in clusters:
        if not _MARKS.fullmatch(cluster.text):
            last = cluster
            continue
        middle = (cluster.left + cluster.right) / 2
        is_placed = leftward and (not last or _MARK_FROM_THE_RIGHT.match(cluster.text))
        bearer = (
            min(leftward, key=lambda letter: max(letter.left - middle, middle - letter.right)) if is_placed else last
        )
        if bearer:
            bearer.text += cluster.text
            bearer.right = bearer.right if is_placed else max(bearer.right, cluster.right)
        else:
            letters.append(cluster)
    return letters


def _from_the_left(clusters: Sequence[_Cluster]) -> list[_Cluster]:
    for last, cluster in pairwise(clusters):
        if 0 < last.start - cluster.start < _KERNING * cluster.height:
            cluster.start = last.start
    return sorted(clusters, key=lambda cluster: cluster.start)


def _spaced(clusters: Sequence[_Cluster], characters: Characters) -> list[_Cluster]:
    """With one space between words, and none at the ends."""
    spaced: list[_Cluster] = []
    reach, follows_space = 0.0, False
    for cluster in clusters:
        if cluster.text.isspace():
            follows_space = True
            continue
        if spaced:
            last = spaced[-1]
            gap = (cluster.left - reach) / cluster.height
            if last.place is not None and cluster.place is not None and 0 < cluster.place - last.place <= 2:
                is_apart = characters.text[last.place + 1].isspace() and gap > _TOUCHING
            else:
                is_apart = gap > _SPACE
            if follows_space or is_apart:
                spaced.append(replace(cluster, text=" "))
        reach = max(reach, cluster.right) if spaced else cluster.right
        follows_space = False
        spaced.append(cluster)
    return spaced


def _line(number: int, page_leans_right: bool, vowels_are_first: bool, whole: Sequence[_Cluster], part: slice) -> Line:
    clusters = whole[part]
    texts = [cluster.text for cluster in clusters]
    right_to_left = is_right_to_left(texts, page_leans_right)
    text = _STRETCH.sub("", in_reading_order(texts, right_to_left))
    word = list(takewhile(lambda cluster: cluster.text != " ", clusters[::-1] if right_to_left else clusters))
    return Line(
        text=(_VOWEL_FIRST.sub(r"\2\1", text) if vowels_are_first else text).strip(),
        page=number,
        left=min(cluster.left for cluster in clusters),
        right=max(cluster.right for cluster in clusters),
        baseline=statistics.median_low(cluster.baseline for cluster in clusters),
        height=statistics.median_low(cluster.height for cluster in clusters),
        first_word=max(cluster.right for cluster in word) - min(cluster.left for cluster in word),
        degrees=clusters[0].degrees,
        right_to_left=right_to_left,
    )


def shaped_rows(characters: Characters, spans: Sequence[Span], number: int) -> list[Row]:
    clusters = [cluster for cluster in _clusters(characters, spans) if cluster.text]
    rows = [_spaced(_from_the_left(_with_marks(found)), characters) for found in _rows(clusters)]
    # No word begins with a vowel sign, unless the file has those that stand left of their consonants as they are drawn.
    vowels_are_first = any(_VOWEL_OPENS_WORD.search("".join(cluster.text for cluster in found)) for found in rows)
    line = partial(_line, number, leans_right(kind(cluster.text) for cluster in clusters), vowels_are_first)
    return [row([cluster.text for cluster in found], partial(line, found)) for found in rows if found]
