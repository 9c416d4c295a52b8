"""The character sets of RTF files."""

import pytest

from stream.documents.content import Unreadable
from stream.documents.rich_text import read_rich_text
from tests.support.files import texts_in
from tests.support.texts import ROOT

FONTS = (
    rb"{\rtf1\ansi\ansicpg1253\deff1{\fonttbl{\f0\fcharset0 A;}{\f1\fcharset204{\*\panose 02}B;}{\f2 C;}"
    rb"{\f3\fcharset128 \'82\'6c;}{\f4\fcharset0\cpg1250 D;}{\f5\fcharset134 E;}{\f6\fcharset77 F;}{\f7\fcharset1 G;}}"
)
READ = {
    "groups": (rb"\'e4{\f0 \'e4}\'e4", "дäд"),
    "plain": (rb"\f0\'e4\par\pard\'e4\plain\'e4", "ä\n\näд"),
    "a font with no set": (rb"\f2\'e4\f7\'e4\f99\'e4", "δδδ"),
    "a font's own code page": (rb"\f4\'e8", "č"),
    "a Macintosh font": (rb"\f6\'8e", "é"),
    "a second byte as a letter or a backslash": (rb"\f3\'83A\'95\\\'87\'40", "ア表①"),
    "a line end within a character": (b"\\f5\\'d6\r\n\\'d0", "中"),
    "bytes as they are": (b"\\f5 \xd6\xd0\\f1 \xe4", "中д"),
    "the font for East Asian letters": (rb"\loch\f0\dbch\af3\'93\'fa\loch\'e9t", "日ét"),
    "stand-ins": (rb"\f3{\uc2\u26085\'93\'fa}\u233 e!{\uc0\u233 e}", "日é!ée"),
    "a group's word after a blank": (rb"a{ \info b}", "a"),
    "a style as OpenOffice names it": (rb"a{\*\cs12\ul b}{\i c\*\cs7 d}", "abcd"),
    "groups that are not known": (rb"a{\*\new b{c}}{\info{\title d}}{\new e}", "ae"),
}


@pytest.mark.parametrize(("body", "text"), READ.values(), ids=READ)
def test_text_is_in_the_set_of_its_font(body, text):
    assert read_rich_text(FONTS + body + b"}") == (text, None)


def test_the_default_font():
    assert texts_in([ROOT / "tests/data/inputs/hand-ins/deff.rtf"]) == ["Привет"]


def test_a_table_of_fonts_without_groups():
    assert read_rich_text(rb"{\rtf1\mac{\fonttbl\f0 A;\f1\fcharset204 B;}\f0\'8e\f1\'e4}").text == "éд"


def test_half_a_character_is_refused():
    with pytest.raises(Unreadable, match="character set"):
        read_rich_text(FONTS + rb"\f3\'93}")
