"""Undoing letters that were swapped for look-alikes of another script, by Unicode's data on confusables."""

from collections import Counter
from functools import cache

import regex

from sigcore.text.edits import Edit

_SCRIPTS = {
    name: regex.compile(rf"\p{{{name}}}") for name in ("Latin", "Cyrillic", "Greek", "Armenian", "Cherokee", "Lisu")
}
_WORD = regex.compile(r"\p{L}+")
_FEWEST_MIXED = 2  # words, before one that is wholly of look-alikes is taken for a swap too


@cache
def script_of(character: str) -> str | None:
    return next((name for name, pattern in _SCRIPTS.items() if pattern.match(character)), None)


@cache
def _twin(character: str, script: str) -> str | None:
    """The letter of the script's basic alphabet that looks the same, in the same case if there is one."""
    from confusable_homoglyphs.confusables import confusables_data  # takes a tenth of a second

    if script_of(character) == script:
        return character
    alike = {entry["c"] for entry in confusables_data.get(character, ())}
    alike |= {entry["c"] for other in alike for entry in confusables_data.get(other, ())}
    basic = {"Latin": r"[A-Za-z]", "Cyrillic": r"[\u0410-\u044F]", "Greek": r"[\u0391-\u03C9]"}.get(script, "(?!)")
    twins = [other for other in alike if regex.fullmatch(basic, other)]
    return min(twins, key=lambda other: (other.isupper() != character.isupper(), other), default=None)


def _spellings(word: str, scripts: set[str]) -> dict[str, str]:
    """The word in each of those scripts that can spell all of it."""
    found = {script: [_twin(letter, script) for letter in word] for script in sorted(scripts)}
    return {script: "".join(filter(None, letters)) for script, letters in found.items() if all(letters)}


def lookalikes(text: str) -> list[Edit]:
    """A word of two scripts is put into the one that can spell it, or else into that of the text as a whole."""
    words = list(_WORD.finditer(text)) if not text.isascii() else []
    scripts = {word: set(filter(None, map(script_of, word))) for word in {found[0] for found in words}}
    mixed = {word for word, own in scripts.items() if len(own) > 1}
    if not mixed:
        return []
    present = set().union(*(scripts[word] for word in mixed))
    spellings = {word: _spellings(word, present if len(own) == 1 else own) for word, own in scripts.items()}
    votes = Counter(next(iter(options)) for options in spellings.values() if len(options) == 1)
    main = max(sorted(present), key=votes.__getitem__)

    def spelt(word: str) -> str:
        options = spellings[word]
        if word in mixed:
            return options.get(main) or next(iter(options.values()), word)
        genuine = any(votes[script] for script in scripts[word])  # the text has real words of this script
        return word if genuine or len(mixed) < _FEWEST_MIXED else options.get(main, word)

    return [Edit(*found.span(), new) for found in words if (new := spelt(found[0])) != found[0]]
