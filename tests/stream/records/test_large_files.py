import gzip
import json
import random
import tracemalloc

import pytest

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure

LIMITS = LimitSettings(max_record_bytes=1000)
REFUSED = "refused"


def records(path):
    for record in read_records([path], ReadOptions(), LIMITS):
        if isinstance(record, Failure):
            yield record.id, REFUSED if "max_record_bytes = 1000" in record.error else record.error
        else:
            yield record.id, record.document.text


def read(folder, name, content):
    (folder / name).write_text(content)
    return list(records(folder / name))


@pytest.mark.parametrize(
    ("name", "before", "filling", "after", "expected"),
    [
        ("a.jsonl", '{"text": "', "x", '"}\n{"text": "b"}', [(":1", REFUSED), (":2", "b")]),
        ("a.json", '[{"text": "', 'xxxx]}\\"\\\\x', '"},\n{"text": "b"}]', [(":1", REFUSED), (":2", "b")]),
        ("a.json", '[{"text": "a"},', " ", '{"text": "b"}]', [(":1", "a"), (":1#2", "b")]),
        ("a.csv", "n,text\n1,", "x", "\n2,b\n", [(":2", REFUSED), (":3", "b")]),
        ("a.csv", 'n,text\n1,"', "x" * 999 + "\n", '"\n2,b\n', [(":2", REFUSED), (":8003", "b")]),
        ("a.csv", "", "x", "", [(":1", REFUSED)]),
        ("a.txt", "", "x", "", [("", REFUSED)]),
    ],
    ids=lambda value: repr(value)[:14],
)
def test_a_huge_record_is_refused_without_being_held(tmp_path, name, before, filling, after, expected):
    (tmp_path / name).write_bytes(gzip.compress((before + filling * (8_000_000 // len(filling)) + after).encode(), 1))
    tracemalloc.start()
    try:
        found, peak = list(records(tmp_path / name)), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == [(name + place, result) for place, result in expected]
    assert peak < 3_000_000


@pytest.mark.parametrize("indent", [None, 1])
def test_an_array_is_read_across_blocks_and_every_record_has_its_own_id(tmp_path, indent):
    chance = random.Random(0)
    texts = ["".join(chance.choices('a"\\]}é😀\n', k=50_000 if n % 97 == 5 else 100)) for n in range(600)]
    found = read(tmp_path, "a.json", json.dumps([{"text": text, "n": -1.5e-9} for text in texts], indent=indent))
    assert [text for _, text in found] == [text if len(text) == 100 else REFUSED for text in texts]
    places = [f":{2 + 4 * n}" for n in range(600)] if indent else [":1", *(f":1#{n}" for n in range(2, 601))]
    assert [name for name, _ in found] == [f"a.json{place}" for place in places]


@pytest.mark.parametrize(("rows", "cause"), [(3, "broken quoting"), (500, REFUSED)])
def test_the_rows_after_an_unclosed_quote_are_read(tmp_path, rows, cause):
    first, *rest = read(tmp_path, "a.csv", 'n,text\n0,"open\n' + "".join(f"{n},row {n}\n" for n in range(rows)))
    assert cause in first[1]
    assert rest == [(f"a.csv:{n + 3}", f"row {n}") for n in range(rows)]
