"""The paper's edits: what someone does to a text to be rid of its watermark."""

import os
import random
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from sigcore.errors import ConfigError
from sigcore.scoring.causal_model import load_model

Edit = Callable[[str, random.Random], str]

_SENTENCE = re.compile(r".+?(?:[.!?](?=\s)|\n|$)", re.DOTALL)
_WORD = re.compile(r"[A-Za-z]{2,}")
_WORDNET_PARTS = ("data.noun", "data.verb", "data.adj", "data.adv")
_MASK_CONTEXT = 120  # characters on each side


def sentences(text: str) -> list[str]:
    """Sentences, or in code lines. Joined, they are the text again."""
    return _SENTENCE.findall(text)


def scramble(text: str, chance: random.Random) -> str:
    parts = sentences(text)
    return "".join(chance.sample(parts, len(parts)))


def delete_words(text: str, chance: random.Random, share: float = 0.3) -> str:
    return " ".join(word for word in text.split() if chance.random() >= share)


def dilution(hosts: Sequence[str]) -> Edit:
    """Copy and paste: the text becomes about a quarter of a natural one."""

    def edit(text: str, chance: random.Random) -> str:
        host = ""
        while len(host) < 3 * len(text):
            host += chance.choice(hosts) + "\n"
        parts = sentences(host[: 3 * len(text)])
        parts.insert(chance.randint(0, len(parts)), text)
        return "".join(parts)

    return edit


def _substitute(
    text: str,
    chance: random.Random,
    replaceable: list[re.Match[str]],
    choose: Callable[[list[re.Match[str]]], list[str]],
) -> str:
    """Replace half of the text's words, or as many as can be."""
    chosen = sorted(chance.sample(replaceable, min(len(replaceable), len(text.split()) // 2)), key=re.Match.start)
    for word, substitute in reversed(list(zip(chosen, choose(chosen) if chosen else [], strict=True))):
        text = text[: word.start()] + substitute + text[word.end() :]
    return text


def find_wordnet() -> Path | None:
    places = [os.environ.get("WNSEARCHDIR"), "/usr/share/wordnet", "~/nltk_data/corpora/wordnet"]
    folders = [Path(place).expanduser() for place in places if place]
    return next((folder for folder in folders if (folder / _WORDNET_PARTS[0]).is_file()), None)


def wordnet_synonyms(folder: Path) -> Edit:
    """`folder` holds WordNet's data.noun, data.verb, data.adj and data.adv."""
    synonyms: dict[str, set[str]] = defaultdict(set)
    parts = [folder / name for name in _WORDNET_PARTS if (folder / name).is_file()]
    if not parts:
        raise ConfigError(f"{folder} holds no WordNet database ({', '.join(_WORDNET_PARTS)})")
    for part in parts:
        for line in part.read_text("latin-1").splitlines():
            if line[:1].isdigit():
                cells = line.split()
                lemmas = {
                    cell.partition("(")[0].replace("_", " ").lower()
                    for cell in cells[4 : 4 + 2 * int(cells[3], 16) : 2]
                }
                for lemma in lemmas:
                    synonyms[lemma] |= lemmas - {lemma}

    def edit(text: str, chance: random.Random) -> str:
        known = [word for word in _WORD.finditer(text) if synonyms.get(word[0].lower())]
        return _substitute(
            text, chance, known, lambda words: [chance.choice(sorted(synonyms[w[0].lower()])) for w in words]
        )

    return edit


def masked_substitution(source: str) -> Edit:
    """Each chosen word becomes a masked language model's best other guess for it."""
    model = load_model("AutoModelForMaskedLM", source)
    import torch
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(source)

    def guesses(words: list[re.Match[str]]) -> list[str]:
        text = words[0].string.replace(tokenizer.mask_token, " " * len(tokenizer.mask_token))
        found = []
        for start in range(0, len(words), 16):
            some = words[start : start + 16]
            masked = [
                text[max(w.start() - _MASK_CONTEXT, 0) : w.start()]
                + tokenizer.mask_token
                + text[w.end() : w.end() + _MASK_CONTEXT]
                for w in some
            ]
            inputs = tokenizer(masked, return_tensors="pt", padding=True)
            with torch.inference_mode():
                best = model(**inputs).logits[inputs["input_ids"] == tokenizer.mask_token_id].topk(8).indices
            for word, row in zip(some, best.tolist(), strict=True):
                options = (tokenizer.decode([token]).strip() for token in row)
                found.append(next((o for o in options if o.isalpha() and o.lower() != word[0].lower()), word[0]))
        return found

    return lambda text, chance: _substitute(text, chance, list(_WORD.finditer(text)), guesses)
