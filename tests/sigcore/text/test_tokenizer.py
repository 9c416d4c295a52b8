import json
import shutil

import numpy as np
import pytest
import tokenizers
from hypothesis import example, given
from hypothesis import strategies as st

from sigcore import ConfigError
from sigcore.text.tokenizer import Tokenizer
from tests.support.texts import sample_texts, smollm_profile


def split(tokenizer, texts):
    tokens, offsets = tokenizer.encode(texts)
    return [part.tolist() for part in np.split(tokens, offsets[1:-1])]


def test_ids_are_the_reference_tokenizers_even_where_tokie_differs(samples):
    path = str(samples / "tokenizer.json")
    ours, reference = Tokenizer(path), tokenizers.Tokenizer.from_file(path)
    pieces = st.sampled_from([*" \t\n\r\x0b\x0c\x04\x00'sa1.é\u24b6\u0897😀", "'re", "  ", "<|im_end|>"])

    @given(st.lists(st.lists(pieces | st.characters(codec="utf-8"), max_size=12).map("".join), min_size=1, max_size=8))
    @example(["plain", "\t'return'", "a\n\n\x0c", "x\u24b6y"])
    @example(sample_texts("code-watermarked")[:300])
    def check(texts):
        assert split(ours, texts) == [reference.encode(text, add_special_tokens=False).ids for text in texts]

    assert ours.speed_up()
    check()
    assert split(ours, ["cut \ud83d"]) == split(ours, ["cut \ufffd"])


def test_a_tokenizer_that_tokie_cannot_follow_runs_on_the_reference_without_truncation(tmp_path):
    reference = tokenizers.Tokenizer(tokenizers.models.WordLevel({"?": 0, "a": 1, "b": 2}, unk_token="?"))
    reference.pre_tokenizer = tokenizers.pre_tokenizers.Split("-", "removed")
    reference.enable_truncation(2)
    reference.save(str(tmp_path / "tokenizer.json"))
    tokenizer = Tokenizer(str(tmp_path))
    assert not tokenizer.speed_up()
    assert split(tokenizer, ["a-b-c-a", ""]) == [[1, 2, 0, 1], []]


def test_vocab_size_defaults_to_the_tokenizer_or_the_model_as_the_toolkit_does(samples, tmp_path):
    shutil.copy(samples / "tokenizer.json", tmp_path)
    (tmp_path / "config.json").write_text(json.dumps({"vocab_size": 49280}))
    tokenizer = Tokenizer(str(tmp_path))
    sizes = [
        smollm_profile(tmp_path, toolkit=t, vocab_size=None).watermark(tokenizer).vocab_size for t in ("markllm", "tgi")
    ]
    assert sizes == [49152, 49280]


def test_a_missing_or_broken_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.json does not exist"):
        Tokenizer(str(tmp_path / "absent.json"))
    (tmp_path / "broken.json").write_text("{")
    with pytest.raises(ConfigError, match=r"cannot load .*broken\.json"):
        Tokenizer(str(tmp_path / "broken.json"))


def test_tokens_are_located_where_the_reference_tokenizer_puts_them(samples):
    ours, reference = Tokenizer(str(samples)), tokenizers.Tokenizer.from_file(str(samples / "tokenizer.json"))
    text = "Crème, 你好 🙂 and\n  more<|im_end|>."
    encoding = reference.encode(text, add_special_tokens=False)
    assert ours._byte_lengths is not None  # else the reference would be compared with itself
    for start in range(len(encoding.ids) - 2):
        expected = encoding.offsets[start][0], encoding.offsets[start + 1][1]
        assert ours.characters(text, np.array(encoding.ids), [(start, start + 2)]) == [expected]


def test_tokens_are_located_where_composing_shrinks_one_part_and_grows_another(samples, tmp_path):
    reference = tokenizers.Tokenizer.from_file(str(samples / "tokenizer.json"))
    reference.normalizer = tokenizers.normalizers.NFC()
    reference.save(str(tmp_path / "tokenizer.json"))
    text = "cafe\u0301 " * 3 + "one two three \u095b end"
    encoding = reference.encode(text, add_special_tokens=False)
    two = encoding.tokens.index("\u0120two")
    ours = Tokenizer(str(tmp_path))
    assert ours.characters(text, np.array(encoding.ids), [(two, two + 1)]) == [encoding.offsets[two]]
    assert ours.tokens_between(text, [encoding.offsets[two]]) == [(two, two + 1)]
