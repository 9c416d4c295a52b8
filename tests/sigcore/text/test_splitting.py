import random

import pytest
import tokenizers
from tokenizers.pre_tokenizers import ByteLevel, Sequence, Split

from sigcore.text.splitting import LLAMA_3_PATTERN, QWEN_PATTERN, splits_before_spaces
from sigcore.text.tokenizer import Tokenizer
from tests.support.splitting import share_for_reference, spaced_texts, split_differently, with_odd_spacing
from tests.support.texts import sample_texts


def with_pattern(samples, folder, pattern):
    built = tokenizers.Tokenizer.from_file(str(samples / "tokenizer.json"))
    built.pre_tokenizer = Sequence(
        [Split(tokenizers.Regex(pattern), "isolated"), ByteLevel(add_prefix_space=False, use_regex=False)]
    )
    built.save(str(folder / "tokenizer.json"))
    return folder / "tokenizer.json"


@pytest.mark.slow
@pytest.mark.parametrize("pattern", [QWEN_PATTERN, LLAMA_3_PATTERN], ids=["qwen", "llama-3"])
def test_white_space_is_split_as_the_reference_splits_it_and_prose_stays_fast(samples, tmp_path, pattern):
    path = with_pattern(samples, tmp_path, pattern)
    assert split_differently(path, ["a\n    \nb", *spaced_texts(5000, seed=0)]) == []
    assert share_for_reference(path, sample_texts("news-watermarked")[:200]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("pattern", [None, QWEN_PATTERN, LLAMA_3_PATTERN], ids=["gpt-2", "qwen", "llama-3"])
def test_only_the_words_around_a_doubt_go_to_the_reference(samples, tmp_path, pattern):
    path = with_pattern(samples, tmp_path, pattern) if pattern else samples / "tokenizer.json"
    texts = with_odd_spacing(sample_texts("news-watermarked")[:300] + sample_texts("code-natural")[:100], seed=0)
    texts += ["", "".join(texts), "", "\ud83d" + texts[0], "\u4f60" * 25_000 + " a"]
    assert split_differently(path, texts) == []
    assert 0 < share_for_reference(path, texts[:300]) < 0.2


@pytest.mark.parametrize(
    "change",
    [
        lambda built: built.add_tokens(["New York"]),
        lambda built: built.add_tokens([tokenizers.AddedToken("<mask>", rstrip=True)]),
        lambda built: setattr(built, "normalizer", tokenizers.normalizers.Strip()),
        lambda built: setattr(built, "pre_tokenizer", ByteLevel(add_prefix_space=False, use_regex=False)),
        lambda built: setattr(built, "pre_tokenizer", ByteLevel(add_prefix_space=True)),
    ],
    ids=["token-with-space", "token-takes-space", "strips", "no-words", "adds-space"],
)
def test_texts_are_not_cut_for_a_tokenizer_that_may_look_across_a_space(samples, change):
    built = tokenizers.Tokenizer.from_file(str(samples / "tokenizer.json"))
    assert splits_before_spaces(built)
    change(built)
    assert not splits_before_spaces(built)


def test_an_unfamiliar_pattern_runs_on_the_reference(samples, tmp_path):
    assert not Tokenizer(str(with_pattern(samples, tmp_path, QWEN_PATTERN.replace("|'d", "|'d|'em")))).speed_up()


def test_a_long_text_is_not_cut_inside_a_run_of_spaces(samples):
    text = "".join(random.Random(0).choices(["a", "   ", "     ", "\n"], k=30_000))
    assert split_differently(samples / "tokenizer.json", [text]) == []
