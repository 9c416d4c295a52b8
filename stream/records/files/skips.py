"""What a command says of the parts of its logs that were no outputs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from stream.records.reader import SKIPPED_AS, Item, Skipped, skipped_in_words
from stream.records.shapes.exchange import Reason

_MOST_CAUSES = 3  # for a file
_MOST_WARNINGS = 5


class Skips:
    def __init__(self) -> None:
        self._counts: Counter[Reason] = Counter()
        self._causes: dict[str, dict[Reason, list[str]]] = defaultdict(dict)  # of the files with nothing else so far
        self._with_records: set[str] = set()

    def note(self, file: str, items: Sequence[Item]) -> None:
        for item in items:
            if not isinstance(item, Skipped):
                self._with_records.add(file)
                self._causes.pop(file, None)
                continue
            self._counts[item.skipped] += 1
            if file not in self._with_records:
                seen = self._causes[file].setdefault(item.skipped, [])
                if item.seen and item.seen not in seen and len(seen) < _MOST_CAUSES:
                    seen.append(item.seen)

    def warnings(self, requests_were_answered: bool) -> Iterator[str]:
        """A file of requests is meant to hold no output. Files with the same causes share a warning."""
        if self._counts:
            yield skipped_in_words(self._counts)
        files_by_cause: dict[str, list[str]] = defaultdict(list)
        for file, causes in self._causes.items():
            if not (requests_were_answered and causes.keys() == {"request"}):
                files_by_cause[_in_words(causes)].append(file)
        groups = list(files_by_cause.items())
        for cause, (first, *others) in groups[:_MOST_WARNINGS]:
            alike = f" (and in {len(others):,} more like it)" if others else ""
            yield f"no output was found in {first}{alike}: each record is {cause}"
        if untold := sum(len(files) for _, files in groups[_MOST_WARNINGS:]):
            yield f"no output was found in {untold:,} more of the files"


def _in_words(causes: dict[Reason, list[str]]) -> str:
    return ", or ".join(
        SKIPPED_AS[reason] + (f" (seen: {'; '.join(seen)})" if seen else "") for reason, seen in causes.items()
    )
