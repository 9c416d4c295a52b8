"""Keeping out the labelled records whose ids have been erased."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sigcore.bags.erasures import Erasure
from sigcore.learning.keeper import BagKeeper, Figures
from sigcore.learning.labels import Label


class Admission:
    def __init__(self, keeper: BagKeeper) -> None:
        self._keeper = keeper
        self._expected: Mapping[str, Erasure] = {}

    def expect(self, erasures: Mapping[str, Erasure]) -> None:
        """By id, the erasures whose records may be yet to arrive. They replace those that were expected before."""
        self._expected = erasures

    def barred(self, labels: Sequence[Label]) -> list[bool]:
        """A record that an erasure has overtaken is noted as erased now, which changes the bag."""
        overtaken: dict[Erasure, list[str]] = defaultdict(list)
        for label in labels if self._expected else ():
            erasure = self._expected.get(str(label.id))
            if erasure and erasure.bars(label.logged_at) and not self._is_barred(label):
                overtaken[erasure].append(str(label.id))
        for erasure, ids in overtaken.items():
            self._keeper.erase(ids, erasure, even_unknown=True)
        return list(map(self._is_barred, labels)) if self._keeper.bag.erasures else [False] * len(labels)

    def _is_barred(self, label: Label) -> bool:
        return self._keeper.bag.erasures.bars(label.id, label.logged_at)

    def tell_of(self, barred: Sequence[Label]) -> None:
        """An event says where the records are, and not their ids, which it would keep."""
        if unexpected := [label for label in barred if str(label.id) not in self._expected]:
            partition, offset = unexpected[0].origin
            reason = (
                f"{len(unexpected)} labelled records were not learned, as their ids have been erased: "
                "use new ids, or run `sigstream bag forget --allow-again` on them first"
            )
            figures: Figures = {"records": len(unexpected), "partition": partition, "first_offset": offset}
            self._keeper.emit("refused", reason, figures=figures)
