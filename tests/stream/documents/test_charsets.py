"""Character sets, as browsers and mail programs read them."""

import codecs

import pytest
import webencodings

from sigcore import ConfigError
from stream.config.settings import LimitSettings
from stream.documents.charsets import codec_of, decoded
from stream.documents.content import Unreadable
from stream.records.files.reading import ReadOptions, read_records
from tests.support.files import texts_in
from tests.support.texts import ROOT

READ = [
    ("latin1", b"\x93Caf\xe9\x94 \x80", "“Café” €"),
    ("iso-8859-9", b"\x93\xfe\x94", "“ş”"),
    ("tis-620", b"\xa1\x85", "ก…"),
    ("dos-874", b"\xa1\xd2", "กา"),
    (" ISO-8859-8-I ", b"\xf9\xec\xe5\xed", "שלום"),
    ("x-mac-ukrainian", "Київ".encode("mac-cyrillic"), "Київ"),
    ("koi8-ru", b"\xae\xd6", "ўж"),
    ("x-sjis", b"\x87\x40\x93\xfa", "①日"),
    ("x-euc-jp", b"\xad\xa1\xc6\xfc\xfc\xe2\x8e\xb1\xa1\xc1", "①日髙ｱ\uff5e"),
    ("csiso2022jp", b"\x1b$B-!F||b\x1b(I1\x1b(B.", "①日髙ｱ."),
    (None, b"\x1b$BF|\x1b(B", "日"),
    ("iso-2022-jp", "日本".encode(), "日本"),
    ("gb_2312-80", "镕😀".encode("gb18030") + b"\x80", "镕😀€"),
    ("ks_c_5601-1987", "똠방".encode("cp949"), "똠방"),
    ("cn-big5", "嘅中".encode("big5hkscs") + b"\xa3\xe1\xa1\x45", "嘅中€‧"),
    ("iso-2022-kr", "한글".encode("iso2022_kr"), "한글"),
    ("hz-gb-2312", "中文".encode("hz"), "中文"),
    ("unicodefffe", "Café".encode("utf-16-be"), "Café"),
    ("utf-16", codecs.BOM_UTF16_BE + "Café".encode("utf-16-be"), "Café"),
    ("cp850", "Café".encode("cp850"), "Café"),
    ("windows-1250", b"\xe8aj\x81", "čaj\ufffd"),
]


@pytest.mark.parametrize(("label", "data", "text"), READ)
def test_a_label_is_read_as_on_the_web(label, data, text):
    assert decoded(data, label) == text


@pytest.mark.parametrize(("label", "data", "text"), [case for case in READ if case[0] in ("x-euc-jp", "csiso2022jp")])
def test_a_codec_reads_a_stream(label, data, text):
    assert "".join(codecs.iterdecode((bytes([byte]) for byte in data), codec_of(label))) == text


def test_every_label_is_known_but_those_of_one_set_that_browsers_refuse():
    unknown = {label for label in webencodings.LABELS if not codec_of(label)}
    assert unknown == {"iso-2022-cn", "iso-2022-cn-ext", "replacement"}
    assert all(codec_of(codec_of(label)) == codec_of(label) for label in webencodings.LABELS)


@pytest.mark.parametrize("label", [None, "", "zlib", "rot13", "binary", "a\0b", "\udc80"])
def test_what_is_no_character_set_has_no_codec(label):
    assert codec_of(label) is None


@pytest.mark.parametrize(
    ("label", "data"),
    [
        ("iso-2022-cn", b"\x1b$)A\x0eVPND\x0f"),
        ("iso-2022-jp", b"\x1b$B" + b")!" * 9),
        ("us-ascii", "Привет".encode("koi8-r")),
        ("latin1", "、。、。".encode("cp932")),
    ],
)
def test_gibberish_is_refused(label, data):
    with pytest.raises(Unreadable, match="character set"):
        decoded(data, label)


@pytest.mark.parametrize(
    ("name", "label", "data", "text"),
    [
        ("a.txt", "windows-874", b"\xa1\xd2", "กา"),
        ("a.txt", "iso-2022-jp", b"\x1b$B-!F|\x1b(B", "①日"),
        ("a.txt", "latin1", b"Caf\xe9\x81", "Café\x81"),
        ("a.csv", "x-euc-jp", b"id,text\r\n1,\xad\xa1\xc6\xfc\r\n", "①日"),
        ("a.jsonl", "gb2312", '{"text": "镕"}'.encode("gbk"), "镕"),
        ("a.html", "iso-8859-8-i", b"<p>\xf9\xec\xe5\xed", "שלום"),
    ],
)
def test_a_label_can_be_given_for_a_file(tmp_path, name, label, data, text):
    (tmp_path / name).write_bytes(data)
    (record,) = read_records([tmp_path / name], ReadOptions(encoding=label), LimitSettings())
    assert record.document.text == text


@pytest.mark.parametrize("label", ["zlib", "replacement", "klingon"])
def test_an_unknown_label_for_a_file_is_refused(label):
    with pytest.raises(ConfigError, match=f"--encoding '{label}' is unknown"):
        ReadOptions(encoding=label)


def test_mails():
    names = ("iso-8859-8-i", "windows-874", "iso-2022-jp-circled-digit")
    hebrew, thai, japanese = texts_in([ROOT / f"tests/data/inputs/hand-ins/mail-{name}.eml" for name in names])
    assert hebrew.startswith("שלום, זהו מכתב")
    assert thai.startswith("สวัสดีครับ")
    assert japanese == "今日は①天気です。"
