"""Text to token ids: with tokie where it agrees with the reference tokenizer, else with the reference."""

import hashlib
import json
import logging
import tempfile
import threading
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tokenizers
import tokie

from sigcore.base.arrays import Ints, Tokens, Words, offsets_of
from sigcore.errors import ConfigError
from sigcore.text import splitting
from sigcore.text.pieces import Pieces, pieces_of
from sigcore.text.spelling import Spelling
from sigcore.text.splitting import AGREES, DIFFERS, DIFFERS_BEFORE_APOSTROPHE, UNCHECKED

log = logging.getLogger(__name__)

Bounds = tuple[int, int]  # where a stretch starts, and where it has ended

_START_UP_PROBES = (
    "",
    " Prices rose 12.5% in 2024, to £1,234,567 (up from $980).\n\n\"It's odd,\" she'd said; THEY'RE not sure...  ",
    "def area(r):\n    if r <= 0:\n\t\treturn None  # none\r\n    return 3.14159 * r ** 2\n\n\nx['a'] += __y__[:-1]\n",
    "Crème brûlée, cafe\u0301, Straße, ﬁne, Привет, 你好世界、こんにちは, مرحبا, 🙂👍🏽 https://example.org/a_b?c=1&d=2",
    " " * 37 + "=" * 91 + "\n" * 9 + "a" * 70 + "1234567890" * 3,
)
_WORTH_LOADING = 100_000  # characters: for fewer the reference is done before tokie has loaded


class _Edges(NamedTuple):
    firsts: Ints  # characters
    lasts: Ints  # the ones after the last


def _load_reference(source: str) -> tuple[Any, Path | None]:
    path = Path(source)
    file = path / "tokenizer.json" if path.is_dir() else path
    if not file.is_file() and not path.is_dir() and (path.is_absolute() or path.suffix == ".json"):
        raise ConfigError(f"tokenizer: {source} does not exist")
    try:
        if file.is_file():
            return tokenizers.Tokenizer.from_file(str(file)), file
        from transformers import AutoTokenizer  # takes seconds

        return AutoTokenizer.from_pretrained(source).backend_tokenizer, None
    except Exception as error:  # tokenizers raises the bare class
        raise ConfigError(f"tokenizer: cannot load {source}: {error}") from None


def whole_characters(text: str) -> str:
    """Half a surrogate pair, as left by cutting an emoji in two, becomes U+FFFD."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class Tokenizer:
    """A tokenizer file, a model folder or a hub id. Special tokens are never added.

    tokie must pass some probes before it is used, and each character is probed when it first turns up, because tokie
    splits a few (control characters, a tab before an apostrophe, new scripts) differently from the reference.
    The words around those, and around what `splitting` names, go to the reference. So the ids do not depend on which
    of the two ran.
    """

    def __init__(self, source: str) -> None:
        self._reference, file = _load_reference(source)
        self._folder = file.parent if file else Path(source)
        shaped = self._reference.truncation or self._reference.padding
        self._reference.no_truncation()
        self._reference.no_padding()
        self._trust = np.zeros(0x110000, np.uint8)
        self._trust[0xD800:0xE000] = DIFFERS
        self._patterns = splitting.split_patterns(self._reference)
        if self._patterns:
            self._trust[splitting.RARE_SPACES] = DIFFERS
        self._source, self._file = source, None if shaped else file
        self._characters_until_fast = _WORTH_LOADING
        self._probing = threading.Lock()  # several profiles may share a tokenizer

    @cached_property
    def _fast(self) -> Any:
        """tokie, or None if it fails its probes."""
        self._characters_until_fast = 0
        specials = [token.content for token in self._reference.get_added_tokens_decoder().values()]
        probes = [*_START_UP_PROBES, *(f"a{token}b {token} \n{token}{token}" for token in specials[:64])]
        if not self._patterns:
            probes += splitting.glued_tokens(self._reference)
        elif not self._patterns <= {splitting.QWEN_PATTERN, splitting.LLAMA_3_PATTERN}:
            log.info("%s has an unfamiliar split pattern: using the slower reference tokenizer", self._source)
            return None
        with suppress(tokie.TokieError, OSError):
            if self._file is not None:
                fast = tokie.Tokenizer.from_json(str(self._file))
            else:
                with tempfile.TemporaryDirectory() as folder:
                    self._reference.save(f"{folder}/tokenizer.json")
                    fast = tokie.Tokenizer.from_json(f"{folder}/tokenizer.json")
            if all(self._agree(fast, probes)):
                return fast
        log.info("tokie does not reproduce %s: using the slower reference tokenizer", self._source)
        return None

    def speed_up(self) -> bool:
        """Load and check tokie now, and say whether it is used. Else that waits until there is enough text."""
        return self._fast is not None

    @cached_property
    def size(self) -> int:
        return int(self._reference.get_vocab_size())

    @cached_property
    def digest(self) -> str:
        """Equal for tokenizers with the same tokens under the same ids."""
        vocabulary = self._reference.get_vocab()
        return hashlib.sha256("\0".join(sorted(vocabulary, key=vocabulary.get)).encode()).hexdigest()[:32]

    @cached_property
    def spelling(self) -> Spelling:
        vocabulary = self._reference.get_vocab()
        continuing = getattr(self._reference.model, "continuing_subword_prefix", None)
        byte_level = "\u0120" in vocabulary and "\u010a" in vocabulary  # how such a one writes a space and a line end
        return Spelling.of(vocabulary, self.specials, byte_level, continuing)

    def agreement(self, other: "Tokenizer") -> float:
        """The share of the smaller vocabulary that has the same ids in both."""
        ours, theirs = self._reference.get_vocab(), other._reference.get_vocab()
        return len(ours.items() & theirs.items()) / max(min(len(ours), len(theirs)), 1)

    @cached_property
    def _model_config(self) -> dict[str, Any]:
        """The config.json beside the tokenizer, or for a hub id the one that loading it has cached."""
        path: object = self._folder / "config.json"
        with suppress(OSError, ValueError, TypeError):
            if not self._folder.exists():
                from huggingface_hub import try_to_load_from_cache

                path = try_to_load_from_cache(self._source, "config.json")
            return dict(json.loads(Path(str(path)).read_bytes()))
        return {}

    @property
    def model_vocab_size(self) -> int | None:
        """The width of the logits, if the model's configuration is at hand."""
        try:
            return int(self._model_config.get("text_config", self._model_config)["vocab_size"])
        except (ValueError, KeyError, TypeError):
            return None

    @property
    def decoder_start_token_id(self) -> int | None:
        """For an encoder-decoder model, the token that its output starts from."""
        found = self._model_config.get("decoder_start_token_id")
        return found if self._model_config.get("is_encoder_decoder") and isinstance(found, int) else None

    @cached_property
    def specials(self) -> dict[int, str]:
        """Padding, ends of text and their like, by id."""
        added = self._reference.get_added_tokens_decoder()
        return {number: token.content for number, token in added.items() if token.special}

    @property
    def bos_token_id(self) -> int | None:
        """The special token that this tokenizer would put before a text."""
        encoding = self._reference.encode("a", add_special_tokens=True)
        return int(encoding.ids[0]) if encoding.special_tokens_mask[:1] == [1] else None

    def encode(self, texts: Sequence[str]) -> tuple[Tokens, Ints]:
        """The ids of all texts end to end, and the offsets between them."""
        if self._characters_until_fast > 0:
            self._characters_until_fast -= sum(map(len, texts))
        with self._probing:
            is_fast = bool(texts) and self._characters_until_fast <= 0 and self._fast is not None
        if is_fast:
            return self._encode_in_pieces(texts)
        tokens, lengths = self._encode_by_reference(texts)
        return tokens, offsets_of(lengths)

    def _encode_in_pieces(self, texts: Sequence[str]) -> tuple[Tokens, Ints]:
        joined = "".join(texts)
        pieces = self._pieces_of(joined, offsets_of(list(map(len, texts))))
        if len(pieces.is_slow) > len(texts):
            texts = [joined[start:end] for start, end in pairwise(pieces.offsets.tolist())]
        is_slow = pieces.is_slow
        if not is_slow.any():
            tokens, lengths = self._encode_by_tokie(texts)
            return tokens, offsets_of(lengths)[pieces.firsts]
        lengths = np.empty(len(texts), np.int64)
        slow_tokens, lengths[is_slow] = self._encode_by_reference(list(compress(texts, is_slow.tolist())))
        fast_tokens, lengths[~is_slow] = self._encode_by_tokie(list(compress(texts, (~is_slow).tolist())))
        of_slow_piece = np.repeat(is_slow, lengths)
        tokens = np.empty(len(of_slow_piece), np.int32)
        tokens[of_slow_piece] = slow_tokens
        tokens[~of_slow_piece] = fast_tokens
        return tokens, offsets_of(lengths)[pieces.firsts]

    def _encode_by_tokie(self, texts: Sequence[str]) -> tuple[Tokens, Ints]:
        """The ids end to end, and how many each text has."""
        if not texts:
            return np.empty(0, np.int32), np.empty(0, np.int64)
        tokens, lengths = self._fast.encode_batch_flat(texts, add_special_tokens=False)
        return tokens.view(np.int32), lengths.view(np.int64)

    def _encode_by_reference(self, texts: Sequence[str]) -> tuple[Tokens, Ints]:
        ids = self._encode_slowly(list(map(whole_characters, texts)))
        return np.fromiter(chain.from_iterable(ids), np.int32), np.fromiter(map(len, ids), np.int64)

    def decode(self, tokens: Tokens) -> str:
        return str(self._reference.decode(tokens.tolist(), skip_special_tokens=False))

    def pieces(self, tokens: Tokens) -> list[str]:
        """The text that each token adds. A character of several tokens goes to the last of them."""
        stream = tokenizers.decoders.DecodeStream(skip_special_tokens=False)
        return [stream.step(self._reference, token) or "" for token in tokens.tolist()]

    @cached_property
    def _byte_lengths(self) -> Ints | None:
        """Per token id, for a tokenizer that spells each byte as one character and at most composes letters."""
        if not splitting.spells_bytes(self._reference):
            return None
        vocabulary = self._reference.get_vocab()
        lengths = np.zeros(max(vocabulary.values()) + 1, np.int64)
        lengths[list(vocabulary.values())] = list(map(len, vocabulary))
        return lengths

    def characters(self, text: str, tokens: Tokens, stretches: Sequence[Bounds]) -> list[Bounds]:
        """Where some stretches of the text's tokens lie in it."""
        if list(stretches) == [(0, len(tokens))]:
            return [(0, len(text))]
        starts, ends = np.array(stretches).T
        edges = self._edges(text, tokens, starts, ends)
        return list(zip(edges.firsts.tolist(), edges.lasts.tolist(), strict=True))

    def tokens_between(self, text: str, stretches: Sequence[Bounds]) -> list[Bounds]:
        """The first token, and the one after the last, that each stretch of characters touches."""
        if self._spells_bytes_of(text):
            tokens, _ = self.encode([text])
            each = np.arange(len(tokens))
            firsts, lasts = self._edges(text, tokens, each, each + 1)
        else:
            firsts, lasts = self._edges_by_reference(text)
        ended_before = np.sort(lasts).searchsorted([start for start, _ in stretches], side="right")
        begun_before = np.sort(firsts).searchsorted([end for _, end in stretches])
        return list(zip(ended_before.tolist(), begun_before.tolist(), strict=True))

    def _spells_bytes_of(self, text: str) -> bool:
        return self._byte_lengths is not None and unicodedata.is_normalized("NFC", text)

    def _edges(self, text: str, tokens: Tokens, starts: Ints, ends: Ints) -> _Edges:
        """Of stretches of the text's tokens. A character that is cut in two belongs to the stretch."""
        if self._spells_bytes_of(text):  # spares the slow tokenizer
            assert self._byte_lengths is not None
            before = offsets_of(self._byte_lengths.take(tokens))
            encoded = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
            if before[-1] == len(encoded):
                later_bytes = np.flatnonzero(encoded & 0xC0 == 0x80)
                firsts = before[starts] - later_bytes.searchsorted(before[starts], side="right")
                return _Edges(firsts, before[ends] - later_bytes.searchsorted(before[ends]))
        firsts, lasts = self._edges_by_reference(text)
        return _Edges(firsts[starts], lasts[ends - 1])

    def _edges_by_reference(self, text: str) -> _Edges:
        """Of each token."""
        offsets = self._reference.encode(whole_characters(text), add_special_tokens=False).offsets
        return _Edges(*np.array(offsets, np.int64).reshape(-1, 2).T)

    def _encode_slowly(self, texts: Sequence[str]) -> list[list[int]]:
        return [encoding.ids for encoding in self._reference.encode_batch_fast(texts, add_special_tokens=False)]

    def _agree(self, fast: Any, texts: Sequence[str]) -> list[bool]:
        found = fast.encode_batch(texts, add_special_tokens=False)
        return [ours.ids == ids for ours, ids in zip(found, self._encode_slowly(texts), strict=True)]

    def _pieces_of(self, joined: str, offsets: Ints) -> Pieces:
        characters = np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), np.uint32)
        with self._probing:
            doubts = np.flatnonzero(splitting.doubts_in(characters, offsets, self._trust, bool(self._patterns)))
            suspects = characters[doubts]
            if len(new := suspects[self._trust[suspects] == UNCHECKED]):
                self._probe(np.unique(new))
                doubts = np.flatnonzero(splitting.doubts_in(characters, offsets, self._trust, bool(self._patterns)))
        return pieces_of(characters, offsets, doubts, self._may_cut)

    def _probe(self, codes: Words) -> None:
        new = list(map(chr, codes.tolist()))
        plain = self._agree(self._fast, [f"{c}a{c}b {c}{c} 1{c}2 .{c}  {c}\n\n{c}\t\t{c} x{c}" for c in new])
        quoted = self._agree(self._fast, [f"{c}'s a{c}'t  {c}'re" for c in new])
        self._trust[codes] = np.where(plain, np.where(quoted, AGREES, DIFFERS_BEFORE_APOSTROPHE), DIFFERS)

    @cached_property
    def _may_cut(self) -> bool:
        return splitting.splits_before_spaces(self._reference)
