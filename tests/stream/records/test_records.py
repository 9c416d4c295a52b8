import json
from types import SimpleNamespace

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigcore import Profile
from sigcore.hosting import Engine
from stream.backend.messages import dead_letter, read_message
from stream.config import load_config
from stream.records.payloads import Payloads
from stream.records.reader import Reader
from stream.records.record import Failure
from stream.records.routing import verdicts_for
from tests.support.commands import TOY_PROFILE, write_toml


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    limits = {"max_record_bytes": 50_000, "max_tokens": 500, "max_nesting": 8}
    return load_config(write_toml(tmp_path_factory.mktemp("records") / "c.toml", {"limits": limits}))


@pytest.fixture(scope="module")
def judge(config, profile):
    sweet = Profile(**TOY_PROFILE | {"scheme": "sweet"})
    detectors = {name: Engine(p, name=name, max_tokens=500) for name, p in (("default", profile), ("sweet", sweet))}

    def judged(value, key=None):
        value = value if isinstance(value, bytes | None) else json.dumps(value).encode()
        message = SimpleNamespace(topic="in", partition=2, offset=7, key=key, value=value, headers=())
        (result,) = verdicts_for(read_message(message, Reader(), Payloads(config.limits)), detectors)
        encoded = (
            dead_letter(message, result, config).value if isinstance(result, Failure) else msgspec.json.encode(result)
        )
        return json.loads(encoded)

    return judged


def test_a_verdict_has_the_documented_fields_and_not_the_text(judge):
    verdict = judge({"ID": "a1", "Text": "a private remark " * 20, "meta": {"n": [1, float("nan")]}, "other": 1})
    assert list(verdict) == [
        *("id", "profile", "verdict", "watermarked", "stage", "baseline", "filtered", "score", "threshold"),
        *("calibrated", "bag", "meta", "note"),
    ]
    assert (verdict["id"], verdict["meta"], list(verdict["baseline"])) == (
        "a1",
        {"n": [1, None]},
        ["z", "p_value", "scored", "green"],
    )
    assert "private" not in str(verdict)


def test_a_missing_id_is_the_key_or_else_the_place(judge):
    assert [judge({"text": ""}, key)["id"] for key in (b"k", b"\xff", None)] == ["k", "\\xff", "in-2-7"]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "tombstone"),
        (b'{"text": "cut', "not valid JSON"),
        (b'{"text": "\xff"}', "not UTF-8"),
        (b'{"text": "%s"}' % (b"a" * 50_000), "max_record_bytes = 50000"),
        (b"[" * 20_000 + b"]" * 20_000, "max_nesting = 8"),
        (b'{"text": "", "meta": %s}' % (b"[" * 8 + b"]" * 8), "max_nesting = 8"),
        ({"text": "a " * 600}, "max_tokens = 500"),
        ({"text": 5}, "`text`"),
        ({"TEXT": "a", "Text": "b"}, "both 'TEXT' and 'Text'"),
        ({"id": ["x"], "text": ""}, "`id` must be"),
        ({"token_ids": [1, True]}, "token_ids[1]"),
        ({"token_ids": [2**70]}, "vocab_size = 49152"),
        ({"token_ids": [2**32 + 1]}, "token id 4294967297"),
        ({"text": "a", "prompt": [-1]}, "token id -1 in prompt"),
        ({"profile": "sweet", "text": "a"}, "no `tokenizer`"),
        ({"profile": "sweet", "token_ids": [1, 2]}, "`entropies` in the record, or a `model`"),
        ({"profile": "sweet", "token_ids": [1, 2], "entropies": [1]}, "1 values for 2 tokens"),
        ({"profile": "absent", "text": ""}, "the profiles are: default, sweet"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_unusable_record_gets_its_cause_and_origin(judge, value, cause):
    letter = judge(value)
    assert cause in letter["error"]
    assert (letter["topic"], letter["partition"], letter["offset"]) == ("in", 2, 7)


def test_brackets_in_a_text_are_not_nesting(judge):
    assert judge({"text": "[" * 100, "meta": [[[[[[[]]]]]]]})["meta"] == [[[[[[[]]]]]]]


ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=20)
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner), max_leaves=8
)
NAMES = st.sampled_from(["id", "text", "token_ids", "prompt", "entropies", "profile", "meta", "Text", "\ud83d"])
SOUND = st.sampled_from([{}, {"text": "one two three"}, {"profile": "sweet", "token_ids": [1, 2], "entropies": [0, 3]}])


def test_any_record_gives_a_verdict_or_a_dead_letter(judge):
    @settings(max_examples=500)
    @given(
        st.binary() | st.builds(dict.__or__, SOUND, st.dictionaries(NAMES, VALUES, max_size=3)), st.none() | st.binary()
    )
    def check(value, key):
        result = judge(value, key)
        assert "error" in result or None not in (result["score"], result["threshold"], *result["baseline"].values())

    check()
